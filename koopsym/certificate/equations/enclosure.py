"""The real equations behind a polynomial model, and the set of polynomial systems that holds them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import sympy as sp

from koopsym.certificate.equations.approximations import Approximation
from koopsym.certificate.equations.remainders import Ranges, is_smooth
from koopsym.certificate.equations.terms import PolyColumns, cleared, moving_states, split
from koopsym.certificate.plant import Columns, ErrorBall, Field, Plant
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import (
    Monomial,
    ring_of,
)
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import to_coefficient
from koopsym.systems import System
from koopsym.systems.fields import field, numbers

MAX_TERMS = 200

Box: TypeAlias = tuple[tuple[sp.Rational, sp.Rational] | None, ...]


@dataclass(frozen=True)
class Equations:
    """`system` on `box`, with an approximation for each term; with none, its denominators are cleared.

    Errors are bounded by multiples of one state or input, which keeps the proof's degree low. If `flat`, they
    keep their whole monomials instead, as a field needs whose linear part does not decide its stability.
    """

    system: System
    box: Box
    approximations: tuple[Approximation, ...] = ()
    flat: bool = False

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
            for powers, size in entry.errors():
                kept = powers if self.flat else _part(powers, int(column == 0))
                for state, (power, left) in enumerate(zip(powers, kept, strict=True)):
                    size *= max(map(abs, self._ranges((state,))[0])) ** (power - left) if power > left else 1
                sizes[direction, column, kept] += size
        errors = []
        for (direction, column, powers), size in sorted(sizes.items()):
            # Young's inequality is tight where direction and generator vanish as fast as each other.
            share = ring.from_dict({_part(powers, (sum(powers) - (column == 0)) // 2): 1})
            bound = ring.from_dict({powers: to_coefficient(size)}).exquo(share)
            generator = tuple(bound if index == column else ring.zero for index in range(len(nominal)))
            errors.append(ErrorBall(tuple(share * to_coefficient(x) for x in direction), (generator,)))
        return Plant(_fields(tuple(map(tuple, nominal))), tuple(errors))

    def _ranges(self, states: tuple[int, ...]) -> Ranges:
        ranges = tuple(ends for state in states if (ends := self.box[state]))
        if len(ranges) < len(states):
            raise InputError("the equations' box leaves out a state that a remainder depends on")
        return ranges

    def holds(self, entry: Approximation) -> bool:
        """Whether the bound of `entry` is proved on the box."""
        return entry.holds(self.function(entry), self._ranges(entry.term.states))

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
            if rough:
                return  # the other checks speak of values that may not exist
        moving = ", ".join(map(readable_name, moving_states(self.system)))
        yield "rest", not moving, f"the rate of {moving} is not shown to be exactly zero at the equilibrium"
        for number, entry in enumerate(self.approximations, start=1):
            detail = f"the bound for {readable(self.function(entry))} is not shown"
            yield f"remainder.{number}", self.holds(entry), detail

    def to_record(self) -> dict[str, Any]:
        """The box and the approximations, as JSON values."""
        return {
            "box": [ends and list(map(str, ends)) for ends in self.box],
            "flat": self.flat,
            "approximations": [entry.to_record(self.system) for entry in self.approximations],
        }

    @classmethod
    def from_record(cls, entry: dict[str, Any], system: System) -> "Equations":
        """The enclosure of `system` that `entry` states. It is not checked here."""
        box = [None if ends is None else numbers(ends, '"box"', 2) for ends in field(entry, "box", list)]
        listed = field(entry, "approximations", list)[: MAX_TERMS + 1]
        approximations = tuple(Approximation.from_record(one, system) for one in listed)
        ranges = tuple(None if ends is None else (ends[0], ends[1]) for ends in box)
        return cls(system, ranges, approximations, field(entry, "flat", bool))


def _part(powers: Monomial, degree: int) -> Monomial:
    """A divisor of a monomial with the given `degree`, taken from its highest powers."""
    left = list(powers)
    for _ in range(degree):
        left[left.index(max(left))] -= 1
    return tuple(power - rest for power, rest in zip(powers, left, strict=True))


def _fields(columns: PolyColumns) -> Columns:
    return tuple(Field.of(column) for column in columns)
