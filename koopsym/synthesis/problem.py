"""What the searches work on: a set of plants with a design, and one candidate for its certificate."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypeVar

import sympy as sp

from koopsym.certificate import Density, Statement, Verdict
from koopsym.certificate.plant import Plant, plant_of
from koopsym.certificate.series import SeriesEquations as Equations
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.synthesis.design import Design
from koopsym.systems import ConfidenceSet, System

T = TypeVar("T")
R = TypeVar("R")
Ansatz = tuple[tuple[Monomial, ...], ...]
"""The monomials that each cⱼ may use."""

_BATCH = 8


@dataclass(frozen=True)
class Problem:
    """A polynomial model, the uncertainty about it and the design. An audit fixes the weights (a, c)."""

    model: System
    design: Design
    confidence_set: ConfidenceSet | None = None
    equations: Equations | None = None
    fixed: tuple[Poly, ...] | None = None

    @cached_property
    def plant(self) -> Plant:
        """The systems to be covered."""
        return self.equations.enclose() if self.equations else plant_of(self.model, self.confidence_set)

    @property
    def base_weights(self) -> tuple[Poly, ...]:
        """The weights before any unknown is added."""
        return self.fixed or (self.design.a, *(self.plant.ring.zero for _ in self.model.inputs))

    @property
    def a_degree(self) -> int:
        """The degree of a."""
        return degree(self.base_weights[0]) + self.design.a_degree

    @cached_property
    def column_degrees(self) -> list[int]:
        """The degrees of F, G₁, ..., Gₘ over all the systems."""
        columns = zip(self.plant.nominal, *self.plant.perturbations, strict=True)
        return [max(degree(entry) for field in fields for entry in field.components) for fields in columns]

    def field_degree(self, controller_degree: int) -> int:
        """The highest degree that v = aF + Gc can have."""
        weights = [degree(weight) + self.design.a_degree for weight in self.base_weights]
        if self.fixed is None:
            weights[1:] = [controller_degree] * len(self.model.inputs)
        return max(map(sum, zip(weights, self.column_degrees, strict=True)))

    def gram_size(self, controller_degree: int) -> int:
        """The rows of p's Gram matrix before any reduction."""
        b_degree, count = degree(self.design.b) if self.design.b else 2, len(self.model.states)
        return math.comb(count + (b_degree + self.field_degree(controller_degree)) // 2, count) - 1

    def conditions(self, b: Poly, alpha: sp.Rational, level: sp.Rational | None) -> Statement:
        """The inequalities for one choice of b, α and level."""
        return Statement(
            self.model,
            Verdict.NONE,
            None,
            Density(1, b.as_expr(), alpha),
            level,
            {},
            False,
            self.confidence_set,
            self.equations,
            self.design.input_limit,
            self.design.decay_rate,
        )


@dataclass(frozen=True)
class Candidate:
    """One convex program; it is global if `level` is None.

    `pace` is a decay rate asked for beyond the user's, and never claimed.
    """

    b: Poly
    alpha: sp.Rational
    level: sp.Rational
    ansatz: Ansatz
    pace: float = 0.0

    @property
    def controller_degree(self) -> int:
        """The highest degree in the ansatz."""
        return max((sum(monomial) for column in self.ansatz for monomial in column), default=0)


def in_order(
    function: Callable[[T], R], items: Iterable[T], executor: Executor | None
) -> Iterator[tuple[T, R]]:
    """Each item with its result, lazily and in order, so that an executor changes only the time."""
    remaining = iter(items)
    if executor is None:
        yield from ((item, function(item)) for item in remaining)
        return
    while batch := list(islice(remaining, _BATCH)):
        futures = [executor.submit(function, item) for item in batch]
        try:
            yield from ((item, future.result()) for item, future in zip(batch, futures, strict=True))
        finally:
            for future in futures:
                future.cancel()
