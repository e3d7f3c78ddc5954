"""What the search works on: a set of plants with a design, and one candidate for its certificate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from koopsym.certificate import Density, Statement, Verdict
from koopsym.certificate.equations import Equations
from koopsym.certificate.family import Family
from koopsym.certificate.loop import Loop
from koopsym.certificate.plant import Plant, closed_loop
from koopsym.certificate.record import Record
from koopsym.certificate.series import SeriesEquations
from koopsym.certificate.sets import Border
from koopsym.certificate.statement import Interval
from koopsym.options import FLAGS, Design
from koopsym.polynomials import Monomial, Poly, degree, ring_of
from koopsym.polynomials.circles import Circles, circles_of
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.written import Written

Ansatz = tuple[tuple[Monomial, ...], ...]
"""The monomials that each cⱼ may use."""

STATED = [name for name in FLAGS if name in Statement.__dataclass_fields__ and name not in ("cost", "robust")]
"""The options that a statement repeats as they are. Their requirements read them there."""


@dataclass(frozen=True)
class Candidate:
    """All of a certificate but its law and proofs; it is global if `level` is None.

    An `alpha` of None is chosen once the law is known. `decay_margin` is a decay rate that the search asks
    for of its own accord, and never claims.
    """

    b: Poly
    alpha: sp.Rational | None
    level: sp.Rational | None
    ansatz: Ansatz = ()
    decay_margin: float = 0.0
    every_start: bool = False
    balances: tuple[sp.Rational, ...] = ()
    border: Border | None = None

    @property
    def controller_degree(self) -> int:
        """The highest degree in the ansatz."""
        return max((sum(monomial) for column in self.ansatz for monomial in column), default=0)


@dataclass(frozen=True)
class Problem:
    """A polynomial model, the uncertainty about it, the design and any loop.

    The weights (a, c) are `fixed` once a law has come from a `source`, a key of the route's "law".
    `offset` is u(0), where G(0) lets that differ from zero.
    """

    model: System
    design: Design
    confidence_set: ConfidenceSet | None = None
    equations: Equations | SeriesEquations | None = None
    fixed: tuple[Poly, ...] | None = None
    source: str | None = None
    offset: tuple[sp.Rational, ...] | None = None
    loop: Loop | None = None
    written: Written | None = None
    family: Family | None = None

    def record(self, candidate: Candidate, weights: Sequence[Poly] | None = None) -> Record:
        """What is to be proved for `candidate` in continuous time: with the law of `weights`, if known."""
        weights, law, written = weights or self.fixed, None, self.circles.expression
        if weights:
            a, *numerators = weights if self.may_extend_law else self.fixed or weights
            law = [written(c) / written(a) if c.rem(a) else written(c.quo(a)) for c in numerators]
        if self.family and self.family.cover.law is not None:
            law = list(self.family.cover.law)
        search = {
            "degree": candidate.controller_degree,
            "pace": f"{candidate.decay_margin:.2g}",  # the key that released files have
            "keeps": "decrease" if candidate.every_start else "density",
        }
        route = {"program": "lyapunov" if self.design.b is None else "known"}  # a convex program says more
        if self.source:
            route["law"] = self.source
        return Record(
            self.model,
            Verdict.GLOBAL if candidate.level is None else Verdict.REGIONAL,
            law,
            Density(
                written((weights or self.base_weights)[0]),
                written(candidate.b),
                candidate.alpha,
            ),
            candidate.level,
            robust=bool(self.confidence_set or self.equations),
            confidence_set=self.confidence_set,
            equations=self.equations,
            written=self.written,
            family=self.family,
            border=candidate.border,
            every_start=candidate.every_start,
            balances={"decrease": candidate.balances} if candidate.balances else {},
            provenance={"route": route, "settings": {"search": search}},
            **{name: getattr(self.design, name) for name in STATED},
        )

    @property
    def circles(self) -> Circles:
        """The variables of its polynomials, which are the states if there is no angle."""
        return circles_of(self.model.states, self.design.angles)

    @cached_property
    def near(self) -> "Problem":
        """With θ for sin θ and 1 for cos θ, which keeps the linearisation of the plant and of a given law."""
        model, ring = self.model, ring_of(self.model.states)

        def cut(poly: Poly) -> Poly:
            return ring.from_dict(
                {term[: ring.ngens]: v for term, v in poly.items() if not any(term[ring.ngens :])}
            )

        drift, *gains = (
            [cut(entry).as_expr() for entry in field.components[: ring.ngens]] for field in self.plant.nominal
        )
        G = sp.Matrix(len(gains), ring.ngens, sum(gains, [])).T
        plain = System(model.states, drift, G, model.inputs, model.equilibrium)
        design = replace(
            self.design, a=cut(self.design.a), b=None, angles=(), avoid=(), keep=(), start=(), scope="auto"
        )
        return Problem(plain, design, fixed=self.fixed and tuple(map(cut, self.fixed)))

    @property
    def filtered_rates(self) -> list[int]:
        """The indices of the rates that the loop's filter estimates: none without a filter."""
        return [rate for _, rate in self.loop.rates] if self.loop else []

    def with_options(self, **options: object) -> "Problem":
        """The same problem with other `options`."""
        return replace(self, design=replace(self.design, **options))  # type: ignore[arg-type]

    def with_law(self, weights: Sequence[Poly], source: str) -> "Problem":
        """The same problem for a law that has been chosen."""
        return replace(self, fixed=tuple(weights), source=source)

    def with_rate(self, rate: float) -> "Problem":
        """The same problem with another decay rate, or with none for 0."""
        return self.with_options(decay_rate=sp.Rational(rate) if rate else None)

    def about(self, record: Record) -> "Problem":
        """With the model, the set of systems and the input limit that the search for `record` chose."""
        chosen = replace(self, model=record.model, confidence_set=record.confidence_set)
        chosen = replace(chosen, equations=record.equations, written=record.written, family=record.family)
        return chosen.with_options(input_limit=record.input_limit)

    @cached_property
    def statement(self) -> Record:
        """The requirements and the systems, before there is a b."""
        return self.record(Candidate(self.design.a, None, None))

    @property
    def plant(self) -> Plant:
        """The systems to be covered."""
        return self.statement.plant

    @property
    def plants(self) -> list[Plant]:
        """Those, and the other members of a family."""
        return self.family.plants if self.family else [self.plant]

    @property
    def system(self) -> System:
        """The real equations if they are known, else the model."""
        return self.statement.numeric_system

    @property
    def required_rate(self) -> sp.Rational:
        """The decay rate, or 0. `Linearisation.decay` is what the search aims at."""
        return self.design.decay_rate or sp.S.Zero

    @cached_property
    def input_at_rest(self) -> tuple[sp.Rational, ...]:
        """u(0), in deviations from the holding input."""
        a, *c = map(constant_term, self.base_weights)
        return tuple(sp.QQ.to_sympy(value / a) for value in c)

    @cached_property
    def input_room(self) -> tuple[Interval, ...]:
        """How far each input may move from u(0)."""
        pairs = zip(self.statement.clip_bounds, self.input_at_rest, strict=True)
        return tuple(
            (None if low is None else low - u, None if high is None else high - u) for (low, high), u in pairs
        )

    @property
    def base_weights(self) -> tuple[Poly, ...]:
        """The weights before any unknown is added."""
        a, offset = self.design.a, self.offset or [0] * len(self.model.inputs)
        return self.fixed or (a, *(a * to_coefficient(value) for value in offset))

    @property
    def base_field(self) -> list[Poly]:
        """v = aF + Gc under those weights."""
        return closed_loop(self.plant.nominal, self.base_weights)

    @cached_property
    def is_free(self) -> tuple[bool, ...]:
        """For each input, whether a law is sought for it. One that is held at a limit has no room for one."""
        return tuple(not self.fixed and 0 not in ends for ends in self.input_room)

    @property
    def may_extend_law(self) -> bool:
        """Whether the fixed law may gain nonlinear terms. A sampled loop sees only its linear part."""
        return self.source == "loop"

    @property
    def is_convex(self) -> bool:
        """Whether the claims are linear in the law: nothing is clipped, and no error bound depends on it."""
        generators = (
            generator for plant in self.plants for ball in plant.errors for generator in ball.generators
        )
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
        columns = zip(*(plant.nominal for plant in self.plants), *self.plant.perturbations, strict=True)
        return [max(degree(entry) for field in fields for entry in field.components) for fields in columns]

    def _weight_degrees(self, controller_degree: int) -> list[int]:
        orders = [degree(weight) + self.design.a_degree for weight in self.base_weights]
        if self.may_extend_law:
            return [orders[0], *(max(order, controller_degree) for order in orders[1:])]
        return orders if self.fixed else [orders[0], *[controller_degree] * len(self.model.inputs)]

    def field_degree(self, controller_degree: int) -> int:
        """The highest degree that v = aF + Gc can have."""
        return max(map(sum, zip(self._weight_degrees(controller_degree), self.column_degrees, strict=True)))

    def lowest_field_degree(self) -> int:
        """A lower bound on deg v: the degree of the rows that no unknown can change."""
        if self.fixed:
            return max(map(degree, self.base_field))
        rows = zip(*(field.components for field in self.plant.nominal), strict=True)
        unforced = max((degree(drift) for drift, *gains in rows if not any(gains)), default=0)
        return max(1, unforced + degree(self.base_weights[0]))

    def gram_size(self, controller_degree: int, b_degree: int | None = None) -> int:
        """The rows of the largest Gram matrix before any reduction."""
        order = b_degree or (degree(self.design.b) if self.design.b else 2)
        halves = [(order + self.field_degree(controller_degree)) // 2]
        for ball in self.plant.errors:
            halves.append(order - 1 + max(map(degree, ball.direction)))
            for generator in ball.generators:
                pairs = zip(self._weight_degrees(controller_degree), generator, strict=True)
                halves += [weight + degree(entry) for weight, entry in pairs if entry]
        return basis_size(len(self.model.states), max(halves))


def basis_size(count: int, order: int) -> int:
    """How many monomials in `count` states have a degree from 1 to `order`."""
    return math.comb(count + order, count) - 1
