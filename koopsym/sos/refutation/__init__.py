"""Exact evidence that there is no proof: a dual certificate, a point or a curve."""
