"""Stage 1: snapshot pairs as linear equations in the coefficients of the field."""
