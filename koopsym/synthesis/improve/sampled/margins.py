"""The inequalities at sampled points of a sublevel set b ≤ 1, as margins that must be positive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.rings import to_coefficient
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.inequalities import Inequalities
from koopsym.synthesis.improve.sampled.rays import Monomials, Rays, monomials_of, weighted
from koopsym.synthesis.settings import TINY

Points = tuple[np.ndarray, np.ndarray]
"""The indices of some rays, and of a share on each."""


@dataclass(frozen=True)
class Demands:
    """The `inequalities`, and the `box` that a region must stay in, with a (low, high) row per state.

    The decrease of b is measured against `rate`·distance^`flatness`. That power is 0 unless the field has no
    linear part.
    """

    inequalities: Inequalities
    box: np.ndarray
    rate: float
    flatness: int = 0


@dataclass(frozen=True)
class Draft:
    """b = Σ `shape`·`terms`(z), and a law whose `gains` multiply the `law_terms`(x) in their `columns`.

    Its region is b ≤ 1, or on a `fixed_domain` the unit ball of z, whatever b is. A descent varies the shape,
    the gains, and the logarithms of the `balances` and of the `decay_margin`, in that order.
    """

    terms: tuple[Monomial, ...]
    shape: np.ndarray
    law_terms: tuple[Monomial, ...]
    columns: np.ndarray
    gains: np.ndarray
    balances: np.ndarray
    decay_margin: float
    fixed_domain: bool = False

    @cached_property
    def monomials(self) -> Monomials:
        """The `terms`."""
        return monomials_of(self.terms)

    @cached_property
    def law_monomials(self) -> Monomials:
        """The `law_terms`."""
        return monomials_of(self.law_terms)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The coefficients of b's gradient in z: a row per lowered term."""
        return self.monomials.derivatives(self.shape[:, None], len(self.terms[0]))[:, 0]

    def scaled(self, factor: float) -> "Draft":
        """With b times `factor`, and the balances that leave its inequalities the same."""
        return replace(self, shape=self.shape * factor, balances=self.balances / factor)

    def law_parts(self, base: Sequence[Poly]) -> list[Poly]:
        """The unknown part of each of the weights `base`, with its gains made exact."""
        parts = [weight.ring.zero for weight in base]
        for term, column, gain in zip(self.law_terms, self.columns, self.gains, strict=True):
            parts[column] = parts[column] + parts[column].ring.from_dict({term: to_coefficient(gain)})
        return parts


def radii(draft: Draft, rays: Rays, start: np.ndarray | None = None) -> np.ndarray:
    """Where each ray meets b = 1, by Newton's method on the logarithms."""
    if draft.fixed_domain:
        return np.ones(len(rays.units))
    series = _series(draft, rays).T[2:].copy()
    if len(series) == 1:
        return 1 / np.sqrt(np.maximum(series[0], TINY))
    radius = np.ones(len(rays.units)) if start is None else start
    for _ in range(settings.RADIUS_STEPS):
        value, slope = series[-1], np.zeros(len(radius))
        for coefficients in series[-2::-1]:  # Horner's rule for b/r² and its derivative
            value, slope = value * radius + coefficients, slope * radius + value
        value = np.maximum(value, TINY)
        step = np.log(value * radius**2) / np.maximum(2 + radius * slope / value, settings.LEAST_POWER)
        radius = radius * np.exp(-np.clip(step, -settings.RADIUS_STRIDE, settings.RADIUS_STRIDE))
        if not np.abs(step).max(initial=0) > settings.RADIUS_ACCURACY:
            break
    return radius


def stretch(draft: Draft, rays: Rays, radius: np.ndarray) -> np.ndarray:
    """The gradient in the shape of the logarithm of each ray's `radius`."""
    orders = draft.monomials.orders
    parts = rays.monomials(draft.monomials) * radius[:, None] ** orders
    return -parts / np.maximum(parts @ (draft.shape * orders), settings.LEAST_POWER)[:, None]


