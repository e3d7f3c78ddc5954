"""The strategies that the prover lists, and the work that they share."""
