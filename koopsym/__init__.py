"""koopsym: from sampled trajectories to an exactly certified controller."""
