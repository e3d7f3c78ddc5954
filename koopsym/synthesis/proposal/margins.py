"""The claims at sampled points of a region b ≤ 1, as margins that must be positive, with their gradients."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from koopsym.polynomials import Monomial
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.proposal.rays import Rays

NEAR = 1e-3
"""The share of a radius that counts as next to the equilibrium."""


@dataclass(frozen=True)
class Demands:
    """What a region and its law must meet. `box` and `room` have a (low, high) row per state and input.

    The fall of b is measured against `rate`·distance^`flatness`; that power is 0 unless the field has no
    linear part. `decay` is the rate that it must have next to the equilibrium.
    """

    box: np.ndarray
    room: np.ndarray
    saturate: bool
    decay: float
    rate: float
    flatness: int


@dataclass(frozen=True)
class Draft:
    """b = Σ `shape`·`terms`(z), and a law whose `gains` multiply the `law_terms`(x) of the `inputs`.

    Its region is b ≤ 1, or if `pinned` the unit ball of z, whatever b is.
    """

    terms: tuple[Monomial, ...]
    shape: np.ndarray
    law_terms: tuple[Monomial, ...]
    inputs: np.ndarray
    gains: np.ndarray
    balances: np.ndarray
    pace: float
    pinned: bool = False


def radii(draft: Draft, rays: Rays, start: np.ndarray | None = None) -> np.ndarray:
    """Where each ray meets b = 1, by Newton's method on the logarithms."""
    if draft.pinned:
        return np.ones(len(rays.units))
    series = _by_order(draft, rays.monomials(draft.terms)[0]).T[2:].copy()
    if len(series) == 1:
        return np.maximum(series[0], 1e-300) ** -0.5
    radius = np.ones(len(rays.units)) if start is None else start
    for _ in range(40):
        value, slope = series[-1], np.zeros(len(radius))
        for coefficients in series[-2::-1]:  # Horner's rule for b/r² and its derivative
            value, slope = value * radius + coefficients, slope * radius + value
        value = np.maximum(value, 1e-300)
        step = np.log(value * radius**2) / np.maximum(2 + radius * slope / value, 0.5)
        radius = radius * np.exp(-np.minimum(np.maximum(step, -0.7), 0.7 + 0.3 * np.abs(step)))
        if not np.abs(step).max(initial=0) > 1e-5:
            break
    return radius


