"""A descent on the sampled inequalities, for a Lyapunov function and its law together."""
