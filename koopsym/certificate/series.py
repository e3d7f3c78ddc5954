"""The equations of a format-1 file, with sin, cos, exp or tanh, enclosed in a set of polynomial systems.

A term g(s₀ + s), with s a polynomial that is zero at the origin, is written g(s₀) + g'(s₀)s + q(s) + r(s).
If |r'(s)| ≤ ε|s| for |s| ≤ reach, then |r(s)| ≤ εs²/2 there. So at each point r = δ·εs²/2 and r' = δ'·εs for
some δ, δ' in [-1, 1]. Any product of such δ's lies in [-1, 1] too, and gives one perturbation.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from flint import arb, arb_poly

from koopsym.certificate.plant import Columns, Field, Plant
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import (
    Monomial,
    Poly,
    format_expression,
    parse_expression,
    ring_of,
    to_poly,
    to_rational,
)
from koopsym.polynomials.balls import ball, bracket
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rewriting import substituted
from koopsym.precision import working_precision
from koopsym.systems import System
from koopsym.systems.fields import field, number_field, strings

MAX_APPROXIMATIONS = 12
MAX_SERIES_DEGREE = 25
_MAX_INTERVALS = 20_000
_CONSTANT_DIGITS = 6  # part of the file format: stored proofs depend on it

_SLOPE_AND_CURVATURE: dict[Any, Callable[[Any], tuple[Any, Any]]] = {
    sp.sin: lambda s: (s.cos(), -s.sin()),
    sp.cos: lambda s: (-s.sin(), -s.cos()),
    sp.exp: lambda s: (s.exp(), s.exp()),
    sp.tanh: lambda s: (1 - s.tanh() * s.tanh(), 2 * s.tanh() * (s.tanh() * s.tanh() - 1)),
}


@dataclass(frozen=True)
class Approximation:
    """q for one `term`, as `coefficients` of s², s³, ..., with |r'(s)| ≤ `bound`·|s| for |s| ≤ `reach`."""

    term: sp.Expr
    coefficients: tuple[sp.Rational, ...]
    reach: sp.Rational
    bound: sp.Rational

    def __post_init__(self) -> None:
        if self.term.func not in _SLOPE_AND_CURVATURE:
            raise InputError(f"{self.term} is not sin, cos, exp or tanh of a polynomial")
        if len(self.coefficients) >= MAX_SERIES_DEGREE:
            raise LimitError(f"the polynomial for {self.term} has a degree above {MAX_SERIES_DEGREE}")

    def polynomial(self, s: sp.Expr) -> sp.Expr:
        """g(s₀) + g'(s₀)s + q(s)."""
        offset, function, t = split_argument(self.term)[0], self.term.func, sp.Dummy()
        series = [
            *(substituted(g, {t: offset}) for g in (function(t), function(t).diff(t))),
            *self.coefficients,
        ]
        return sp.Add(*(coefficient * s**power for power, coefficient in enumerate(series)))

    @working_precision(53)
    def holds(self) -> bool:
        """Whether the bound on r' is true, by bisection in ball arithmetic."""
        offset, derivatives = ball(split_argument(self.term)[0]), _SLOPE_AND_CURVATURE[self.term.func]
        slope = arb_poly([0, derivatives(offset)[0], *map(ball, self.coefficients)]).derivative()
        curvature, bound = slope.derivative(), ball(self.bound)
        # Each interval runs from its end nearer to zero to its end further away.
        pending = [(sp.S.Zero, self.reach), (sp.S.Zero, -self.reach)]
        for _ in range(_MAX_INTERVALS):
            if not pending:
                return True
            near, far = pending.pop()
            middle, whole = ball((near + far) / 2), arb.union(ball(near), ball(far))
            second = derivatives(offset + whole)[1] - curvature(whole)
            first = derivatives(offset + middle)[0] - slope(middle) + second * (whole - middle)
            # Next to zero, where r' vanishes, |r''| ≤ ε gives the bound by the mean value theorem.
            if not (abs(second) <= bound if near == 0 else abs(first) <= bound * abs(ball(near))):
                if abs(far - near) * 2**40 <= abs(self.reach):
                    return False
                pending += [(near, (near + far) / 2), ((near + far) / 2, far)]
        return False


