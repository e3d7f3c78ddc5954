"""A near-minimax polynomial for one term, with a bound on its error that the verifier accepts."""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import arb

from koopsym.approximation import settings
from koopsym.certificate.equations import Approximation
from koopsym.certificate.equations.approximations import MAX_ARGUMENTS, MAX_ORDER
from koopsym.certificate.equations.remainders import Ranges
from koopsym.certificate.equations.terms import Term, split
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Monomial, Poly, ring_of
from koopsym.polynomials.balls import PRECISION, Evaluator
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate_monomials, numeric_function
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import ceil_significant, round_significant
from koopsym.precision import working_precision
from koopsym.systems import System


class SampledTerm:
    """The function of `term` on a grid in the box. Errors are divided by `weight`, their bound's shape.

    For a remainder of an order k above 1, the derivative of order k − 1 is sampled, and its fit integrated.
    """

    def __init__(self, system: System, term: Term, box: Ranges, flat: bool) -> None:
        self.term, self.function, self.ring = term, split(system).functions[term], ring_of(system.states)
        self.symbols, self.count = tuple(system.states[j] for j in term.states), len(term.states)
        if self.count > MAX_ARGUMENTS:
            raise LimitError(
                f"{readable(self.function)} depends on {self.count} states, and the limit for one term is "
                f"{MAX_ARGUMENTS}; simplify it, or choose states in which it needs fewer"
            )
        self.box, self.place = tuple(box[j] for j in term.states), (term.column, term.direction)
        reach = np.abs(np.array(box, dtype=float)).max(axis=1)
        self.units, self.multiplier = reach[list(term.states)], float(np.prod(reach ** np.array(term.factor)))
        self.original, self.order = self.function, int(term.is_drift)
        self.start: list[sp.Rational] = []
        if flat and self.count == 1:
            self.start, self.function = _exact_start(self.function, self.symbols[0], term)
            self.order = len(self.start)
        self.anchored, self.lowered = self.order > 0, max(self.order - 1, 0)
        self.multiplier *= float(np.prod(self.units)) ** self.lowered / math.factorial(self.order)
        with working_precision(PRECISION):
            jet = Evaluator(self.function, self.symbols).jet([arb(0)] * self.count)
        # The value and the slopes at the origin, in the order of `monomials`.
        self.tangent = np.array(
            [float(jet.value), *(float(jet.axes.get(j, (0,))[0]) for j in range(self.count))]
        )
        points = _grid(np.array(self.box, dtype=float))
        with np.errstate(all="ignore"):
            self.values = numeric_function([self.function], self.symbols)(points)[:, 0]
        if not (np.abs(self.values) < settings.LARGEST_VALUE).all():
            raise InputError(f"{readable(self.original)} is too large on the box; give a smaller box")
        self.points = points / self.units
        self.weight = np.abs(self.points).sum(axis=1) if self.anchored else np.ones(len(points))
        self.curved = (self.values - self.tangent[0] - points @ self.tangent[1:]) / self.weight
        self.values = (self.values - self.tangent[0] * self.anchored) / self.weight
        self.size = float(np.abs(self.values).max()) * self.multiplier

    def approximation(self, highest_degree: int, tolerance: float) -> Approximation:
        """The polynomial of the lowest degree whose error in the field is within `tolerance`, or the best."""
        slack = settings.BOUND_SLACK[self.count] * np.abs(self.curved).max()
        slack += np.dot(settings.LEAST_SLACK, [self.size / self.multiplier, 1])
        tolerance = max(tolerance / self.multiplier, slack)
        # An even degree costs a Gram matrix as much as the next odd one, and a cubic costs little.
        for total in [*range(settings.MODEL_DEGREES[-1], highest_degree, 2), highest_degree]:
            degree = self._degree(total)
            fitted, error = self._fit(degree, self._tangent_terms(degree), 1)
            if error <= tolerance:
                break
        # The true linearisation is kept unless the fit is so coarse that the bound matters more.
        fixed = self._tangent_terms(degree) if error <= settings.COARSE_FIT * tolerance else {}
        fitted, error = self._fit(degree, fixed, settings.LAWSON_ROUNDS)
        unit = settings.COEFFICIENT_NOISE * max(error, slack) / max(len(fitted), 1)
        terms = fixed | {powers: self._rounded(powers, value, unit) for powers, value in fitted.items()}
        error = float(np.abs(self._residual(terms)).max())
        poly = self.ring.from_dict({self._placed(powers): to_coefficient(c) for powers, c in terms.items()})
        for index, value in enumerate(reversed(self.start)):
            poly = (_integral(poly, self.term.states[0]) if index else poly) + to_coefficient(value)
        sizes = (error + slack) / (self.units if self.anchored else np.ones(1)) / math.factorial(self.order)
        for spare in settings.BOUND_SPARES:
            bounds = tuple(ceil_significant(spare * size, 2) for size in sizes.tolist())
            approximation = Approximation(self.term, poly, bounds, self.order)
            if approximation.holds(self.original, self.box):
                return approximation
        raise InputError(f"{readable(self.original)} varies too fast on the box; give a smaller box")

    def relative_error(self, highest_degree: int) -> float:
        """About the error of the best polynomial, as a share of the function's size."""
        degree = self._degree(highest_degree)
        return self._fit(degree, self._tangent_terms(degree), 1)[1] / (np.abs(self.values).max() or 1)

    def _degree(self, in_field: int) -> int:
        """The degree of a polynomial that gives F or G·x the degree `in_field`."""
        return max(
            in_field - sum(self.term.factor) - (self.term.column > 0) - self.lowered, int(self.anchored)
        )

    def _tangent_terms(self, degree: int) -> dict[Monomial, sp.Rational]:
        """The terms that decide the field's linearisation."""
        known = zip(monomials(self.count, min(degree, 1)), self.tangent, strict=False)
        sizes = np.concatenate([[1], self.units]) * self.multiplier
        return {
            powers: round_significant(
                value * (abs(value) * size > settings.ROUNDING_ERROR * self.size), settings.TANGENT_DIGITS
            )
            for (powers, value), size in zip(known, sizes, strict=False)
            if sum(powers) == self.anchored
        }

    def _columns(self, exponents: Sequence[Monomial]) -> np.ndarray:
        return evaluate_monomials(exponents, self.points) / self.weight[:, None]

    def _residual(self, terms: dict[Monomial, sp.Rational]) -> np.ndarray:
        scaled = [float(value) * np.prod(self.units ** np.array(powers)) for powers, value in terms.items()]
        return self.values - self._columns(list(terms)) @ np.array(scaled)

    def _fit(
        self, degree: int, fixed: dict[Monomial, sp.Rational], rounds: int
    ) -> tuple[dict[Monomial, float], float]:
        """The other coefficients, in the box's units, and the error. Lawson's rounds approach the minimax."""
        free = [m for m in monomials(self.count, degree, int(self.anchored)) if m not in fixed]
        columns, target = self._columns(free), self._residual(fixed)
        emphasis, best, least = np.ones(len(target)), np.zeros(len(free)), float(np.abs(target).max())
        for _ in range(rounds if free and least else 0):
            root = np.sqrt(emphasis / emphasis.max())
            solution = np.linalg.lstsq(columns * root[:, None], target * root, rcond=None)[0]
            errors = np.abs(target - columns @ solution)
            if errors.max() < least:
                best, least = solution, float(errors.max())
            emphasis *= errors / (errors.max() or 1) + settings.LAWSON_FLOOR
        return dict(zip(free, best.tolist(), strict=True)), least

    def _rounded(self, powers: Monomial, value: float, unit: float) -> sp.Rational:
        """The shortest coefficient in the user's units that moves the polynomial by at most about `unit`."""
        if abs(value) <= unit:
            return sp.S.Zero
        digits = math.ceil(math.log10(abs(value) / unit)) + 1
        return round_significant(value / np.prod(self.units ** np.array(powers)), digits)

    def _placed(self, powers: Monomial) -> Monomial:
        by_state = dict(zip(self.term.states, powers, strict=True))
        return tuple(by_state.get(j, 0) for j in range(self.ring.ngens))


