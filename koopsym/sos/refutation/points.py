"""Exact evidence that a polynomial is no sum of squares: a point where it is negative."""

import threading
from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

import numpy as np
from flint import fmpq, fmpq_poly

from koopsym.polynomials import Monomial, Poly, degree
from koopsym.sos.algebra.subspaces import nearby_rational
from koopsym.sos.algebra.terms import Number, exact

_STARTS = 12
_LOCK = threading.Lock()  # SciPy's line search saves and restores the warning filters, which threads share
Exact = TypeVar("Exact", fmpq, fmpq_poly)


class Smooth:
    """A polynomial in floating point, in variables that are divided by `sizes`, with coefficients up to 1."""

    def __init__(self, poly: Poly, sizes: np.ndarray) -> None:
        self.exponents = np.array(list(poly), dtype=float).reshape(len(poly), len(sizes))
        coefficients = np.array([float(c) for c in poly.values()]) * np.prod(sizes**self.exponents, axis=1)
        self.unit = np.abs(coefficients).max(initial=0) or 1.0
        self.coefficients = coefficients / self.unit
        self.lowered = np.maximum(self.exponents - np.eye(len(sizes))[:, None, :], 0)

    def value(self, x: np.ndarray) -> float:
        return self.coefficients @ np.prod(x**self.exponents, axis=1)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return (self.exponents.T * np.prod(x**self.lowered, axis=2)) @ self.coefficients


def negative_point(poly: Poly) -> list[fmpq] | None:
    """A rational point at which `poly` is negative, if a few local searches find one."""
    from scipy.optimize import minimize

    count, half = poly.ring.ngens, degree(poly) / 2
    smooth = Smooth(poly, np.ones(count))

    def relative(x: np.ndarray) -> tuple[float, np.ndarray]:
        # Dividing by a growing weight keeps the search from running off to infinity.
        value, weight = smooth.value(x), 1 + x @ x
        return value / weight**half, (smooth.gradient(x) - 2 * half * value * x / weight) / weight**half

    for start in np.random.default_rng(0).normal(size=(_STARTS, count)):
        with _LOCK, np.errstate(all="ignore"):
            found = minimize(relative, start, jac=True, options={"gtol": 1e-12, "maxiter": 200})
        if np.isfinite(found.x).all() and found.fun < 1e-12:
            for error in (1e-1, 1e-3, 1e-6, 1e-12):
                point = [nearby_rational(value, error) for value in found.x.tolist()]
                if evaluate(poly, point) < 0:
                    return point
    return None


def evaluate(poly: Mapping[Monomial, Number], point: Sequence[Exact]) -> Exact:
    """The exact value at a point whose coordinates are python-flint numbers or polynomials."""
    total = cast(Exact, fmpq(0))
    for monomial, coefficient in poly.items():
        term = cast(Exact, exact(coefficient))
        for value, power in zip(point, monomial, strict=True):
            if power:
                term = value**power * term
        total = term + total
    return total
