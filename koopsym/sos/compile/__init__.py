"""Stage 2: from a statement to its Gram form, its scaled form, and a conic problem for a solver."""