class Margins:
    """The margins at the `shares` of each ray's `radius`. Arrays have the shape (rays, shares, ...)."""

    def __init__(self, demands: Demands, draft: Draft, rays: Rays, radius: np.ndarray, shares: np.ndarray):
        self.demands, self.draft, self.rays, self.radius = demands, draft, rays, radius
        self._distance = radius[:, None] * shares
        self.shares = np.broadcast_to(shares, self._distance.shape)
        values, slopes = rays.monomials(draft.terms)
        self._orders, self._law_orders = _orders(draft.terms), _orders(draft.law_terms)
        highest = [*(series.shape[1] for series in (rays.fields, rays.weights, rays.pushes, rays.errors))]
        highest += [*self._orders, *self._law_orders]
        self._powers = _powers(self._distance, max(highest) + 1)
        self.b = self._at(_by_order(draft, values)[..., None])[..., 0]
        self._gradient = self._at(_by_order(draft, slopes).transpose(0, 2, 1)[:, 1:])

        weights = self._at(rays.weights)
        self._a = weights[..., 0]
        self._law_values = evaluate_monomials(draft.law_terms, rays.directions)
        if len(draft.gains):
            placed = np.zeros((len(draft.gains), self._law_orders.max() + 1, weights.shape[-1]))
            placed[np.arange(len(placed)), self._law_orders, draft.inputs + 1] = draft.gains
            weights = weights + self._at(np.tensordot(self._law_values, placed, 1))
        at_rest = rays.weights[:, :1, 1:] / rays.weights[:, :1, :1]
        self.law = weights[..., 1:] / self._a[..., None] - at_rest
        applied = np.clip(self.law, *demands.room.T) if demands.saturate else self.law
        self._is_free = applied == self.law
        self._weights = np.concatenate([weights[..., :1], (applied + at_rest) * self._a[..., None]], axis=-1)

        self._fields = self._at(rays.fields).reshape(*weights.shape, -1)
        # The worst field within Young's bound, and each ball's two terms in it.
        self._worst = np.einsum("rsc,rscn->rsn", self._weights, self._fields)
        self._inflow = -np.einsum("rsn,rsn->rs", self._gradient, self._worst)
        balls, columns = len(draft.balances), weights.shape[-1]
        pushes = self._at(rays.pushes).reshape(*self.b.shape, balls, len(rays.to_z))
        errors = self._at(rays.errors).reshape(*self.b.shape, balls, columns, columns)
        self._errors = errors
        slopes = np.einsum("rsn,rskn->rsk", self._gradient, pushes)
        self._pulls = np.einsum("rskcd,rsd->rskc", errors, self._weights) / draft.balances[:, None]
        self.young = (
            draft.balances * slopes**2 / 2,
            np.einsum("rskc,rsc->rsk", self._pulls, self._weights) / 2,
        )
        self._inflow -= np.add(*self.young).sum(axis=-1)
        self._worst += np.einsum("rsk,rskn->rsn", draft.balances * slopes, pushes)

    def _at(self, series: np.ndarray) -> np.ndarray:
        return self._powers[..., : series.shape[1]] @ series

    @cached_property
    def scale(self) -> np.ndarray:
        """What the inflow is measured against."""
        return self._a * self.b * self.demands.rate * self.shares**self.demands.flatness

    @cached_property
    def _paced(self) -> np.ndarray:
        """The pace is asked for in full at the equilibrium, and not at all on the boundary."""
        return 2 * self.draft.pace / self.demands.rate * np.maximum(1 - self.shares**2, 0) ** 2

    def fall(self) -> np.ndarray:
        """How much faster b falls than it must."""
        needed = 2 * self.demands.decay / self.demands.rate * (self.shares <= NEAR)
        return self._inflow / self.scale - needed - self._paced

    @cached_property
    def limits(self) -> list[tuple[int, float]]:
        """Each input, with each limit that its law has to keep."""
        ends = [] if self.demands.saturate else enumerate(self.demands.room)
        return [(index, end) for index, pair in ends for end in pair if end and np.isfinite(end)]

    @cached_property
    def all(self) -> np.ndarray:
        """The fall, each input's distance from each limit, and that from the box, along the first axis."""
        with np.errstate(divide="ignore"):
            walls = np.where(self.rays.directions > 0, *self.demands.box.T[::-1]) / self.rays.directions
        inside = 1 - self._distance / np.abs(walls).min(axis=1, keepdims=True)
        return np.stack([self.fall(), *(1 - self.law[..., j] / end for j, end in self.limits), inside])

    @cached_property
    def stretch(self) -> np.ndarray:
        """The gradient of each ray's log-radius in the shape."""
        parts = self.rays.monomials(self.draft.terms)[0] * self.radius[:, None] ** self._orders
        return -parts / np.maximum(parts @ (self.draft.shape * self._orders), 0.1)[:, None]

    def jacobian(self, kind: int, ray: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Gradients of `all[kind]` at fixed points, in the shape, gains, log-balances and log-pace."""
        draft, at = self.draft, (ray, share)
        first, second = len(draft.shape), len(draft.shape) + len(draft.gains)
        rows, powers = np.zeros((len(ray), second + len(draft.balances) + 1)), self._powers[at]
        law = self._law_values[ray] * powers[:, self._law_orders]
        if kind == 0:
            values, slopes = self.rays.monomials(draft.terms)
            along = np.einsum("pn,pnk->pk", self._worst[at], slopes[ray]) * powers[:, self._orders - 1]
            relative = values[ray] * powers[:, self._orders] * (self._inflow[at] / self.b[at])[:, None]
            rows[:, :first] = -along - relative
            by_weight = -np.einsum("pn,pcn->pc", self._gradient[at], self._fields[at])
            by_weight -= self._pulls[at].sum(axis=1)
            rows[:, second:-1] = self.young[1][at] - self.young[0][at]
            rows[:, first:second] = (by_weight[:, 1:] * self._is_free[at])[:, draft.inputs] * law
            rows /= self.scale[at][:, None]
            rows[:, -1] = -self._paced[at]
        elif kind <= len(self.limits):
            index, end = self.limits[kind - 1]
            rows[:, first:second] = -law * (draft.inputs == index) / (end * self._a[at][:, None])
        return rows

    def bend(self, prices: np.ndarray) -> np.ndarray:
        """The part of the Hessian of −Σ `prices`·fall that is surely convex: in gains, balances and pace."""
        draft, weights = self.draft, prices / self.scale
        gains, logs = np.zeros((len(draft.gains),) * 2), np.tensordot(weights, np.add(*self.young), 2)
        if len(draft.balances) and len(draft.gains):
            at = np.nonzero(weights >= 1e-3 * weights.max())
            law = (
                self._law_values[at[0]]
                * self._powers[at][:, self._law_orders]
                * self._is_free[at][:, draft.inputs]
            )
            errors = np.einsum("p,k,pkcd->pcd", weights[at], 1 / draft.balances, self._errors[at])
            for index in np.unique(draft.inputs):
                own = draft.inputs == index
                gains[own] = law[:, own].T @ (law * errors[:, index + 1, draft.inputs + 1])
        own_terms = np.zeros((len(draft.shape),) * 2)
        return scipy.linalg.block_diag(own_terms, gains, np.diag([*logs, (prices * self._paced).sum()]))


@lru_cache(maxsize=64)
def _orders(terms: tuple[Monomial, ...]) -> np.ndarray:
    return np.array([sum(term) for term in terms], dtype=int)


def _by_order(draft: Draft, values: np.ndarray) -> np.ndarray:
    """The shape's terms summed by degree, along the last axis."""
    orders = _orders(draft.terms)
    placed = draft.shape[:, None] * (orders[:, None] == np.arange(orders.max() + 1))
    return (values.reshape(-1, len(orders)) @ placed).reshape(*values.shape[:-1], -1)


def _powers(base: np.ndarray, count: int) -> np.ndarray:
    powers = np.ones((count, *base.shape))
    for order in range(1, count):
        np.multiply(powers[order - 1], base, out=powers[order])
    return np.ascontiguousarray(np.moveaxis(powers, 0, -1))
