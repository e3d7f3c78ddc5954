"""Exact evidence that a polynomial is no sum of squares: a point where it is negative."""

import threading
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import TypeVar, cast

import numpy as np
from flint import fmpq, fmpq_poly

from koopsym.polynomials import Monomial, Poly, degree
from koopsym.sos.algebra.subspaces import nearby_rational
from koopsym.sos.algebra.terms import Number, exact

MANY_VARIABLES = 30  # beyond this, a local search keeps no dense Hessian
LIMITED_MEMORY = {"ftol": 0.0, "gtol": 1e-13, "maxiter": 1000}
_STARTS = 12
_LOCK = threading.Lock()  # SciPy's line search saves and restores the warning filters, which threads share
Exact = TypeVar("Exact", fmpq, fmpq_poly)


class Smooth:
    """Polynomials in floating point, in variables that are divided by `sizes`, with coefficients up to 1."""

    def __init__(self, polys: Sequence[Poly], sizes: np.ndarray) -> None:
        terms = [[(i, term[i]) for i in compress(range(len(term)), term)] for poly in polys for term in poly]
        width = max(map(len, terms), default=0)
        table = np.array([term + [(0, 0)] * (width - len(term)) for term in terms], dtype=int)
        self._variables, self._powers = table.reshape(len(terms), width, 2).transpose(2, 0, 1)
        self._owners = np.repeat(np.arange(len(polys)), [len(poly) for poly in polys])
        coefficients = np.array([float(c) for poly in polys for c in poly.values()]) * self._monomials(sizes)
        self.units = np.zeros(len(polys))
        np.maximum.at(self.units, self._owners, np.abs(coefficients))
        self.units[self.units == 0] = 1
        self._coefficients = coefficients / self.units[self._owners]
        self._lowered = np.maximum(self._powers[:, None, :] - np.eye(width, dtype=int), 0)

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self._owners, self._coefficients * self._monomials(x), len(self.units))

    def gradient(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """That of the polynomials' sum with these `weights`."""
        slopes = self._slopes(x) * weights[self._owners, None]
        return np.bincount(self._variables.ravel(), slopes.ravel(), len(x)).astype(float)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        result = np.zeros((len(self.units), len(x)))
        np.add.at(result, (self._owners[:, None], self._variables), self._slopes(x))
        return result

    def _monomials(self, x: np.ndarray) -> np.ndarray:
        return np.prod(x[self._variables] ** self._powers, axis=1)

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        """Each term's derivative by each of its variables."""
        lowered = np.prod(x[self._variables][:, None, :] ** self._lowered, axis=2)
        return self._coefficients[:, None] * self._powers * lowered


def negative_point(poly: Poly) -> list[fmpq] | None:
    """A rational point at which `poly` is negative, if a few local searches find one."""
    from scipy.optimize import minimize

    count = poly.ring.ngens
    smooth = Smooth([poly], np.ones(count))

    def relative(x: np.ndarray, half: float) -> tuple[float, np.ndarray]:
        # Dividing by a growing weight keeps the search from running off to infinity.
        (value,), slope, weight = smooth.values(x), smooth.gradient(x, np.ones(1)), 1 + x @ x
        return value / weight**half, (slope - 2 * half * value * x / weight) / weight**half

    method, options = "BFGS", {"gtol": 1e-12, "maxiter": 200}
    if count > MANY_VARIABLES:
        method, options = "L-BFGS-B", LIMITED_MEMORY
    starts = [(start, degree(poly) / 2) for start in np.random.default_rng(0).normal(size=(_STARTS, count))]
    # Among many variables the weight hides a shallow dip, so the last search goes without it.
    for start, half in (*starts, (np.zeros(count), 0.0)):
        with _LOCK, np.errstate(all="ignore"):
            found = minimize(relative, start, (half,), jac=True, method=method, options=options)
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
        for index in compress(range(len(point)), monomial):
            term = point[index] ** monomial[index] * term
        total = term + total
    return total
