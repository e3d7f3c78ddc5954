"""The real equations behind a polynomial model, and the set of polynomial systems that holds them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import sympy as sp

from koopsym.certificate.balls import bracket
from koopsym.certificate.equations.remainders import Ranges, is_near, is_smooth
from koopsym.certificate.equations.terms import PolyColumns, Term, cleared, moving_states, split
from koopsym.certificate.plant import Columns, ErrorBall, Field, Plant
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import (
    Poly,
    degree,
    format_expression,
    parse_expression,
    ring_of,
    to_poly,
    to_rational,
)
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import monomial_expression, to_coefficient
from koopsym.systems import System
from koopsym.systems.fields import expect, field, optional_field, strings

MAX_TERMS = 200
MAX_ARGUMENTS = 5
MAX_APPROXIMATION_DEGREE = 15

Box: TypeAlias = tuple[tuple[sp.Rational, sp.Rational] | None, ...]


@dataclass(frozen=True)
class Approximation:
    """A `polynomial` p for the function g of one `term`, on the box.

    For a drift term |g − g(0) − p| ≤ Σ bounds[j]·|xⱼ| over g's states; for any other, |g − p| ≤ bounds[0].
    """

    term: Term
    polynomial: Poly
    bounds: tuple[sp.Rational, ...]

    def __post_init__(self) -> None:
        states = self.term.states
        if len(states) > MAX_ARGUMENTS or degree(self.polynomial) > MAX_APPROXIMATION_DEGREE:
            raise LimitError(
                f"an approximation is beyond the limits of {MAX_ARGUMENTS} states "
                f"and degree {MAX_APPROXIMATION_DEGREE}"
            )
        if len(self.bounds) != (len(states) if self.term.is_drift else 1) or min(self.bounds, default=-1) < 0:
            raise InputError("an approximation has the wrong number of bounds, or a negative one")
        if any(sum(powers) != sum(powers[j] for j in states) for powers in self.polynomial):
            raise InputError("an approximation's polynomial holds a state that its function does not")


@dataclass(frozen=True)
class Equations:
    """`system` on `box`, with an approximation for each term; with none, its denominators are cleared."""

    system: System
    box: Box
    approximations: tuple[Approximation, ...] = ()

    def __post_init__(self) -> None:
        if len(self.box) != len(self.system.states):
            raise InputError("the equations' box needs one entry per state")
        if not all(ends is None or ends[0] < 0 < ends[1] for ends in self.box):
            raise InputError("the equations' box must hold the equilibrium inside it")
        if len(self.approximations) > MAX_TERMS:
            raise LimitError(f"the equations have more than {MAX_TERMS} non-polynomial terms")

    def function(self, entry: Approximation) -> sp.Expr:
        """The function g that `entry` approximates."""
        return split(self.system).functions[entry.term]

    def enclose(self) -> Plant:
        """A set of polynomial systems that holds the real one on the box, if `checks` all pass."""
        return self._plant

    @cached_property
    def _plant(self) -> Plant:
        if not self.approximations and (exact := cleared(self.system)):
            return Plant(_fields(exact[0]), denominator=exact[1])
        parts, ring = split(self.system), ring_of(self.system.states)
        if sorted(entry.term for entry in self.approximations) != sorted(parts.functions):
            raise InputError("the approximations are not one for each non-polynomial term of the equations")
        nominal = [list(column) for column in parts.polynomial]
        sizes: dict[tuple[Any, ...], sp.Rational] = defaultdict(lambda: sp.S.Zero)
        for entry in self.approximations:
            column, _, factor, direction = entry.term
            for row, share in enumerate(direction):
                nominal[column][row] += entry.polynomial.mul_term((factor, to_coefficient(share)))
            for state, size in self._linear_bound(entry):
                sizes[direction, column, state] += size
        errors = []
        for (direction, column, state), size in sorted(sizes.items()):
            bound = (ring.one if column else ring.gens[state]) * to_coefficient(size)
            generator = tuple(bound if index == column else ring.zero for index in range(len(nominal)))
            errors.append(ErrorBall(tuple(to_poly(share, ring) for share in direction), (generator,)))
        return Plant(_fields(tuple(map(tuple, nominal))), tuple(errors))

    def _linear_bound(self, entry: Approximation) -> list[tuple[int, sp.Rational]]:
        """|factor·remainder| as a sum of size·|state|; in a column of G, as one size, with the state −1."""
        if entry.term.is_drift:
            return list(zip(entry.term.states, entry.bounds, strict=True))
        powers, size, kept = list(entry.term.factor), entry.bounds[0], -1
        if entry.term.column == 0:
            kept = powers.index(max(powers))
            powers[kept] -= 1
        for state, power in enumerate(powers):
            size *= max(map(abs, self._ranges((state,))[0])) ** power if power else 1
        return [(kept, size)]

    def _ranges(self, states: tuple[int, ...]) -> Ranges:
        ranges = tuple(ends for state in states if (ends := self.box[state]))
        if len(ranges) < len(states):
            raise InputError("the equations' box leaves out a state that a remainder depends on")
        return ranges

    def holds(self, entry: Approximation) -> bool:
        """Whether the bound of `entry` is proved on the box."""
        term, symbols = entry.term, tuple(self.system.states[j] for j in entry.term.states)
        box = self._ranges(term.states)
        return is_near(self.function(entry), symbols, box, entry.polynomial, entry.bounds, term.is_drift)

    def checks(self) -> Iterator[tuple[str, bool, str]]:
        """Each condition's name, whether it is proved, and what to say if it is not."""
        states = self.system.states
        for value in (*self.system.equilibrium.state, *self.system.equilibrium.input):
            bracket(value)  # refuses a constant that is not shown to exist
        if self.approximations or not cleared(self.system):
            rough = []
            for atom in split(self.system).atoms:
                used = tuple(j for j, x in enumerate(states) if x in atom.free_symbols)
                if not is_smooth(atom, tuple(states[j] for j in used), self._ranges(used)):
                    rough.append(readable(atom))
            yield "smoothness", not rough, f"the box may hold a pole or branch point of {', '.join(rough)}"
        moving = ", ".join(map(readable_name, moving_states(self.system)))
        yield "rest", not moving, f"the rate of {moving} is not shown to be exactly zero at the equilibrium"
        for number, entry in enumerate(self.approximations, start=1):
            detail = f"the bound for {readable(self.function(entry))} is not shown"
            yield f"remainder.{number}", self.holds(entry), detail

    def description(self) -> str:
        """How the certificate covers the equations, in one sentence."""
        if not self.approximations:
            exact = cleared(self.system)
            denominator = readable(exact[1].as_expr()) if exact else "1"
            return f"The equations were multiplied by {denominator}, which is proved positive."
        count = len(self.approximations)
        terms = "one non-polynomial term is" if count == 1 else f"{count} non-polynomial terms are each"
        where = " on a box that holds the region" if any(self.box) else ""
        return f"The equations' {terms} enclosed by a polynomial with a proved error bound{where}."

    def to_record(self) -> dict[str, Any]:
        """The box and the approximations, as JSON values."""
        states, inputs = self.system.states, self.system.inputs
        approximations = [
            {
                "input": inputs[entry.term.column - 1].name if entry.term.column else None,
                "states": [states[j].name for j in entry.term.states],
                "factor": format_expression(monomial_expression(states, entry.term.factor)),
                "direction": list(map(str, entry.term.direction)),
                "polynomial": format_expression(entry.polynomial.as_expr()),
                "bounds": list(map(str, entry.bounds)),
            }
            for entry in self.approximations
        ]
        return {"box": [ends and list(map(str, ends)) for ends in self.box], "approximations": approximations}

    @classmethod
    def from_record(cls, entry: dict[str, Any], system: System) -> "Equations":
        """The enclosure of `system` that `entry` states. It is not checked here."""
        box = [None if ends is None else _numbers(ends, '"box"', 2) for ends in field(entry, "box", list)]
        listed = field(entry, "approximations", list)[: MAX_TERMS + 1]
        approximations = (_approximation(expect(one, dict, "an approximation"), system) for one in listed)
        return cls(system, tuple(ends and (ends[0], ends[1]) for ends in box), tuple(approximations))


def _approximation(entry: dict[str, Any], system: System) -> Approximation:
    ring, names = ring_of(system.states), [x.name for x in system.states]
    columns = [None, *(u.name for u in system.inputs)]
    factor, polynomial = (
        to_poly(parse_expression(field(entry, key, str), system.states), ring)
        for key in ("factor", "polynomial")
    )
    column, states = optional_field(entry, "input", str), strings(field(entry, "states", list), '"states"')
    if column not in columns or not set(states) <= set(names) or not factor.is_monomial or not factor:
        raise InputError("an approximation names an unknown state or input, or its factor is no monomial")
    direction = _numbers(field(entry, "direction", list), '"direction"', len(names))
    term = Term(columns.index(column), tuple(map(names.index, states)), factor.LM, direction)
    return Approximation(term, polynomial, _numbers(field(entry, "bounds", list), '"bounds"'))


def _numbers(values: Any, name: str, count: int | None = None) -> tuple[sp.Rational, ...]:
    return tuple(map(to_rational, strings(values, name, count)))


def _fields(columns: PolyColumns) -> Columns:
    return tuple(Field.of(column) for column in columns)
