"""Equations that are not polynomial, enclosed in a set of polynomial systems. docs/equations.md argues it."""

from koopsym.certificate.equations.approximations import Approximation
from koopsym.certificate.equations.enclosure import Equations

__all__ = ["Approximation", "Equations"]
