"""Differential operators on polynomial vector fields."""

from collections.abc import Sequence

from koopsym.polynomials.rings import Poly, multiply


def divergence(field: Sequence[Poly]) -> Poly:
    """∇·f."""
    ring = field[0].ring
    return sum((entry.diff(x) for entry, x in zip(field, ring.gens, strict=True)), ring.zero)


def lie_derivative(field: Sequence[Poly], poly: Poly) -> Poly:
    """f·∇φ: the rate of change of `poly` along `field`."""
    terms = (multiply(poly.diff(x), entry) for entry, x in zip(field, poly.ring.gens, strict=True) if entry)
    return sum(terms, poly.ring.zero)
