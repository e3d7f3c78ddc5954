"""Blocks, formulas and symbols, and their rendering as LaTeX or HTML."""
