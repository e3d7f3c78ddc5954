"""Polynomials whose coefficients are affine in the decision scalars."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from koopsym.errors import InputError
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import to_coefficient


@dataclass(frozen=True)
class AffinePoly:
    """`constant + sum(k[i] * parts[i])`, where `k` are a program's decision scalars."""

    constant: Poly
    parts: dict[int, Poly] = field(default_factory=dict)

    @property
    def degree(self) -> int:
        """The largest total degree that any choice of the decision scalars gives."""
        return max(map(degree, (self.constant, *self.parts.values())))

    def map(self, function: Callable[[Poly], Poly]) -> AffinePoly:
        """The image under `function`, which must be linear."""
        return AffinePoly(function(self.constant), {i: function(part) for i, part in self.parts.items()})

    def diff(self, index: int) -> AffinePoly:
        """The partial derivative by variable number `index`."""
        return self.map(lambda poly: poly.diff(poly.ring.gens[index]))

    def __add__(self, other: AffinePoly | Poly) -> AffinePoly:
        if not isinstance(other, AffinePoly):
            return AffinePoly(self.constant + _operand(other), self.parts)
        return total([self, other])

    __radd__ = __add__

    def __neg__(self) -> AffinePoly:
        return self.map(lambda poly: -poly)

    def __sub__(self, other: AffinePoly | Poly) -> AffinePoly:
        return self + -other

    def __rsub__(self, other: AffinePoly | Poly) -> AffinePoly:
        return -self + other

    def __mul__(self, other: AffinePoly | Poly) -> AffinePoly:
        if isinstance(other, AffinePoly):
            if self.parts and other.parts:
                raise InputError(
                    "a product of two decision polynomials is not linear in the decision scalars"
                )
            return other * self.constant if other.parts else self * other.constant
        factor = _operand(other)
        return self.map(lambda poly: poly * factor)

    __rmul__ = __mul__


def total(summands: Iterable[AffinePoly]) -> AffinePoly:
    """The sum of one or more `summands`, without a copy for each."""
    first, *others = summands
    constant, parts = first.constant, dict(first.parts)
    for summand in others:
        if summand.constant:
            constant = constant + summand.constant
        for index, part in summand.parts.items():
            parts[index] = parts[index] + part if index in parts else part
    return AffinePoly(constant, parts)


def _operand(value: object) -> Poly:
    return value if isinstance(value, Poly) else to_coefficient(value)
