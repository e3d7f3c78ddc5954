"""All that a certificate asserts, with its proofs. The verifier reads nothing else of a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.certificate.density import Density, weights_of
from koopsym.certificate.plant import Plant, plant_of
from koopsym.certificate.proof import Proof
from koopsym.errors import InputError
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.rings import to_coefficient
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.system import system_of

if TYPE_CHECKING:
    from koopsym.certificate.cost import Cost
    from koopsym.certificate.equations import Equations
    from koopsym.certificate.family import Family
    from koopsym.certificate.loop import Loop
    from koopsym.certificate.series import SeriesEquations
    from koopsym.certificate.sets import Border, Inequalities
    from koopsym.polynomials.circles import Circles
    from koopsym.systems.written import Written

Interval: TypeAlias = tuple[sp.Rational | None, sp.Rational | None]
"""(low, high), with None for an open end."""
InputLimit: TypeAlias = tuple[sp.Rational | Interval | None, ...]


class Verdict(StrEnum):
    """The scope of the certificate."""

    GLOBAL = "global"
    REGIONAL = "regional"
    NONE = "none"


@dataclass(frozen=True, eq=False, repr=False)
class Statement:
    """A model and, unless the verdict is `none`, a controller with its certificate.

    Everything is in deviations from `model.equilibrium`, except that `input_limit` bounds the whole input.

    Attributes:
        model: the polynomial system that `proofs["density"]` is about.
        verdict: "global", "regional" or "none".
        controller: a column with one expression per input.
        density: a, b and alpha. A clipped law has no density, and its alpha is None.
        level: the region is b ≤ level; None unless the verdict is regional.
        proofs: the terms that prove each inequality, by its name.
        robust: whether the certificate holds for all of `confidence_set`, or for `equations`.
        confidence_set: the models about `model` that a robust certificate covers.
        equations: the real equations, if `model` only stands in for them.
        input_limit: for each input a bound on its size, an interval (low, high), or None.
        decay_rate: a proved distance of the linearised closed loop's poles from the imaginary axis.
        every_start: whether b is a Lyapunov function, so that every start converges to a stable rest.
        saturate: whether the law is `controller` clipped to `input_limit`.
        cost: a running cost, with bounds on its integral from each start in the region.
        balances: by claim, the weights in Young's inequality for each error ball of the plant.
        loop: how the law is run. With a rate filter, the last states of `model` are its estimates.
        written: the plant as its author wrote it, with its names and any mass matrix.
        schedule: the interval parameters that the controller is told.
        family: the plants that cover its intervals. `equations` and `model` are then the middle one's.
        member: which of those `plant` is.
        angles: the states that lie on a circle. The model, law and proofs hold their sines and cosines.
        avoid: sets, in measured values, that no trajectory from the region enters.
        keep: inequalities, in measured values, that none breaks.
        start: inequalities, in measured values, of a set that the region holds.
        border: how the region differs from b ≤ level, if it does.
    """

    model: System
    verdict: Verdict
    controller: sp.ImmutableMatrix | None = None
    density: Density | None = None
    level: sp.Rational | None = None
    proofs: Mapping[str, Proof] = field(default_factory=dict)
    robust: bool = False
    confidence_set: ConfidenceSet | None = None
    equations: Equations | SeriesEquations | None = None
    input_limit: InputLimit | None = None
    decay_rate: sp.Rational | None = None
    every_start: bool = field(default=False, kw_only=True)
    saturate: bool = field(default=False, kw_only=True)
    cost: Cost | None = field(default=None, kw_only=True)
    balances: Mapping[str, tuple[sp.Rational, ...]] = field(default_factory=dict, kw_only=True)
    loop: Loop | None = field(default=None, kw_only=True)
    written: Written | None = field(default=None, kw_only=True)
    schedule: tuple[sp.Symbol, ...] = field(default=(), kw_only=True)
    family: Family | None = field(default=None, kw_only=True)
    member: int = field(default=0, kw_only=True)
    angles: tuple[sp.Symbol, ...] = field(default=(), kw_only=True)
    avoid: tuple[Inequalities, ...] = field(default=(), kw_only=True)
    keep: Inequalities = field(default=(), kw_only=True)
    start: Inequalities = field(default=(), kw_only=True)
    border: Border | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # Read-only, because the verification is cached.
        object.__setattr__(self, "proofs", MappingProxyType(dict(self.proofs)))
        object.__setattr__(self, "balances", MappingProxyType(dict(self.balances)))
        object.__setattr__(self, "verdict", Verdict(self.verdict))
        if self.controller is not None:
            entries = list(self.controller)
            if any(isinstance(entry, str) for entry in entries):
                raise InputError("a controller is made of sympy expressions, not text")
            object.__setattr__(self, "controller", sp.ImmutableMatrix(len(entries), 1, entries))

    def __getstate__(self) -> dict[str, object]:
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {name: dict(v) if isinstance(v, MappingProxyType) else v for name, v in values.items()}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @cached_property
    def system(self) -> System:
        """What the certificate is about, with the names that its author gave."""
        return system_of(self.written, self.numeric_system) if self.written else self.numeric_system

    @property
    def numeric_system(self) -> System:
        """The real equations if they are known, else the model; with the middle of each interval."""
        if self.family:
            return self.family.cover.middle
        return self.equations.system if self.equations else self.model

    @cached_property
    def plant(self) -> Plant:
        """The set of systems that the certificate has to cover."""
        if self.circles:
            from koopsym.certificate.cylinder import plant_on

            return plant_on(self.circles, self.model, self.confidence_set)
        if self.family:
            return self.family.plants[self.member]
        return self.equations.enclose() if self.equations else plant_of(self.model, self.confidence_set)

    @cached_property
    def members(self) -> list[Statement]:
        """The statement itself, and then the same for each other member of its family."""
        count = len(self.family.members) if self.family else 1
        return [self, *(replace(self, member=number) for number in range(1, count))]

    @property
    def is_closed(self) -> bool:
        """Whether the law is part of the model's F, as one that is not rational in the states alone is."""
        return bool(self.family and self.family.cover.law is not None)

    @property
    def has_pieces(self) -> bool:
        """Whether clipping may act in the region. It does not if the law is proved to keep its limits."""
        return (
            self.saturate
            and not self.is_closed
            and not any(name.startswith("input.") for name in self.proofs)
        )

    @cached_property
    def b(self) -> Poly:
        """The density's b, as a polynomial."""
        if self.density is None:
            raise InputError("the result holds no density")
        b = to_poly(self._undivided(self.density.b), self.ring)
        return self.circles.squared(b) if self.circles else b

    @property
    def circles(self) -> Circles | None:
        """The variables that stand for any angles."""
        if not self.angles:
            return None
        from koopsym.polynomials.circles import circles_of

        return circles_of(self.model.states, self.angles)

    @property
    def ring(self) -> PolyRing:
        """That of every claim."""
        return self.circles.ring if self.circles else ring_of(self.model.states)

    def lift(self, expression: sp.Expr) -> sp.Expr:
        """A function of the states, in the variables of the `ring`."""
        return self.circles.lift(expression) if self.circles else expression

    def _undivided(self, expression: sp.Expr) -> sp.Expr:
        if self.circles and self.circles.divisors(expression):
            raise InputError("with angles, a, b, the region and the sets can hold no tangent or divisor")
        return self.lift(expression)

    def polys_of(self, inequalities: Inequalities) -> tuple[Poly, ...]:
        """For each, a polynomial in deviations that is ≥ 0 wherever it holds."""
        from koopsym.certificate.sets import at_least
        from koopsym.systems.written import shifted

        if any(value.free_symbols for value in self.system.equilibrium.state):
            raise InputError("a set needs an equilibrium whose state no parameter moves")
        point = dict(zip(self.model.states, self.model.equilibrium.state, strict=True))
        return tuple(
            at_least(self._undivided(shifted(each.gts - each.lts, point)), self.ring) for each in inequalities
        )

    @cached_property
    def unsafe(self) -> list[tuple[Poly, ...]]:
        """Each set to avoid, and then where each inequality to keep is broken or tight, by `polys_of`."""
        broken = ((each.func(each.gts, each.lts, evaluate=False),) for each in self.keep)
        if not all(self.avoid):
            raise InputError("a set to avoid needs an inequality")
        return [self.polys_of(each) for each in (*self.avoid, *broken)]

    @cached_property
    def sides(self) -> tuple[Poly, ...]:
        """In the region the first is ≥ 0, and that of each hole is > 0. A global certificate has none."""
        if self.level is None:
            return ()
        function = self.border and self.border.function
        height = self.b if function is None else to_poly(self._undivided(function), self.ring)
        holes = (
            to_poly(self._undivided(hole), self.ring) for hole in (self.border.holes if self.border else ())
        )
        return to_poly(self.level, self.ring) - height, *holes

    @property
    def is_sublevel_set(self) -> bool:
        """Whether the region is b ≤ level, or the whole space, with b a polynomial in the states."""
        return not (self.angles or self.border)

    def weights(self) -> list[Poly]:
        """a, c₁, ..., cₘ, with c taken from the stated controller."""
        if self.density is None or self.controller is None:
            raise InputError("the result holds no controller and density")
        if len(self.controller) != len(self.model.inputs):
            raise InputError("the controller must have one entry per input")
        law = 0 * self.controller if self.is_closed else self.controller
        a, circles = self._undivided(self.density.a), self.circles
        if circles:
            weights_of((1 / divisor for entry in law for divisor in circles.divisors(entry)), a, self.ring)
        return weights_of(map(self.lift, law), a, self.ring)

    def young_weights(self, key: str) -> list[Any]:
        """The `balances` under `key`: a positive number for each error ball."""
        balances, count = self.balances.get(key, ()), len(self.plant.errors)
        if len(balances) != count or any(balance <= 0 for balance in balances):
            raise InputError(f'"{key}" needs a positive balance for each of {count} error bounds')
        return list(map(to_coefficient, balances))

    @property
    def input_intervals(self) -> tuple[Interval, ...]:
        """The limit of each whole input, as an interval."""
        limits = self.input_limit or (None,) * len(self.model.inputs)
        return tuple((None, None) if x is None else x if isinstance(x, tuple) else (-x, x) for x in limits)

    @property
    def held_ranges(self) -> list[tuple[sp.Rational, sp.Rational]]:
        """Rationals about each holding input, which may be irrational or move with a parameter."""
        held = self.model.equilibrium.input
        if self.family is None and all(value.is_Rational for value in held):
            return [(value, value) for value in held]
        from koopsym.polynomials.balls import bracket

        moving = self.family.held if self.family else [None] * len(held)
        return [ends or bracket(value) for ends, value in zip(moving, held, strict=True)]

    @cached_property
    def clip_bounds(self) -> tuple[Interval, ...]:
        """The limits in deviations, moved inwards to hold for all of `held_ranges`."""
        return tuple(
            (None if low is None else low - below, None if high is None else high - above)
            for (low, high), (below, above) in zip(self.input_intervals, self.held_ranges, strict=True)
        )
