"""From floats to short rationals."""
