"""Laws for the loop as it runs: with estimated rates, a sample time and a delay."""
