"""Equations that are not polynomial, enclosed in a set of polynomial systems. docs/equations.md argues it."""

from koopsym.certificate.equations.enclosure import Approximation, Equations

__all__ = ["Approximation", "Equations"]
