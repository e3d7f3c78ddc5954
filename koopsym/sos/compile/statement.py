"""A program as plain exact data: what the compiler starts from, and what a proof is checked against."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import sympy as sp
from flint import fmpq

from koopsym.sos.algebra.terms import ZERO, Terms, add_multiple


@dataclass(frozen=True)
class Identity:
    """`constant + sum(k[i] * parts[i]) = s0 + sum(s_i * inequalities[i]) + sum(l_j * equalities[j])`.

    The s are sums of squares, and no term's degree exceeds `degree`. With `degree` None the right side is 0.
    """

    name: str
    constant: Terms
    parts: dict[int, Terms]
    degree: int | None = None
    inequalities: tuple[Terms, ...] = ()
    equalities: tuple[Terms, ...] = ()

    def support(self) -> set[int]:
        """Every monomial that the left side can have."""
        return set(self.constant).union(*self.parts.values())

    def polynomials(self) -> Iterable[Terms]:
        return (self.constant, *self.parts.values(), *self.inequalities, *self.equalities)

    def left_side(self, values: Mapping[int, fmpq]) -> Terms:
        result = dict(self.constant)
        for index, part in self.parts.items():
            if values.get(index):
                add_multiple(result, part, values[index])
        return result


@dataclass(frozen=True)
class Objective:
    """Minimise `offset + sum(linear[i] * k[i]) + sum(absolute[i] * |k[i]|)`; times `sign`, the user's."""

    linear: dict[int, fmpq] = field(default_factory=dict)
    absolute: dict[int, fmpq] = field(default_factory=dict)
    offset: fmpq = ZERO
    sign: int = 1

    def cost(self, values: Mapping[int, fmpq]) -> fmpq:
        linear = sum((weight * values.get(i, ZERO) for i, weight in self.linear.items()), self.offset)
        return sum((weight * abs(values.get(i, ZERO)) for i, weight in self.absolute.items()), linear)


@dataclass(frozen=True)
class Statement:
    """`short` has one flag per decision scalar: whether it is to be rounded to few digits."""

    variables: tuple[sp.Symbol, ...]
    identities: tuple[Identity, ...]
    short: tuple[bool, ...]
    objective: Objective | None
