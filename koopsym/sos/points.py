"""Exact evidence by evaluation: a point where a polynomial is negative, a curve on which it is unbounded."""

import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import homogeneous_part
from koopsym.sos.elimination import InconsistentError, eliminate, fully_reduced
from koopsym.sos.kernels import nearby_rational
from koopsym.sos.terms import exact

_STARTS = 12
_CURVE_TERMS = 60_000  # the search for a curve stops after evaluating this many terms


def negative_point(poly: Poly) -> list[fmpq] | None:
    """A rational point at which `poly` is negative, if a few local searches find one."""
    from scipy.optimize import minimize

    count = poly.ring.ngens
    exponents, coefficients = np.array(list(poly), dtype=float), np.array([float(c) for c in poly.values()])
    lowered = np.maximum(exponents - np.eye(count)[:, None, :], 0)

    def relative(x: np.ndarray) -> tuple[float, np.ndarray]:
        value = coefficients @ np.prod(x**exponents, axis=1)
        gradient = (exponents.T * np.prod(x**lowered, axis=2)) @ coefficients
        # Dividing by a growing weight keeps the search from running off to infinity.
        weight, half = 1 + x @ x, degree(poly) / 2
        scale = np.abs(coefficients).max() * weight**half
        return value / scale, (gradient - 2 * half * value * x / weight) / scale

    for start in np.random.default_rng(0).normal(size=(_STARTS, count)):
        with np.errstate(all="ignore"):
            found = minimize(relative, start, jac=True, options={"gtol": 1e-12, "maxiter": 200})
        if np.isfinite(found.x).all() and found.fun < 1e-12:
            for error in (1e-1, 1e-3, 1e-6, 1e-12):
                point = [nearby_rational(value, error) for value in found.x.tolist()]
                if _evaluate(poly, point) < 0:
                    return point
    return None


def falling_curve(
    poly: Poly, inequalities: Sequence[Poly], equalities: Sequence[Poly]
) -> list[fmpq_poly] | None:
    """A polynomial curve that stays in the region for large t, while `poly` tends to minus infinity on it."""
    try:
        (pivots,) = eliminate(_linear_equation(h) for h in equalities if degree(h) <= 1)
    except InconsistentError:
        return None
    solved = fully_reduced(pivots)
    for curve in _curves(poly):
        for index, (others, target) in solved.items():
            curve[index] = fmpq_poly([target]) - sum(
                (value * curve[j] for j, value in others.items()), fmpq_poly()
            )
        along = fmpq_poly(_evaluate(poly, curve))
        if (
            along.degree() > 0
            and along.leading_coefficient() < 0
            and all(_evaluate(h, curve) == 0 for h in equalities)
            and all(fmpq_poly(_evaluate(g, curve)).leading_coefficient() >= 0 for g in inequalities)
        ):
            return curve
    return None


def _curves(poly: Poly) -> Iterator[list[fmpq_poly]]:
    count, t, generator = poly.ring.ngens, fmpq_poly([0, 1]), random.Random(0)
    for axis in range(count):
        for sign in (-1, 1):
            yield [sign * t * int(index == axis) for index in range(count)]
    for trial in range(min(600, _CURVE_TERMS // max(len(poly), 1))):
        reach, steepest = 1 + trial // 50, 1 + trial // 20 % 3
        yield [
            generator.randint(-reach, reach) * t ** generator.randint(0, steepest) + generator.randint(-1, 1)
            for _ in range(count)
        ]
    if count and poly and (direction := negative_point(homogeneous_part(poly, degree(poly)))):
        yield [value * t for value in direction]


def _linear_equation(h: Poly) -> tuple[dict[int, fmpq], fmpq]:
    row = {monomial.index(1): exact(value) for monomial, value in h.items() if any(monomial)}
    return row, -exact(h.get(h.ring.zero_monom, 0))


def _evaluate(poly: Poly, point: Sequence[Any]) -> Any:
    total: Any = fmpq(0)
    for monomial, coefficient in poly.items():
        term = exact(coefficient)
        for value, power in zip(point, monomial, strict=True):
            if power:
                term = value**power * term
        total = term + total
    return total
