"""Where a polynomial attains its bound: points read from the moments, or random ones, then a local search."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.sos.algebra.terms import exact
from koopsym.sos.compile.bases import exponent_array, monomials_up_to, parities_of
from koopsym.sos.refutation.points import Smooth, evaluate
from koopsym.sos.solution import Solution

_RANDOM_STARTS = 24
_NEGLIGIBLE_WEIGHT = 1e-6


class Minimiser(dict[sp.Symbol, float]):
    """A point, by symbol, and the polynomial's `value` there."""

    value: float


class LocalSearch:
    """It works in floating point, in variables that are divided by `sizes`, and proves nothing."""

    def __init__(
        self, poly: Poly, inequalities: Sequence[Poly], equalities: Sequence[Poly], sizes: np.ndarray
    ) -> None:
        self.poly, self.sizes = poly, sizes
        with np.errstate(all="ignore"):
            self.smooth = Smooth(poly, sizes)
            self.above, self.on = ([Smooth(g, sizes) for g in group] for group in (inequalities, equalities))
        self._found: dict[bytes, Minimiser | None] = {}

    def ends(self, moments: Mapping[int, float]) -> Iterator[Minimiser]:
        """Where each search ends in the region, the most promising first."""
        scattered = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(self.sizes)))
        for start in (*_atoms(moments, self.sizes), *scattered):
            if start.tobytes() not in self._found:
                self._found[start.tobytes()] = self._descend(start)
            if (end := self._found[start.tobytes()]) is not None:
                yield end

    def minimisers(self, moments: Mapping[int, float], bound: float, share: float) -> list[Minimiser]:
        """The distinct ends whose value is within `share` of `bound`, and of the lowest end."""
        ends = sorted(self.ends(moments), key=lambda end: end.value)
        # Beside large coefficients the solver's bound is far less accurate than the values of the ends.
        error, tie = (max(share * abs(bound), floor * self.smooth.unit) for floor in (1e-9, 1e-13))
        distinct: list[Minimiser] = []
        for end in ends:
            is_lowest = abs(end.value - bound) <= error and end.value - ends[0].value <= tie
            if is_lowest and not any(self._same(end, each) for each in distinct):
                distinct.append(end)
        return sorted(distinct, key=lambda end: np.round(self._place(end), 4).tolist())

    def _place(self, point: Minimiser) -> np.ndarray:
        return np.array(list(point.values())) / self.sizes

    def _same(self, first: Minimiser, second: Minimiser) -> bool:
        """Searches stop at scattered points of a flat minimum; no ridge lies between those."""
        a, b = self._place(first), self._place(second)
        if np.abs(a - b).max(initial=0) <= 1e-5 * (1 + np.abs(a).max(initial=0)):
            return True
        level = max(first.value, second.value) + 1e-14 * self.smooth.unit
        between = (a + share * (b - a) for share in (0.382, 0.5, 0.707))
        return all(self._is_feasible(x) and self._value(x) <= level for x in between)

    def _is_feasible(self, x: np.ndarray) -> bool:
        return all(g.value(x) > -1e-9 for g in self.above) and all(abs(h.value(x)) < 1e-9 for h in self.on)

    def _value(self, x: np.ndarray) -> float:
        return float(evaluate(self.poly, [exact(v) for v in (x * self.sizes).tolist()]))

    def _descend(self, start: np.ndarray) -> Minimiser | None:
        from scipy.optimize import minimize

        constraints = [
            {"type": kind, "fun": g.value, "jac": g.gradient}
            for kind, group in (("ineq", self.above), ("eq", self.on[: len(start)]))
            for g in group
        ]
        with np.errstate(all="ignore"):
            settings = {"method": "SLSQP", "constraints": constraints, "options": {"ftol": 1e-15}}
            end = (
                minimize(self.smooth.value, start, jac=self.smooth.gradient, **settings).x
                if len(start)
                else start
            )
            # At a singular point of the region a search may leave a start that was right.
            places = [x for x in (end, start) if np.abs(x).max(initial=0) < 1e6 and self._is_feasible(x)]
        if not places:
            return None
        found = Minimiser(zip(self.poly.ring.symbols, (places[0] * self.sizes).tolist(), strict=True))
        found.value = self._value(places[0])
        return found


def moments_of(solution: Solution) -> dict[int, float]:
    """The duals of the equations, with mass 1. Those that a sign symmetry removed are zero."""
    duals = {monomial: value for (_, monomial), value in solution._duals.items()}
    if not duals.get(0, 0) > 0:
        return {}
    (identity,), count = solution._statement.identities, len(solution._statement.variables)
    parities, moments = parities_of(identity, count), {key: value / duals[0] for key, value in duals.items()}
    with suppress(LimitError):
        every = monomials_up_to(identity.degree or 0, identity.polynomials(), count)
        moments.update((key, 0.0) for key in every if parities.kind(key))
    return moments


def _atoms(moments: Mapping[int, float], sizes: np.ndarray) -> list[np.ndarray]:
    """The points of a measure with these `moments`, if it has few: eigenvalues of the shifted matrices."""
    count = len(sizes)
    if not count or not moments:
        return []
    powers = exponent_array(moments, count)
    scaled = dict(
        zip(moments, np.array(list(moments.values())) / np.prod(sizes**powers, axis=1), strict=True)
    )
    shifts = [1 << 8 * index for index in range(count)]
    for order in range((int(powers.sum(axis=1).max()) - 1) // 2, -1, -1):
        basis = monomials_up_to(order, [dict.fromkeys(shifts)], count)
        with suppress(KeyError, np.linalg.LinAlgError):  # the reductions leave some moments undetermined
            plain, *shifted = (
                np.array([[scaled[a + b + s] for b in basis] for a in basis]) for s in (0, *shifts)
            )
            weights, vectors = np.linalg.eigh(plain)
            kept = weights > _NEGLIGIBLE_WEIGHT * weights[-1]
            whitening = vectors[:, kept] / np.sqrt(weights[kept])
            products = whitening.T @ np.array(shifted) @ whitening
            mixture = np.tensordot(np.random.default_rng(0).normal(size=count), products, 1)
            return [vector @ products @ vector for vector in np.linalg.eigh(mixture)[1].T]
    return []
