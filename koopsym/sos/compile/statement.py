"""A program as plain exact data: what the compiler starts from, and what a proof is checked against."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import sympy as sp
from flint import fmpq

from koopsym.sos.algebra.terms import ONE, ZERO, Terms, add_multiple

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Bases:
    """The monomials of each sum of squares, after the number of its inequality or None, and of each l_j."""

    squares: tuple[tuple[int | None, tuple[int, ...]], ...]
    cofactors: tuple[tuple[int, ...], ...]

    @property
    def sizes(self) -> list[int]:
        return [len(basis) for _, basis in self.squares]


@dataclass(frozen=True)
class Identity:
    """`constant + sum(k[i] * parts[i]) = s0 + sum(s_i * inequalities[i]) + sum(l_j * equalities[j])`.

    The s are sums of squares, and no term's degree exceeds `degree`. With `degree` None the right side is 0.
    For a matrix M the left side is v' M v, and `vector` holds the packed variables v.
    `bases` restricts the right side to sparse bases; without it they are dense.
    """

    name: str
    constant: Terms
    parts: dict[int, Terms]
    degree: int | None = None
    inequalities: tuple[Terms, ...] = ()
    equalities: tuple[Terms, ...] = ()
    vector: tuple[int, ...] = ()
    bases: Bases | None = None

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
    """`short` has one flag per decision scalar: whether it is to be rounded to few digits.

    With `dense`, no sparse bases are tried.
    """

    variables: tuple[sp.Symbol, ...]
    identities: tuple[Identity, ...]
    short: tuple[bool, ...]
    objective: Objective | None
    dense: bool = False

    @property
    def is_sparse(self) -> bool:
        """Whether it is a restriction, which may lack solutions that the program has."""
        return any(identity.bases for identity in self.identities)

    def without(self, zeros: Collection[int]) -> Statement:
        """The statement in which the scalars `zeros` vanish."""

        def kept(table: dict[int, Entry]) -> dict[int, Entry]:
            return {index: entry for index, entry in table.items() if index not in zeros}

        identities = tuple(replace(each, parts=kept(each.parts)) for each in self.identities)
        goal = self.objective
        goal = goal and replace(goal, linear=kept(goal.linear), absolute=kept(goal.absolute))
        return replace(self, identities=identities, objective=goal)

    def with_linear_objective(self) -> Statement:
        """Each |k| in the objective becomes a further scalar that is at least k and -k."""
        goal = self.objective
        if goal is None or not goal.absolute:
            return self
        caps = dict(enumerate(goal.absolute, len(self.short)))
        above = [
            Identity("a cap", {}, {cap: {0: ONE}, k: {0: s}}, 0)
            for cap, k in caps.items()
            for s in (ONE, -ONE)
        ]
        linear = goal.linear | {cap: goal.absolute[k] for cap, k in caps.items()}
        short = self.short + (False,) * len(caps)
        goal = replace(goal, linear=linear, absolute={})
        return replace(self, identities=(*self.identities, *above), short=short, objective=goal)
