"""The cost as a quadratic in a law's coefficients, and the shortest law that it allows."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.optimize

from koopsym.synthesis.improve import settings
from koopsym.synthesis.rounding.digits import fewest_digits, short_floats
from koopsym.synthesis.settings import EPSILON, TINY


@dataclass(frozen=True)
class Restrictions:
    """`rows`·coefficients ≥ `floors`, in units of the room there is; each `held` value but NaN is fixed."""

    rows: np.ndarray
    floors: np.ndarray
    held: np.ndarray

    def allow(self, coefficients: np.ndarray) -> bool:
        """Whether a law meets them."""
        is_moved = np.abs(coefficients - self.held) > settings.HELD_TOLERANCE * np.abs(self.held)
        is_kept = self.rows @ coefficients >= self.floors - settings.RESTRICTION_SPARE
        return bool(is_kept.all() and not is_moved.any())


@dataclass(frozen=True)
class LeastSquares:
    """The relative cost of the coefficients θ, up to a constant: (θ − centre)ᵀ·form·(θ − centre)."""

    form: np.ndarray
    centre: np.ndarray
    orders: np.ndarray
    restrictions: Restrictions

    @classmethod
    def of(
        cls, form: np.ndarray, pull: np.ndarray, orders: np.ndarray, restrictions: Restrictions
    ) -> "LeastSquares":
        """From θᵀ·form·θ − 2·pull·θ."""
        form = form + np.diag(settings.RIDGE * np.diag(form) + TINY)
        return cls(form, scipy.linalg.cho_solve(scipy.linalg.cho_factor(form), pull), orders, restrictions)

    def loss(self, coefficients: np.ndarray | None) -> float:
        """The quadratic; infinite for no law."""
        if coefficients is None:
            return np.inf
        return float((coefficients - self.centre) @ self.form @ (coefficients - self.centre))

    def solve(self, used: np.ndarray | bool = True) -> np.ndarray | None:
        """The best law with only the `used` terms that meets the restrictions, if there is one."""
        limits = self.restrictions
        free, law = np.isnan(limits.held) & used, np.nan_to_num(limits.held)
        if not free.any():
            return law if limits.allow(law) else None
        root = np.linalg.cholesky(self.form[np.ix_(free, free)])
        law[free] = scipy.linalg.cho_solve((root, True), self.form[free] @ (self.centre - law))
        if (lack := limits.floors - limits.rows @ law).max(initial=0) <= 0:
            return law
        # The shortest step that makes up the lack is dual to a non-negative least squares problem.
        system = np.vstack([scipy.linalg.solve_triangular(root, limits.rows[:, free].T, lower=True), lack])
        system /= np.linalg.norm(system, axis=0) + TINY
        last = np.eye(len(system))[-1]
        try:
            residual = system @ scipy.optimize.nnls(system, last)[0] - last
        except RuntimeError:  # it has run out of iterations
            return None
        if residual[-1] > -EPSILON:
            return None
        law[free] -= scipy.linalg.solve_triangular(root.T, residual[:-1] / residual[-1])
        return law if limits.allow(law) else None

    def shortest(self, allowance: float, highest: int) -> np.ndarray | None:
        """A law of degree up to `highest` that gives up `allowance`: for degree, then terms, then digits."""
        if (least := self.loss(self.solve(self.orders <= highest))) == np.inf:
            return None
        losses = (self.loss(self.solve(self.orders <= order)) for order in range(1, highest + 1))
        order = next(order for order, loss in enumerate(losses, start=1) if loss <= least + allowance / 2)
        ranks = self._ranks(self.orders <= order)
        most, counts = least + settings.TERM_SLACK * allowance, range(ranks.max() + 1)
        count = bisect_left(counts, True, key=lambda n: self.loss(self.solve(ranks < n)) <= most)
        law = self.solve((ranks < count) & (self.orders <= order))
        assert law is not None

        def serves(rounded: np.ndarray) -> bool:
            return self.loss(rounded) <= least + allowance and self.restrictions.allow(rounded)

        return fewest_digits(partial(short_floats, law), serves, settings.LEAST_COST_DIGITS)

    def _ranks(self, used: np.ndarray) -> np.ndarray:
        """Each term's place by worth, found by dropping the cheapest in turn. Unused terms share the last."""
        left, ranks = list(np.flatnonzero(used)), np.full(len(used), used.sum())
        pull = self.form @ self.centre
        while left:
            sizes = np.sqrt(np.diag(self.form)[left])
            inverse = np.linalg.inv(self.form[np.ix_(left, left)] / np.outer(sizes, sizes))
            cheapest = left.pop(int(np.argmin((inverse @ (pull[left] / sizes)) ** 2 / np.diag(inverse))))
            ranks[cheapest] = len(left)
        return ranks