class Margins:
    """The margins at the `shares` of each ray's `radius`. `all` has the shape (kinds, rays, shares).

    The first kind is the least of the inequalities that vanish at the equilibrium, such as the decrease of b
    on each piece of a clipped law. Each other inequality is a kind, and the last is the room in the box.
    """

    def __init__(self, demands: Demands, draft: Draft, rays: Rays, radius: np.ndarray, shares: np.ndarray):
        self.demands, self.draft, self.rays, self.radius = demands, draft, rays, radius
        self._form = form = demands.inequalities
        self._distance, series = radius[:, None] * shares, rays.series(form.table)
        self.shares = np.broadcast_to(shares, self._distance.shape)
        self._orders, self._law_orders = draft.monomials.orders, draft.law_monomials.orders
        self._degree = max(self._orders.max(), self._law_orders.max(initial=0))
        self._powers = _powers(self._distance, 1 + max(series.shape[1], self._degree))
        self._coefficients = self._at(series)
        self._law_values = draft.law_monomials.at(rays.directions)
        self._quantities = self._evaluated()
        self.b = self._quantities[..., form.place["b"][0]]

        outputs = form.outputs(self._coefficients, self._quantities)
        self._sides, self._ab = outputs[..., : form.count], outputs[..., form.count]
        self._scale = self._ab * demands.rate * self.shares**demands.flatness
        # The decay margin is asked for in full at the equilibrium, and not at all on the boundary.
        self._decay = 2 * draft.decay_margin / demands.rate * np.maximum(1 - self.shares**2, 0) ** 2
        self._each = self._sides.copy()
        self._each[..., : form.vanishing] /= self._scale[..., None]
        if form.conditions.size:
            self._each[(outputs[..., form.count + 1 :] < 0) @ form.conditions] = settings.UNCONSTRAINED
        if form.is_local.any():
            self._each[(self.shares > settings.NEAR)[..., None] & form.is_local] = settings.UNCONSTRAINED
        self.decrease = self._each[..., : form.vanishing].min(axis=-1) - self._decay

    def _at(self, series: np.ndarray) -> np.ndarray:
        return self._powers[..., : series.shape[1]] @ series

    def _evaluated(self) -> np.ndarray:
        """The quantities of the inequalities at each point."""
        draft, place, orders = self.draft, self._form.place, 1 + self._degree
        series = np.zeros((len(self.radius), orders, len(self._form.quantities)))
        constants = np.concatenate([place["one"], place["balance"], place["reciprocal"]])
        series[:, 0, constants] = [1, *draft.balances, *1 / draft.balances]
        b, lower = _series(draft, self.rays), draft.monomials.lowered.lower
        series[:, : b.shape[1], place["b"][0]] = b
        gradient = _by_order(lower, self.rays.monomials(lower), draft.gradient @ self.rays.to_z)
        series[:, : b.shape[1] - 1, place["gradient"]] = gradient
        if len(draft.gains):
            law = _by_order(draft.law_monomials, self._law_values, self._gains)
            series[:, : law.shape[1], place["weight"]] = law
        return self._at(series)

    @property
    def _gains(self) -> np.ndarray:
        """With a column for each weight."""
        return self.draft.gains[:, None] * np.eye(len(self._form.place["weight"]))[self.draft.columns]

    @cached_property
    def all(self) -> np.ndarray:
        """Every kind of margin."""
        low, high = self.demands.box.T
        with np.errstate(divide="ignore"):
            walls = np.abs(np.where(self.rays.directions > 0, high, low) / self.rays.directions)
        inside = 1 - self._distance / walls.min(axis=1, keepdims=True)
        others = self._each[..., self._form.vanishing :].transpose(2, 0, 1)
        return np.concatenate([self.decrease[None], others, inside[None]])

    @cached_property
    def stretch(self) -> np.ndarray:
        """The gradient of each ray's log-radius in the shape."""
        return stretch(self.draft, self.rays, self.radius)

    def levels(self) -> np.ndarray:
        """For each kind, the least b at which it fails, interpolated along the rays; 0 if it does at once."""
        values, heights = np.nan_to_num(self.all, nan=-1), np.sqrt(self.b)
        before, after = values[..., :-1], values[..., 1:]
        roots = heights[:, :-1] + before / (before - after) * np.diff(heights)
        first = np.where((before > 0) & (after <= 0), roots**2, np.inf).min(axis=(1, 2))
        return np.where((values[..., 0] <= 0).any(axis=1), 0, first)

    def least(self, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The decrease if only these vanishing `sides` counted, and at each point the one that gives it."""
        return self._each[..., sides].min(axis=-1) - self._decay, sides[
            self._each[..., sides].argmin(axis=-1)
        ]

    def _selection(self, kinds: int | np.ndarray, at: Points, sides: np.ndarray | None = None) -> np.ndarray:
        """At each point, a row that picks the left side behind its kind of margin from the outputs."""
        form = self._form
        least = self._each[at][:, : form.vanishing].argmin(axis=1) if sides is None else sides
        return np.eye(form.owners.shape[1])[np.where(kinds, form.vanishing + kinds - 1, least)]

    def _mixture(self, kinds: int | np.ndarray, at: Points, sides: np.ndarray | None = None) -> np.ndarray:
        """At each point, the gradient of its kind of margin in the outputs. The box has none."""
        mixture, count = self._selection(kinds, at, sides), self._form.count
        is_quotient = np.broadcast_to(kinds == 0, len(mixture))
        mixture[:, count] = -(mixture[:, :count] * self._sides[at]).sum(axis=1) / self._ab[at] * is_quotient
        return mixture / np.where(is_quotient, self._scale[at], 1)[:, None]

    def _law_at(self, at: Points) -> np.ndarray:
        return self._law_values[at[0]] * self._powers[at][:, self._law_orders]

    def jacobian(self, kind: int, at: Points, sides: np.ndarray | None = None) -> np.ndarray:
        """Gradients of `all[kind]`, or of the given `sides`, in the draft's variables at fixed points."""
        form, draft, place = self._form, self.draft, self._form.place
        by = form.gradient(self._coefficients[at], self._quantities[at], self._mixture(kind, at, sides))
        (lower, terms, variables, powers, rests), distances = draft.monomials.lowered, self._powers[at]
        slopes = (by[:, place["gradient"]] @ self.rays.to_z.T)[:, variables] * powers
        slopes *= self.rays.monomials(lower)[at[0]][:, rests]
        along = np.add.reduceat(slopes, np.flatnonzero(np.diff(terms, prepend=-1)), axis=1)
        shape = along * distances[:, self._orders - 1]
        shape += by[:, place["b"]] * self.rays.monomials(draft.monomials)[at[0]] * distances[:, self._orders]
        gains = by[:, place["weight"][draft.columns]] * self._law_at(at)
        balances = by[:, place["balance"]] * draft.balances - by[:, place["reciprocal"]] / draft.balances
        return np.column_stack([shape, gains, balances, -self._decay[at] * (kind == 0)])

    def points(self, at: Points) -> np.ndarray:
        """In z."""
        return self.rays.units[at[0]] * self._distance[at][:, None]

    def slopes(self, kinds: np.ndarray, at: Points) -> tuple[np.ndarray, np.ndarray]:
        """At each point, its kind of margin's gradient in z, and in the log of its share alone."""
        form, draft, place, rays = self._form, self.draft, self._form.place, self.rays
        z, count = self.points(at), len(rays.to_z)
        x = z @ rays.to_x.T
        mixture, quantities = self._mixture(kinds, at), self._quantities[at]
        by = form.gradient(self._coefficients[at], quantities, mixture)
        in_x = form.table.gradient(x, form.table_weights(quantities, mixture))
        in_x += by[:, place["b"]] * quantities[:, place["gradient"]]
        law = draft.law_monomials
        in_x += weighted(law.lowered.lower.at(x), law.derivatives(self._gains, count), by[:, place["weight"]])
        walls = np.where(x > 0, *self.demands.box.T[::-1])
        in_x -= (
            (kinds == form.count - form.vanishing + 1)[:, None] * np.eye(count)[(x / walls).argmax(1)] / walls
        )
        lower = draft.monomials.lowered.lower
        hessian, along = lower.derivatives(draft.gradient, count), by[:, place["gradient"]] @ rays.to_z.T
        in_z = in_x @ rays.to_x + weighted(lower.lowered.lower.at(z), hessian, along)
        squares, asked = self.shares[at] ** 2, 2 * draft.decay_margin / self.demands.rate
        fading = 2 * asked * np.maximum(1 - squares, 0) * (2 * squares)
        return in_z, (kinds == 0) * (fading - self.demands.flatness * (self.decrease + self._decay)[at])

    @cached_property
    def everywhere(self) -> Points:
        """Every point."""
        rays, shares = np.indices(self.b.shape).reshape(2, -1)
        return rays, shares

    def _pull(self, weights: np.ndarray, quantities: np.ndarray, at: Points) -> np.ndarray:
        """At each point, the gradient in the quantities of −`weights` times the decrease's left side."""
        mixture = -self._selection(0, at) * weights[at][:, None]
        return self._form.gradient(self._coefficients[at], quantities, mixture)

    def imbalance(self, weights: float | np.ndarray = 1) -> np.ndarray:
        """The factor on each balance that makes the two terms of Young's bound equal, in a weighted sum."""
        at, weights = self.everywhere, np.broadcast_to(weights, self.b.shape)
        first, second = self._young(self._pull(weights, self._quantities[at], at))
        return np.sqrt((second + TINY) / (first + TINY))

    def _young(self, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, place, balances = gradients.sum(axis=0), self._form.place, self.draft.balances
        return total[place["balance"]] * balances, total[place["reciprocal"]] / balances

    def curvature(self, prices: np.ndarray) -> np.ndarray:
        """The convex part of the Hessian of −Σ `prices`·decrease: in the gains, balances and decay margin."""
        draft, place, weights = self.draft, self._form.place, prices / self._scale
        gains, logs = np.zeros((len(draft.gains),) * 2), np.zeros(len(draft.balances))
        if len(draft.balances):  # without errors the decrease is linear in the law
            dearest = np.argsort(prices, axis=None)[-settings.CURVING_POINTS :]
            rays, shares = np.unravel_index(dearest, prices.shape)
            weights *= prices.sum() / (prices[rays, shares].sum() + TINY)
            quantities, law = self._quantities[at := (rays, shares)], self._law_at(at)
            by = self._pull(weights, quantities, at)
            logs = np.add(*self._young(by))
            for column in np.unique(draft.columns):
                # It is quadratic in the weights, so a difference of gradients is exact.
                moved = quantities + np.eye(quantities.shape[1])[place["weight"][column]]
                own = draft.columns == column
                second = (self._pull(weights, moved, at) - by)[:, place["weight"][draft.columns]]
                gains[own] = law[:, own].T @ (law * second)
        others = np.diag([*logs, (prices * self._decay).sum()])
        return scipy.linalg.block_diag(np.zeros((len(draft.shape),) * 2), gains, others)


def _series(draft: Draft, rays: Rays) -> np.ndarray:
    """b's coefficients in the distance along each ray."""
    return _by_order(draft.monomials, rays.monomials(draft.monomials), draft.shape[:, None])[..., 0]


def _by_order(terms: Monomials, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The polynomials in the columns, each summed by degree: (points, degrees, polynomials)."""
    placed = (terms.orders[:, None] == np.arange(terms.orders.max() + 1))[..., None] * coefficients[:, None]
    return (values @ placed.reshape(len(placed), -1)).reshape(len(values), *placed.shape[1:])


def _powers(base: np.ndarray, count: int) -> np.ndarray:
    powers = np.ones((count, *base.shape))
    for order in range(1, count):
        np.multiply(powers[order - 1], base, out=powers[order])
    return np.ascontiguousarray(powers.transpose(1, 2, 0))
