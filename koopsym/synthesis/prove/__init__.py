"""From rationals to a verified record, by sum-of-squares programs."""
