"""Reasons, warnings and advice."""