def _exact_start(g: sp.Expr, x: sp.Symbol, term: Term) -> tuple[list[sp.Rational], sp.Expr]:
    """The derivatives at 0 that a flat field's model keeps exactly, and the last one as a function.

    They end before one that is irrational, or that gives the field a term of degree 3 or more.
    """
    values: list[sp.Rational] = []
    last = g
    while len(values) < MAX_ORDER:
        value = sp.S.Zero if term.is_drift and not values else g.xreplace({x: sp.S.Zero})
        if not value.is_Rational or (value and len(values) + sum(term.factor) + (term.column > 0) > 2):
            break
        values, last, g = [*values, value], g, g.diff(x)
    return values, last


def _integral(poly: Poly, axis: int) -> Poly:
    raised = poly * poly.ring.gens[axis]
    return poly.ring.from_dict({powers: value / powers[axis] for powers, value in raised.items()})


def _grid(box: np.ndarray) -> np.ndarray:
    """Points that crowd towards the faces, where a fit errs most, and line the axes next to the origin."""
    if not len(box):
        return np.zeros((1, 0))
    count = settings.GRID_POINTS[len(box)]
    shares = np.sin(np.pi / 2 * np.arange(1, count + 1) / count)
    axes = [np.concatenate([low * shares, [0], high * shares]) for low, high in box]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(box))
    nearer = np.geomspace(settings.NEAREST_POINT, shares[0], settings.NEAR_POINTS)
    near = [np.diag(ends) * share for ends in box.T for share in nearer]
    return np.concatenate([points[points.any(axis=1)], *near])
