"""From a guess to a better one. All of it is in floating point, and proves nothing."""
