"""Where a polynomial attains its bound: points read from the moments, or random ones, then a local search."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.sos.algebra.terms import exact, factors, variables_of
from koopsym.sos.compile.bases import exponent_array, monomials_up_to, parities_of
from koopsym.sos.compile.statement import Statement
from koopsym.sos.refutation.points import LIMITED_MEMORY, MANY_VARIABLES, Smooth, evaluate

CLOSE = 1e-5  # the share of a bound within which a value attains it

_RANDOM_STARTS, _RANDOM_STARTS_AMONG_MANY = 24, 2
_SIGN_PATTERNS = 6
_NEGLIGIBLE_WEIGHT = 1e-6
_CORRELATED = 0.5
_FEASIBLE = 1e-9
_PENALTIES = (1e2, 1e2, 1e3, 1e3, 1e4, 1e4, 1e5, 1e6)  # of the augmented Lagrangian, round by round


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
            self.smooth = Smooth([poly, *inequalities, *equalities], sizes)
        self._above, self._on = slice(1, 1 + len(inequalities)), slice(1 + len(inequalities), None)
        self._found: dict[bytes, Minimiser | None] = {}

    def ends(self, moments: Mapping[int, float], scattered: bool = True) -> Iterator[Minimiser]:
        """Where each search ends in the region: from the `moments`, and then from `scattered` points."""
        count = len(self.sizes)
        starts = [*_atoms(moments, self.sizes), *_spread(moments, self.sizes)]
        if scattered:
            number = _RANDOM_STARTS if count <= MANY_VARIABLES else _RANDOM_STARTS_AMONG_MANY
            starts += list(np.random.default_rng(0).normal(size=(number, count)))
        for start in starts:
            if start.tobytes() not in self._found:
                self._found[start.tobytes()] = self._descend(start)
            if (end := self._found[start.tobytes()]) is not None:
                yield end

    def minimisers(
        self, moments: Mapping[int, float], bound: float, share: float, doubt: float = 0.0
    ) -> list[Minimiser]:
        """The distinct ends within `share` of the lowest end, and of `bound` give or take `doubt`."""
        ends = sorted(self.ends(moments), key=lambda end: end.value)
        # Beside large coefficients the solver's bound is far less accurate than the values of the ends.
        error, tie = (max(share * abs(bound), floor * self.smooth.units[0]) for floor in (1e-9, 1e-13))
        distinct: list[Minimiser] = []
        for end in ends:
            is_lowest = abs(end.value - bound) <= max(error, doubt) and end.value - ends[0].value <= tie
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
        level = max(first.value, second.value) + 1e-14 * self.smooth.units[0]
        between = (a + share * (b - a) for share in (0.382, 0.5, 0.707))
        return all(self._is_feasible(x) and self._value(x) <= level for x in between)

    def _is_feasible(self, x: np.ndarray) -> bool:
        values = self.smooth.values(x)
        return bool((values[self._above] > -_FEASIBLE).all() and (np.abs(values[self._on]) < _FEASIBLE).all())

    def _value(self, x: np.ndarray) -> float:
        return float(evaluate(self.poly, [exact(v) for v in (x * self.sizes).tolist()]))

    def _descend(self, start: np.ndarray) -> Minimiser | None:
        with np.errstate(all="ignore"):
            method = self._by_sqp if len(start) <= MANY_VARIABLES else self._by_multipliers
            end = method(start) if len(start) else start
            # At a singular point of the region a search may leave a start that was right.
            places = [x for x in (end, start) if np.abs(x).max(initial=0) < 1e6 and self._is_feasible(x)]
        if not places:
            return None
        found = Minimiser(zip(self.poly.ring.symbols, (places[0] * self.sizes).tolist(), strict=True))
        found.value = self._value(places[0])
        return found

    def _by_sqp(self, start: np.ndarray) -> np.ndarray:
        from scipy.optimize import minimize

        def part(rows: int | slice) -> dict[str, object]:
            return {
                "fun": lambda x: self.smooth.values(x)[rows],
                "jac": lambda x: self.smooth.jacobian(x)[rows],
            }

        on = slice(self._on.start, self._on.start + len(start))  # SLSQP takes no more equations than that
        kinds = (("ineq", self._above), ("eq", on))
        constraints = [{"type": kind, **part(rows)} for kind, rows in kinds if self.smooth.units[rows].size]
        return minimize(
            x0=start, method="SLSQP", constraints=constraints, options={"ftol": 1e-15}, **part(0)
        ).x

    def _by_multipliers(self, x: np.ndarray) -> np.ndarray:
        """The augmented Lagrangian method, whose steps take time in proportion to the number of terms."""
        from scipy.optimize import minimize

        def updated(values: np.ndarray, prices: np.ndarray, penalty: float) -> np.ndarray:
            prices = prices + penalty * values
            prices[0], prices[self._above] = 1, np.minimum(prices[self._above], 0)
            return prices

        def lagrangian(x: np.ndarray, prices: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
            weights = updated(values := self.smooth.values(x), prices, penalty)
            excess = (weights - prices)[1:] @ (weights + prices)[1:] / (2 * penalty)
            return values[0] + excess, self.smooth.gradient(x, weights)

        prices = np.zeros(len(self.smooth.units))
        for penalty in _PENALTIES:
            x = minimize(lagrangian, x, (prices, penalty), "L-BFGS-B", jac=True, options=LIMITED_MEMORY).x
            earlier, prices = prices, updated(self.smooth.values(x), prices, penalty)
            if not np.abs(prices - earlier)[1:].max(initial=0) > penalty * _FEASIBLE:
                break
        return x


def moments_of(duals: Mapping[tuple[int, int], float], number: int, statement: Statement) -> dict[int, float]:
    """The duals of identity `number`, with mass 1. Those that a sign symmetry removed are zero."""
    if not (mass := duals.get((number, 0), 0)) > 0:
        return {}
    identity = statement.identities[number]
    parities = parities_of(identity, len(statement.variables))
    moments = {key: value / mass for (owner, key), value in duals.items() if owner == number}
    with suppress(LimitError):
        used = variables_of(key for polynomial in identity.polynomials() for key in polynomial)
        moments.update(
            (key, 0.0) for key in monomials_up_to(identity.degree or 0, used) if parities.kind(key)
        )
    return moments


def _spread(moments: Mapping[int, float], sizes: np.ndarray) -> list[np.ndarray]:
    """Points a standard deviation from the mean, with signs that follow the correlations.

    They need only the moments that sparse bases give, and are the atoms if each variable takes two values.
    """
    shifts = [1 << 8 * index for index in range(len(sizes))]
    means, squares = (np.array([moments.get(power * shift, 0.0) for shift in shifts]) for power in (1, 2))
    deviations = np.sqrt(np.maximum(squares - means**2, 0))
    deviations[deviations**2 < _NEGLIGIBLE_WEIGHT * sizes**2] = 0
    links: list[dict[int, float]] = [{} for _ in shifts]
    for key, value in moments.items():
        if key.bit_count() == 2 and [power for _, power in factors(key)] == [1, 1]:
            (i, _), (j, _) = factors(key)
            covariance = value - means[i] * means[j]
            if abs(covariance) > _CORRELATED * deviations[i] * deviations[j] > 0:
                links[i][j] = links[j][i] = np.sign(covariance)
    signs, roots = np.zeros(len(shifts)), np.arange(len(shifts))
    for root in range(len(shifts)):
        stack = [] if signs[root] else [(root, 1.0)]
        while stack:
            index, sign = stack.pop()
            if not signs[index]:
                signs[index], roots[index] = sign, root
                stack += [(other, sign * link) for other, link in links[index].items()]
    flips = np.random.default_rng(0).choice([-1, 1], size=(_SIGN_PATTERNS // 2, len(shifts)))[:, roots]
    steps = flips * signs * deviations
    return [(means + side * step) / sizes for step in steps for side in (1, -1)] if moments else []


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
        # The reductions and sparse bases leave some moments undetermined.
        with suppress(KeyError, LimitError, np.linalg.LinAlgError):
            basis = monomials_up_to(order, (1 << count) - 1)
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
