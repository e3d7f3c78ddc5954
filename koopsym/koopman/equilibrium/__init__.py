"""Stage 3: the equilibrium that the model is written about."""
