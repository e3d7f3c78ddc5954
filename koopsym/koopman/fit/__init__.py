"""Stage 2: the degrees, the terms and their coefficients."""
