"""A system as polynomial vector fields, and the errors that make a set of systems."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest
from typing import Any, NamedTuple, TypeAlias

from sympy.polys.rings import PolyRing

from koopsym.errors import InputError
from koopsym.polynomials import Monomial, Poly, divergence, ring_of, to_poly
from koopsym.polynomials.rings import MAX_DEGREE, multiply, to_coefficient
from koopsym.systems import ConfidenceSet, System, UncertainCoefficient


class Field(NamedTuple):
    """A vector field. Its divergence is kept beside it because a remainder bounds the two separately."""

    components: tuple[Poly, ...]
    divergence: Poly

    @classmethod
    def of(cls, components: Sequence[Poly]) -> "Field":
        """The field with its true divergence."""
        return cls(tuple(components), divergence(components))


Columns: TypeAlias = tuple[Field, ...]
"""F, G₁, ..., Gₘ. They pair with the weights a, c₁, ..., cₘ to give v = aF + Gc."""


class ErrorBall(NamedTuple):
    """An error e·`direction` in ẋ, with e² ≤ Σₖ (`generators`[k]·(1, u))². A generator spans the columns."""

    direction: tuple[Poly, ...]
    generators: tuple[tuple[Poly, ...], ...]


@dataclass(frozen=True)
class Plant:
    """Every system with denominator·ẋ = nominal + errors + Σ δₖ·perturbations[k] at each point, |δₖ| ≤ 1.

    That is known to hold the real system where each of `reaches` is ≥ 0.
    """

    nominal: Columns
    errors: tuple[ErrorBall, ...] = ()
    denominator: Poly | None = None
    perturbations: tuple[Columns, ...] = ()
    reaches: tuple[Poly, ...] = ()

    @property
    def ring(self) -> PolyRing:
        """The polynomial ring of the states."""
        return self.nominal[0].divergence.ring

    def in_ring(self, ring: PolyRing) -> "Plant":
        """Its fields and errors, in a `ring` with further variables that do not move."""

        def moved(polys: Sequence[Poly], length: int = 0) -> tuple[Poly, ...]:
            return *(poly.set_ring(ring) for poly in polys), *[ring.zero] * (length - len(polys))

        nominal, *perturbations = (
            tuple(Field(moved(f.components, ring.ngens), f.divergence.set_ring(ring)) for f in columns)
            for columns in (self.nominal, *self.perturbations)
        )
        errors = (
            ErrorBall(moved(ball.direction, ring.ngens), tuple(map(moved, ball.generators)))
            for ball in self.errors
        )
        return Plant(nominal, tuple(errors), perturbations=tuple(perturbations))


def combine(weights: Sequence[Any], polys: Sequence[Poly]) -> Any:
    """Σ weight·poly. The verifier's weights are polynomials; those of a search have unknowns."""
    terms = (multiply(weight, poly) for weight, poly in zip(weights, polys, strict=True) if poly)
    return sum(terms, polys[0].ring.zero)


def closed_loop(columns: Columns, weights: Sequence[Any]) -> list[Any]:
    """v = aF + Gc."""
    return [combine(weights, row) for row in zip(*(field.components for field in columns), strict=True)]


def columns_of(system: System) -> Columns:
    """The fields of a polynomial system."""
    ring = ring_of(system.states)
    columns = system.F.row_join(system.G).T.tolist()
    return tuple(Field.of([to_poly(entry, ring) for entry in column]) for column in columns)


def plant_of(model: System, models: ConfidenceSet | None) -> Plant:
    """The polynomial `model`, and the set of `models` about it."""
    return about(columns_of(model), models, len(model.states), Field.of)


def about(
    nominal: Columns, models: ConfidenceSet | None, count: int, field_of: Callable[[Sequence[Poly]], Field]
) -> Plant:
    """A perturbation for each coefficient of a box, or a ball for each ellipsoid, of `count` equations."""
    ring = nominal[0].divergence.ring
    if models is None:
        return Plant(nominal)
    rows, inputs, powers = range(count), (None, *range(len(nominal) - 1)), range(MAX_DEGREE + 1)
    for entry in models.coefficients:
        is_monomial = len(entry.monomial) == ring.ngens and all(power in powers for power in entry.monomial)
        if not (is_monomial and entry.row in rows and entry.input in inputs):
            raise InputError(
                "the confidence set names an equation, input or monomial that the model cannot have"
            )

    def offset(entries: Sequence[UncertainCoefficient], amounts: Sequence[object]) -> tuple[Poly, ...]:
        columns: list[dict[Monomial, Any]] = [defaultdict(int) for _ in nominal]
        for entry, amount in compress(zip(entries, amounts, strict=True), amounts):
            columns[inputs.index(entry.input)][entry.monomial] += to_coefficient(amount)
        return tuple(map(ring.from_dict, columns))

    def in_row(row: int, poly: Poly) -> Field:
        return field_of([poly if index == row else ring.zero for index in rows])

    if models.is_box:
        moves = ((entry.row, offset([entry], [entry.radius])) for entry in models.coefficients)
        changes = tuple(tuple(in_row(row, poly) for poly in move) for row, move in moves)
        return Plant(nominal, perturbations=changes)
    balls = []
    for row in sorted({entry.row for entry in models.coefficients}):
        entries = [entry for entry in models.coefficients if entry.row == row]
        axes = zip_longest(*(entry.loadings for entry in entries), fillvalue=0)
        balls.append(
            ErrorBall(in_row(row, ring.one).components, tuple(offset(entries, axis) for axis in axes))
        )
    return Plant(nominal, tuple(balls))
