"""A set of models about an estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Monomial, parse_expression, ring_of, to_poly, to_rational
from koopsym.polynomials.rings import monomial_expression
from koopsym.systems.fields import field, number_field, optional_field, strings


@dataclass(frozen=True)
class UncertainCoefficient:
    """The coefficient of `monomial` in F[row], or in G[row, input], may be off by up to `radius`.

    With `loadings` it is off by loadings·w, for a vector w with |w| ≤ 1 that all of its row share. Missing
    entries are zero, and `radius` is the length of `loadings`, rounded up. With angles, `monomial` is in the
    variables of `Circles`: sin θ in an angle's place, and each 1 − cos θ after the states.
    """

    row: int
    input: int | None
    monomial: Monomial
    radius: sp.Rational
    loadings: tuple[sp.Rational, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", to_rational(self.radius))
        object.__setattr__(self, "loadings", tuple(map(to_rational, self.loadings)))
        if self.radius < 0:
            raise InputError(f"the radius {self.radius} in the confidence set is negative")
        if self.loadings:
            unit = math.lcm(*{entry.q for entry in self.loadings})
            square = sum((entry.p * (unit // entry.q)) ** 2 for entry in self.loadings)
            if not square <= (self.radius * unit) ** 2 <= square * sp.Rational(101, 100) ** 2:
                raise InputError(
                    f"the radius {self.radius} in the confidence set is not the length of its loadings, "
                    "rounded up by at most 1%"
                )

    def factor(self, states: Sequence[sp.Symbol], angles: Sequence[sp.Symbol] = ()) -> sp.Expr:
        """The `monomial` as a function of the states."""
        first = (sp.sin(x) if x in angles else x for x in states)
        return monomial_expression([*first, *(1 - sp.cos(x) for x in angles)], self.monomial)

    def term(
        self, states: Sequence[sp.Symbol], inputs: Sequence[sp.Symbol], angles: Sequence[sp.Symbol] = ()
    ) -> sp.Expr:
        """The term that the coefficient multiplies in the state equation."""
        return self.factor(states, angles) * (1 if self.input is None else inputs[self.input])


@dataclass(frozen=True)
class ConfidenceSet:
    """An ellipsoid for each equation's listed coefficients, or a box if they have no loadings.

    The other coefficients are as estimated. `confidence` is the nominal probability that the set holds the
    true coefficients; `covers` and `excludes` say in plain sentences what that statement rests on.
    """

    coefficients: tuple[UncertainCoefficient, ...]
    confidence: sp.Rational
    covers: str
    excludes: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(self.coefficients))
        object.__setattr__(self, "confidence", to_rational(self.confidence))
        if not 0 < self.confidence < 1:
            raise InputError(f"the confidence level must lie between 0 and 1, not be {self.confidence}")
        places = {(entry.row, entry.input, entry.monomial) for entry in self.coefficients}
        if len(places) < len(self.coefficients):
            raise InputError("the confidence set lists a coefficient twice")
        if not self.is_box and not all(entry.loadings for entry in self.coefficients):
            raise InputError("either every coefficient of a confidence set has loadings, or none")

    @property
    def is_box(self) -> bool:
        """Whether each coefficient moves on its own."""
        return not any(entry.loadings for entry in self.coefficients)

    def to_record(
        self, states: Sequence[sp.Symbol], inputs: Sequence[sp.Symbol], angles: Sequence[sp.Symbol] = ()
    ) -> dict[str, Any]:
        """The set as JSON values, with rows and columns given by name."""
        from koopsym.systems.writing import set_record

        return set_record(self, states, inputs, angles)

    @classmethod
    def from_record(
        cls,
        record: dict[str, Any],
        states: Sequence[sp.Symbol],
        inputs: Sequence[sp.Symbol],
        angles: Sequence[sp.Symbol] = (),
    ) -> "ConfidenceSet":
        """The inverse of `to_record`."""
        return cls(
            tuple(
                _read_coefficient(entry, states, inputs, angles)
                for entry in field(record, "coefficients", list)
            ),
            number_field(record, "confidence"),
            field(record, "covers", str),
            field(record, "excludes", str),
        )


def _read_coefficient(
    record: dict[str, Any],
    states: Sequence[sp.Symbol],
    inputs: Sequence[sp.Symbol],
    angles: Sequence[sp.Symbol],
) -> UncertainCoefficient:
    text = field(record, "monomial", str)
    expression, ring = parse_expression(text, states), ring_of(states)
    if angles:
        from koopsym.polynomials.circles import circles_of

        circles = circles_of(tuple(states), tuple(angles))
        expression, ring = circles.lift(expression), circles.ring
    term = to_poly(expression, ring)
    if list(term.values()) != [1]:
        raise InputError(f"{text!r} in the confidence set is not a monomial")
    column = optional_field(record, "input", str)
    return UncertainCoefficient(
        _position(field(record, "state", str), states),
        None if column is None else _position(column, inputs),
        next(iter(term)),
        number_field(record, "radius"),
        tuple(map(to_rational, strings(record.get("loadings", []), '"loadings"'))),
    )


def _position(name: str, symbols: Sequence[sp.Symbol]) -> int:
    names = [symbol.name for symbol in symbols]
    if name not in names:
        raise InputError(f"the confidence set names {name!r}, which is not among {', '.join(names)}")
    return names.index(name)