@dataclass(frozen=True)
class SeriesEquations:
    """The real equations behind a polynomial model, with one approximation per transcendental term."""

    system: System
    approximations: tuple[Approximation, ...]

    @property
    def box(self) -> tuple[None, ...]:
        """No state is bounded: each term has its own reach."""
        return (None,) * len(self.system.states)

    def checks(self) -> Iterator[tuple[str, bool, str]]:
        """The bound on each remainder."""
        for number, entry in enumerate(self.approximations, start=1):
            yield f"remainder.{number}", entry.holds(), f"the bound for {readable(entry.term)} is not shown"

    def to_record(self) -> dict[str, Any]:
        """The approximations as JSON values."""
        entries = [
            {
                "term": format_expression(entry.term),
                "coefficients": list(map(str, entry.coefficients)),
                "reach": str(entry.reach),
                "bound": str(entry.bound),
            }
            for entry in self.approximations
        ]
        return {"approximations": entries}

    @classmethod
    def from_record(cls, record: dict[str, Any], system: System) -> "SeriesEquations":
        """The inverse of `to_record`."""
        approximations = (
            Approximation(
                parse_expression(field(entry, "term", str), system.states),
                tuple(map(to_rational, strings(field(entry, "coefficients", list), '"coefficients"'))),
                number_field(entry, "reach"),
                number_field(entry, "bound"),
            )
            for entry in field(record, "approximations", list)
        )
        return cls(system, tuple(approximations))

    def enclose(self) -> Plant:
        """A set of polynomial systems that holds the real one wherever every |s| is within its reach."""
        states = self.system.states
        if len(self.approximations) > MAX_APPROXIMATIONS:
            raise LimitError(f"there are more than {MAX_APPROXIMATIONS} different transcendental terms")
        stand_ins = {entry.term: sp.Dummy() for entry in self.approximations}
        values, slopes, reaches = {}, {}, []
        deltas: list[sp.Symbol] = []
        for entry in self.approximations:
            s, t, deltas_here = split_argument(entry.term)[1], sp.Dummy(), (sp.Dummy(), sp.Dummy())
            reaches.append(to_poly(entry.reach**2 - s**2, ring_of(states)))
            values[stand_ins[entry.term]] = entry.polynomial(s) + deltas_here[0] * entry.bound * s**2 / 2
            slope = entry.polynomial(t).diff(t).subs(t, s) + deltas_here[1] * entry.bound * s
            slopes[stand_ins[entry.term]] = [slope * s.diff(x) for x in states]
            deltas += deltas_here
        entries = []
        for column in self.system.F.row_join(self.system.G).xreplace(stand_ins).T.tolist():
            divergence: sp.Expr = sum(
                entry.diff(x) + sum(entry.diff(g) * slopes[g][i] for g in slopes)
                for i, (entry, x) in enumerate(zip(column, states, strict=True))
            )
            entries += [entry.xreplace(values) for entry in (*column, divergence)]
        return replace(_split(entries, states, deltas), reaches=tuple(reaches))


def split_argument(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """s₀ and s of the `term` g(s₀ + s)."""
    argument = term.args[0]
    irrational, rest = argument.as_independent(*argument.free_symbols, as_Add=True)
    poly = to_poly(rest, ring_of(sorted(argument.free_symbols, key=str)))
    constant = poly.coeff(1)
    return irrational + sp.QQ.to_sympy(constant), (poly - constant).as_expr()


def _split(entries: Sequence[sp.Expr], states: Sequence[sp.Symbol], deltas: Sequence[sp.Symbol]) -> Plant:
    """Group the terms by their product of δ's. An irrational constant becomes a decimal and one more δ."""
    ring, count, deltas, intervals = ring_of(states), len(states), list(deltas), {}
    for constant in {atom for entry in entries for atom in _irrationals(entry)}:
        low, high = bracket(constant, _CONSTANT_DIGITS)
        deltas.append(sp.Dummy())
        intervals[constant] = low + deltas[-1] * (high - low)
    groups: dict[Monomial, list[Poly]] = defaultdict(lambda: [ring.zero for _ in entries])
    for position, entry in enumerate(entries):
        for powers, value in to_poly(entry.xreplace(intervals), ring_of([*states, *deltas])).items():
            groups[powers[count:]][position] += ring.from_dict({powers[:count]: value})
    nominal = groups.pop((0,) * len(deltas), [ring.zero for _ in entries])
    return Plant(
        _columns(nominal, count), perturbations=tuple(_columns(groups[key], count) for key in sorted(groups))
    )


def _irrationals(expression: sp.Expr) -> Iterable[sp.Expr]:
    if not (expression.free_symbols or expression.is_Rational or expression.is_Add or expression.is_Mul):
        yield expression
    elif expression.is_Add or expression.is_Mul or expression.is_Pow:
        for argument in expression.args:
            yield from _irrationals(argument)


def _columns(entries: Sequence[Poly], count: int) -> Columns:
    starts = range(0, len(entries), count + 1)
    return tuple(Field(tuple(entries[start : start + count]), entries[start + count]) for start in starts)
