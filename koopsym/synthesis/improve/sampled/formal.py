"""Polynomials in quantities that a descent knows only at points: b, its gradient, the law and the balances.

A requirement computes its inequalities with these just as it does with the verifier's polynomials.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sympy.polys.rings import PolyRing

from koopsym.polynomials import Poly

Quantity = tuple[str, int]
Product = tuple[Quantity, ...]


@dataclass(frozen=True)
class Formal:
    """Σ coefficient(x)·product of quantities, over `terms`."""

    ring: PolyRing
    terms: dict[Product, Poly]

    @classmethod
    def quantity(cls, ring: PolyRing, name: str, index: int = 0) -> Formal:
        """One quantity alone."""
        return cls(ring, {((name, index),): ring.one})

    @classmethod
    def of(cls, ring: PolyRing, value: Any) -> Formal:
        """`value`, which may be a plain polynomial or number."""
        return value if isinstance(value, Formal) else cls._collected(ring, [((), ring(value))])

    @classmethod
    def _collected(cls, ring: PolyRing, terms: Iterable[tuple[Product, Poly]]) -> Formal:
        total: dict[Product, Poly] = {}
        for product, coefficient in terms:
            total[product] = total[product] + coefficient if product in total else coefficient
        return cls(ring, {product: coefficient for product, coefficient in total.items() if coefficient})

    def __add__(self, other: Any) -> Formal:
        return self._collected(self.ring, [*self.terms.items(), *self.of(self.ring, other).terms.items()])

    def __mul__(self, other: Any) -> Formal:
        factors = self.of(self.ring, other).terms.items()
        pairs = ((tuple(sorted(p + q)), c * d) for p, c in self.terms.items() for q, d in factors)
        return self._collected(self.ring, pairs)

    def __neg__(self) -> Formal:
        return self * -1

    def __sub__(self, other: Any) -> Formal:
        return self + -other

    def __rsub__(self, other: Any) -> Formal:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: int) -> Formal:
        """A balance's reciprocal, which is a quantity of its own."""
        (((name, index),),) = self.terms
        assert (name, exponent) == ("balance", -1)
        return self.quantity(self.ring, "reciprocal", index)

    def diff(self, x: Poly) -> Formal:
        """An entry of b's gradient. Nothing else that is unknown may be differentiated."""
        assert self == self.quantity(self.ring, "b")
        return self.quantity(self.ring, "gradient", self.ring.index(x))
