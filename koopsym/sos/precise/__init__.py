"""Stages 3 and 4 again in multiple precision, for what sixteen digits cannot decide."""
