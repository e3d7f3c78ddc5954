"""Stage 1: from what the user wrote in sympy to checked, exact data."""
