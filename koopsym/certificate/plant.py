"""A system as polynomial vector fields, and the perturbations that make a set of systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from sympy.polys.rings import PolyRing

from koopsym.polynomials import Poly, divergence, ring_of, to_poly
from koopsym.polynomials.rings import to_coefficient
from koopsym.systems import System, UncertainCoefficient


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
    """Every system with denominator·ẋ = nominal + errors + Σ δₖ·perturbations[k] at each point, |δₖ| ≤ 1."""

    nominal: Columns
    errors: tuple[ErrorBall, ...] = ()
    denominator: Poly | None = None
    perturbations: tuple[Columns, ...] = ()

    @property
    def ring(self) -> PolyRing:
        """The polynomial ring of the states."""
        return self.nominal[0].divergence.ring


def columns_of(system: System) -> Columns:
    """The fields of a polynomial system."""
    ring = ring_of(system.states)
    columns = system.F.row_join(system.G).T.tolist()
    return tuple(Field.of([to_poly(entry, ring) for entry in column]) for column in columns)


def coefficient_perturbation(system: System, entry: UncertainCoefficient) -> Columns:
    """The change in the fields when one coefficient moves by its radius."""
    ring = ring_of(system.states)
    zero = Field((ring.zero,) * ring.ngens, ring.zero)
    components = list(zero.components)
    components[entry.row] = ring.from_dict({entry.monomial: to_coefficient(entry.radius)})
    columns = [zero] * (1 + len(system.inputs))
    columns[0 if entry.input is None else 1 + entry.input] = Field.of(components)
    return tuple(columns)
