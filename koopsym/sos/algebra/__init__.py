"""Exact polynomials and linear algebra, which every stage uses."""
