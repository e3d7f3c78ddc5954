"""The polynomial inequalities behind a certificate.

They are linear in the weights a, c₁, ..., cₘ. The verifier passes polynomials for these; synthesis passes
polynomials with unknown coefficients, which offer the same +, -, * and diff.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import sympy as sp

from koopsym.certificate.balls import bracket
from koopsym.certificate.enclosure import Approximation, split_argument
from koopsym.certificate.plant import Columns, Plant
from koopsym.polynomials import Poly, degree, lie_derivative, to_poly
from koopsym.polynomials.rings import homogeneous_part, multiply, to_coefficient


class Domain(Enum):
    """Where an inequality must hold. Without a level, the region is the whole space."""

    EVERYWHERE = "everywhere"
    REGION = "on b ≤ level"
    BOUNDARY = "on b = level"


class Claim(NamedTuple):
    """nominal + Σ δₖ·perturbations[k] ≥ 0 on the domain, for all |δₖ| ≤ 1.

    With `strict` polynomials, the left side must be at least a positive multiple of the sum of their squares.
    """

    name: str
    domain: Domain
    nominal: Any
    perturbations: tuple[Any, ...] = ()
    strict: tuple[Poly, ...] = ()


@dataclass(frozen=True)
class Conditions:
    """Everything that fixes the inequalities, apart from the weights."""

    plant: Plant
    b: Poly
    alpha: sp.Rational
    level: sp.Rational | None = None
    input_limit: tuple[sp.Rational, ...] | None = None
    holding_input: tuple[sp.Expr, ...] = ()
    decay_rate: sp.Rational | None = None
    approximations: tuple[Approximation, ...] = ()

    def claims(self, weights: Sequence[Any]) -> Iterator[Claim]:
        """Every inequality that a certificate must prove, under its name in `proofs`."""
        ring, a = self.b.ring, weights[0]
        yield Claim("a", Domain.REGION, a, strict=(ring.one,))
        yield Claim("b", Domain.EVERYWHERE, self.b, strict=growth_of(self.b, self.level is None))
        yield self._for_every_model("density", Domain.REGION, lambda columns: self.density(columns, weights))
        if self.level is not None:
            yield self._for_every_model(
                "invariance", Domain.BOUNDARY, lambda columns: self.inflow(columns, weights), (ring.one,)
            )
        for index, limit in enumerate(self.input_limit or ()):
            low, high = bracket(self.holding_input[index])
            c = weights[index + 1]
            yield Claim(f"input.{index + 1}.upper", Domain.REGION, a * to_coefficient(limit - high) - c)
            yield Claim(f"input.{index + 1}.lower", Domain.REGION, a * to_coefficient(limit + low) + c)
        for index, entry in enumerate(self.approximations):
            s = to_poly(split_argument(entry.term)[1], ring)
            yield Claim(f"reach.{index + 1}", Domain.REGION, to_poly(entry.reach**2, ring) - multiply(s, s))
        # For a single model the exact Hurwitz test decides the decay rate, with no need for this claim.
        if self.decay_rate is not None and self.linearisation_is_uncertain(weights):
            yield self.decay(weights, self.decay_rate)

    def linearisation_is_uncertain(self, weights: Sequence[Any]) -> bool:
        """Whether a perturbation changes the closed loop's linear terms."""
        fields = (closed_loop(columns, weights) for columns in self.plant.perturbations)
        return any(_has_linear_terms(entry) for field in fields for entry in field)

    def density(self, columns: Columns, weights: Sequence[Any]) -> Any:
        """p = b ∇·v − α ∇b·v, from ∇·(wf) = w ∇·f + f·∇w for each field f and its weight w."""
        total = self.inflow(columns, weights) * to_coefficient(self.alpha)
        for field, weight in zip(columns, weights, strict=True):
            if field.divergence:
                total = total + _times(weight, multiply(self.b, field.divergence))
            for index, component in enumerate(field.components):
                if component:
                    total = total + _times(weight.diff(index), multiply(self.b, component))
        return total

    def inflow(self, columns: Columns, weights: Sequence[Any]) -> Any:
        """−∇b·v."""
        pairs = zip(weights, columns, strict=True)
        return reduce(add, (_times(weight, -lie_derivative(f.components, self.b)) for weight, f in pairs))

    def decay(self, weights: Sequence[Any], rate: sp.Rational) -> Claim:
        """The quadratic part of b falls faster than 2·rate along the linearised closed loop."""
        nominal = self.inflow(self.plant.nominal, weights) - weights[0] * (self.b * to_coefficient(2 * rate))
        changes = (_quadratic_part(self.inflow(columns, weights)) for columns in self.plant.perturbations)
        return Claim("decay", Domain.EVERYWHERE, _quadratic_part(nominal), tuple(changes), self.b.ring.gens)

    def _for_every_model(
        self, name: str, domain: Domain, side: Callable[[Columns], Any], strict: tuple[Poly, ...] = ()
    ) -> Claim:
        return Claim(
            name, domain, side(self.plant.nominal), tuple(map(side, self.plant.perturbations)), strict
        )


def growth_of(b: Poly, is_global: bool) -> tuple[Poly, ...]:
    """A power of each state. That b ≥ ε Σ power² makes b positive definite and every region bounded.

    Integrability needs b's top-degree form to be definite too. A region takes b's degree along each axis.
    """
    along_axes = (max((m[i] for m in b if m[i] == sum(m)), default=0) for i in range(b.ring.ngens))
    degrees = [degree(b)] * b.ring.ngens if is_global else along_axes
    return tuple(x ** max(order // 2, 1) for x, order in zip(b.ring.gens, degrees, strict=True))


def closed_loop(columns: Columns, weights: Sequence[Any]) -> list[Any]:
    """v = aF + Gc."""
    rows = zip(*(field.components for field in columns), strict=True)
    return [reduce(add, map(_times, weights, row)) for row in rows]


def _times(weight: Any, poly: Poly) -> Any:
    return multiply(weight, poly) if isinstance(weight, Poly) else weight * poly


def _has_linear_terms(poly: Any) -> bool:
    pieces = [poly] if isinstance(poly, Poly) else [poly.constant, *poly.parts.values()]
    return any(homogeneous_part(piece, 1) for piece in pieces)


def _quadratic_part(poly: Any) -> Any:
    return homogeneous_part(poly, 2) if isinstance(poly, Poly) else poly.map(_quadratic_part)
