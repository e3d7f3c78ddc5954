"""A running cost q(x) + uᵀRu, and the bounds on its integral."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq_mat

from koopsym.errors import InputError
from koopsym.polynomials import Poly, format_expression, parse_expression, ring_of, to_poly
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import monomial_expression
from koopsym.systems import System
from koopsym.systems.fields import expect, expressions, optional_field
from koopsym.systems.fields import field as required_field


class Running(NamedTuple):
    """q(x) + uᵀRu, with R symmetric."""

    q: Poly
    R: fmpq_mat

    @classmethod
    def of(cls, expression: sp.Expr, system: System) -> "Running":
        """The two parts of `expression`. A term that belongs to neither is refused by name."""
        count, symbols = len(system.states), system.states + system.inputs
        q, R = {}, fmpq_mat(len(system.inputs), len(system.inputs))
        for monomial, value in to_poly(expression, ring_of(symbols)).items():
            used = [index for index, power in enumerate(monomial[count:]) for _ in range(power)]
            if not used:
                q[monomial[:count]] = value
            elif len(used) == sum(monomial) == 2:
                R[used[0], used[1]] = value
            else:
                raise InputError(
                    f"the term {readable(monomial_expression(symbols, monomial))} is neither in the states "
                    "alone nor quadratic in the inputs alone"
                )
        return cls(ring_of(system.states).from_dict(q), (R + R.transpose()) / 2)


@dataclass(frozen=True)
class Cost:
    """Bounds on the integral of a running cost over all time, as polynomials in the start, in deviations.

    Attributes:
        running: a polynomial in the states plus a positive definite quadratic form in the inputs.
        upper: from every start in the region the law costs at most this, for every covered system.
        lower: no admissible control that keeps the state in the region, and brings it to rest at the
            equilibrium, costs less. It is about the real equations if they are given, else the stated model.
            None if none is proved.
        prices: for each input, the multipliers of its low and its high limit in the proof of `lower`.
        region: the states, b and level that `gap` is about. A record fills it in; no proof reads it.
    """

    running: sp.Expr
    upper: sp.Expr
    lower: sp.Expr | None = None
    prices: tuple[tuple[sp.Expr, ...], ...] = field(default=(), repr=False)
    region: tuple[Sequence[sp.Symbol], sp.Expr, sp.Rational] | None = field(
        default=None, repr=False, compare=False
    )

    @cached_property
    def gap(self) -> float | None:
        """mean(upper)/mean(lower) − 1 over the region, by sampling; None without a positive lower mean.

        The lower bound is only for controls that keep the state in the region and bring it to rest.
        """
        upper, lower = mean_bounds(self) if self.region else (0, None)
        return upper / lower - 1 if lower else None

    def to_record(self) -> dict[str, Any]:
        """The cost and its bounds, as JSON values."""
        return {
            "running": format_expression(self.running),
            "upper": format_expression(self.upper),
            "lower": None if self.lower is None else format_expression(self.lower),
            "prices": [list(map(format_expression, pair)) for pair in self.prices],
        }

    @classmethod
    def from_record(cls, entry: dict[str, Any], system: System) -> "Cost":
        """The bounds that `entry` states for `system`. They are not checked here."""
        states, lower = system.states, optional_field(entry, "lower", str)
        prices = (expect(pair, list, '"prices"') for pair in optional_field(entry, "prices", list) or [])
        return cls(
            parse_expression(required_field(entry, "running", str), states + system.inputs),
            parse_expression(required_field(entry, "upper", str), states),
            None if lower is None else parse_expression(lower, states),
            tuple(tuple(expressions(pair, '"prices"', states)) for pair in prices),
        )


def mean_bounds(cost: Cost) -> tuple[float, float | None]:
    """The sampled means of the two bounds; the lower is None unless there is one, and it is positive."""
    from koopsym.certificate.estimates.region import means  # here, so that the verifier does not load it

    assert cost.region is not None
    states, b, level = cost.region
    b, *bounds = (to_poly(poly or 0, ring_of(states)) for poly in (b, cost.upper, cost.lower))
    upper, lower = means(bounds, b, level)
    return upper, lower if lower > 0 else None
