"""Stage 3: with the solvers, find a face of the cone on which the program has an interior point."""
