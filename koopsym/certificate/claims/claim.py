"""A requirement, the inequalities that it needs proved, and the conditions that it decides outright."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly


class Domain(Enum):
    """Where an inequality must hold. Without a level, the region is the whole space."""

    EVERYWHERE = "everywhere"
    REGION = "on the region"
    BOUNDARY = "on one of its edges"
    EQUILIBRIUM = "to second order at 0"


class Claim(NamedTuple):
    """nominal + Σ δₖ·perturbations[k] ≥ 0 for all |δₖ| ≤ 1, on the domain where `where` ≥ 0 and `on` = 0.

    With `strict` polynomials, the left side must be at least a positive multiple of the sum of their squares.
    If `definite`, it must be at least a polynomial that is positive away from 0 and grows without bound.
    If `nonzero`, it must not be the zero polynomial, so it is positive almost everywhere.
    An `evident` claim has been decided by formula, and needs no stored proof.
    `symbol` is the left side's in the write-up, and `labels` are those of `where` and then of `on`.
    `member` is the vertex of a family that it is about, or 0 for the model.
    `edge` is the one of the region's `sides` that is zero on its part of the boundary.
    `weights` are the law's, if it bounds the rate of b under that law. They only guide the prover.
    """

    name: str
    domain: Domain
    nominal: Any
    perturbations: tuple[Any, ...] = ()
    strict: tuple[Poly, ...] = ()
    definite: bool = False
    where: tuple[Poly, ...] = ()
    evident: bool = False
    on: tuple[Poly, ...] = ()
    nonzero: bool = False
    symbol: str = ""
    labels: tuple[str, ...] = ()
    member: int = 0
    edge: int = 0
    weights: tuple[Any, ...] = ()

    def constraints(self, statement: Statement) -> tuple[tuple[Poly, ...], tuple[Poly, ...]]:
        """The g and h of its set {g ≥ 0, h = 0}, which the S-procedure multiplies."""
        sides = statement.sides if self.domain in (Domain.REGION, Domain.BOUNDARY) else ()
        if isinstance(self.nominal, Poly):  # it may hold the inputs too
            sides = tuple(side.set_ring(self.nominal.ring) for side in sides)
        on = (*self.on, *(statement.circles.equations if statement.circles else ()))
        if sides and self.domain is Domain.BOUNDARY:
            return (*sides[: self.edge], *sides[self.edge + 1 :], *self.where), (sides[self.edge], *on)
        return (*sides, *self.where), on


class Check(NamedTuple):
    """One condition, and why it fails if it does."""

    name: str
    passed: bool
    detail: str = ""


def check(name: str, passed: object, detail: str) -> Check:
    """The condition `name`, with `detail` if it has failed."""
    return Check(name, True) if passed else Check(name, False, detail)


@dataclass
class Requirement:
    """One thing that `statement` asks of the law u = c/a, whose `weights` are a, c₁, ..., cₘ.

    A search leaves the weights, and perhaps b, unknown. So `inequalities` may only add, multiply and
    differentiate them.
    """

    statement: Statement
    weights: Sequence[Any]

    def applies(self) -> bool:
        """Whether the statement asks for it."""
        return True

    def inequalities(self) -> Iterator[Claim]:
        """What a search imposes to meet it."""
        yield from ()

    def claims(self) -> Iterator[Claim]:
        """What the verifier needs proved."""
        return self.inequalities()

    def checks(self) -> Iterator[Check]:
        """What the verifier decides outright."""
        yield from ()
