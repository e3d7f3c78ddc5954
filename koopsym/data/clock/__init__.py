"""Second stage: what a column of times counts, and the steps that it shows."""
