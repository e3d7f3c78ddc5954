"""What the searches work on: a set of plants with a design, and one candidate for its certificate."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypeVar

import sympy as sp

from koopsym.certificate import Density, Verdict
from koopsym.certificate.equations import Equations
from koopsym.certificate.plant import Plant
from koopsym.certificate.record import Record
from koopsym.certificate.series import SeriesEquations
from koopsym.certificate.statement import Interval
from koopsym.options import Design
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.systems import ConfidenceSet, System

T = TypeVar("T")
R = TypeVar("R")
Ansatz = tuple[tuple[Monomial, ...], ...]
"""The monomials that each cⱼ may use."""

_BATCH = 8


@dataclass(frozen=True)
class Candidate:
    """All of a certificate but its law and proofs; it is global if `level` is None.

    An `alpha` of None is chosen once the law is known. `pace` is a decay rate asked for beyond the user's,
    and never claimed.
    """

    b: Poly
    alpha: sp.Rational | None
    level: sp.Rational | None
    ansatz: Ansatz = ()
    pace: float = 0.0
    every_start: bool = False
    balances: tuple[sp.Rational, ...] = ()

    @property
    def controller_degree(self) -> int:
        """The highest degree in the ansatz."""
        return max((sum(monomial) for column in self.ansatz for monomial in column), default=0)


@dataclass(frozen=True)
class Problem:
    """A polynomial model, the uncertainty about it and the design.

    An audit has `fixed` weights (a, c). `offset` is u(0), where G(0) lets that differ from zero.
    """

    model: System
    design: Design
    confidence_set: ConfidenceSet | None = None
    equations: Equations | SeriesEquations | None = None
    fixed: tuple[Poly, ...] | None = None
    offset: tuple[sp.Rational, ...] | None = None

    def record(self, candidate: Candidate, weights: Sequence[Poly] | None = None) -> Record:
        """What is to be proved for `candidate`: with the law of the `weights` (a, c), if that is known."""
        ratio, design = self.fixed or weights, self.design
        search = {"degree": candidate.controller_degree, "pace": f"{candidate.pace:.2g}"}
        search |= {"keeps": "decrease" if candidate.every_start else "density"}
        program = "lyapunov" if design.b is None else "known"  # until a program that finds the law says more
        return Record(
            self.model,
            Verdict.GLOBAL if candidate.level is None else Verdict.REGIONAL,
            None if ratio is None else [c.as_expr() / ratio[0].as_expr() for c in ratio[1:]],
            Density((weights or self.base_weights)[0].as_expr(), candidate.b.as_expr(), candidate.alpha),
            candidate.level,
            robust=bool(self.confidence_set or self.equations),
            confidence_set=self.confidence_set,
            equations=self.equations,
            input_limit=design.input_limit,
            decay_rate=design.decay_rate,
            every_start=candidate.every_start,
            saturate=design.saturate,
            balances={"decrease": candidate.balances} if candidate.balances else {},
            provenance={"route": {"program": program}, "settings": {"search": search}},
        )

    @cached_property
    def _setting(self) -> Record:
        return self.record(Candidate(self.design.a, None, None))

    @property
    def plant(self) -> Plant:
        """The systems to be covered."""
        return self._setting.plant

    @property
    def system(self) -> System:
        """The real equations if they are known, else the model."""
        return self.equations.system if self.equations else self.model

    @cached_property
    def input_at_rest(self) -> tuple[sp.Rational, ...]:
        """u(0), in deviations from the holding input."""
        a, *c = map(constant_term, self.base_weights)
        return tuple(sp.QQ.to_sympy(value / a) for value in c)

    @cached_property
    def input_room(self) -> tuple[Interval, ...]:
        """How far each input may move from u(0)."""
        pairs = zip(self._setting.clip_bounds, self.input_at_rest, strict=True)
        return tuple(
            (None if low is None else low - u, None if high is None else high - u) for (low, high), u in pairs
        )

    @property
    def base_weights(self) -> tuple[Poly, ...]:
        """The weights before any unknown is added."""
        a = self.design.a
        return self.fixed or (
            a,
            *(a * to_coefficient(value) for value in self.offset or [0] * len(self.model.inputs)),
        )

    @cached_property
    def is_free(self) -> tuple[bool, ...]:
        """For each input, whether a law is sought for it. One that is held at a limit has no room for one."""
        return tuple(not self.fixed and 0 not in ends for ends in self.input_room)

    @property
    def is_convex(self) -> bool:
        """Whether the claims are linear in the law: nothing is clipped, and no error bound depends on it."""
        generators = (generator for ball in self.plant.errors for generator in ball.generators)
        unknown = [bool(self.design.a_degree), *self.is_free]
        varies = any(entry and free for row in generators for entry, free in zip(row, unknown, strict=True))
        return not (varies or self.design.saturate)

    @property
    def a_degree(self) -> int:
        """The degree of a."""
        return degree(self.base_weights[0]) + self.design.a_degree

    @cached_property
    def column_degrees(self) -> list[int]:
        """The degrees of F, G₁, ..., Gₘ over all the systems."""
        columns = zip(self.plant.nominal, *self.plant.perturbations, strict=True)
        return [max(degree(entry) for field in fields for entry in field.components) for fields in columns]

    def _weight_degrees(self, controller_degree: int) -> list[int]:
        orders = [degree(weight) + self.design.a_degree for weight in self.base_weights]
        return orders if self.fixed else [orders[0], *[controller_degree] * len(self.model.inputs)]

    def field_degree(self, controller_degree: int) -> int:
        """The highest degree that v = aF + Gc can have."""
        return max(map(sum, zip(self._weight_degrees(controller_degree), self.column_degrees, strict=True)))

    def gram_size(self, controller_degree: int, b_degree: int | None = None) -> int:
        """The rows of the largest Gram matrix before any reduction."""
        order, count = b_degree or (degree(self.design.b) if self.design.b else 2), len(self.model.states)
        halves = [(order + self.field_degree(controller_degree)) // 2]
        for ball in self.plant.errors:
            halves.append(order - 1 + max(map(degree, ball.direction)))
            for generator in ball.generators:
                pairs = zip(self._weight_degrees(controller_degree), generator, strict=True)
                halves += [weight + degree(entry) for weight, entry in pairs if entry]
        return math.comb(count + max(halves), count) - 1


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
