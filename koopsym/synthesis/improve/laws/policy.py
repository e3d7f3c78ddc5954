"""Policy iteration on simulated paths: fit the law's value, then fit a law to the improved policy."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from koopsym.certificate.estimates.costs import Runs, Simulator
from koopsym.certificate.estimates.feedback import clipped
from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.laws.least_squares import LeastSquares, Restrictions
from koopsym.synthesis.settings import NOISE, TINY

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Laws:
    """The laws whose coefficient k belongs to the monomial `terms[k]` in the input `inputs[k]`."""

    terms: tuple[Monomial, ...]
    inputs: np.ndarray
    count: int

    @property
    def orders(self) -> np.ndarray:
        """The degree of each term."""
        return np.array([sum(term) for term in self.terms])

    def columns(self, points: np.ndarray) -> np.ndarray:
        """Each term at the `points`."""
        return evaluate_monomials(self.terms, points)

    def apply(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The law's inputs at the `points`."""
        used = np.flatnonzero(coefficients)
        placing = coefficients[used, None] * (self.inputs[used, None] == np.arange(self.count))
        return evaluate_monomials([self.terms[index] for index in used], points) @ placing

    def of_polys(self, polys: list[Poly]) -> np.ndarray:
        """The coefficients of a law that is given exactly."""
        return np.array([float(polys[j].get(t, 0)) for t, j in zip(self.terms, self.inputs, strict=True)])

    def of_gain(self, gain: np.ndarray) -> np.ndarray:
        """The coefficients of a linear law."""
        return (gain[self.inputs] * self.terms).sum(axis=1) * (self.orders == 1)


class Policy:
    """Lowers the simulated cost among `laws`, with value functions that are made of the `value_terms`."""

    def __init__(self, simulator: Simulator, laws: Laws, value_terms: list[Monomial], known: Runs) -> None:
        self._simulator, self._laws, self._value_terms = simulator, laws, value_terms
        self._reference = np.nan_to_num(known.costs, nan=np.nanmax([0, *known.costs])) + TINY
        self._weigh(self._reference)

    def _weigh(self, costs: np.ndarray) -> None:
        relative = settings.RELATIVE_WEIGHT / (costs + settings.RELATIVE_FLOOR * costs.mean())
        weights = 1 / costs.mean() + relative
        self._weights = weights / (weights @ costs)

    def feedback(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The inputs that are applied."""
        statement, inputs = self._simulator.statement, self._laws.apply(coefficients, points)
        return clipped(inputs, statement.clip_bounds) if statement.saturate else inputs

    def run(self, coefficients: np.ndarray) -> Runs:
        """The paths under a law."""
        return self._simulator.run(partial(self.feedback, coefficients), reach=settings.ESCAPE_REACH)

    def score(self, runs: Runs) -> float:
        """The weighted mean cost, which is about 1 for a good law."""
        worst = settings.ESCAPE_COST * np.maximum(self._reference, self._reference.mean())
        return float(self._weights @ np.fmin(runs.costs, worst))

    def improved(self, starts: list[np.ndarray], restrictions: Restrictions) -> LeastSquares | None:
        """The cost as a quadratic in the law, about the best law found from the best of the `starts`."""
        law, runs = min(((law, self.run(law)) for law in starts), key=lambda pair: self.score(pair[1]))
        fit = None
        for _ in range(settings.POLICY_ROUNDS):
            if np.isfinite(runs.costs).mean() < settings.LEAST_SETTLED:
                return None
            self._weigh(np.fmax(np.fmin(runs.costs, self._reference), TINY))
            fit, score = self._improvement(law, runs, restrictions), self.score(runs)
            if (target := fit.solve()) is None:
                return None
            log.debug("a law of mean cost %.6g", runs.costs.mean())
            if not restrictions.allow(law):
                law, runs = target, self.run(target)
                continue
            if fit.loss(law) - fit.loss(target) < settings.POLICY_SETTLED:
                return fit
            for step in settings.POLICY_STEPS:
                trial = law + step * (target - law)
                if (lower := self.score(tried := self.run(trial))) < score:
                    law, runs = trial, tried
                    break
            if lower > score * (1 - settings.POLICY_SETTLED):
                break
        # The fitted value promises more than simulation bears out, so the law that was run is the centre.
        return replace(fit, centre=law) if fit and restrictions.allow(law) else None

    def _improvement(self, law: np.ndarray, runs: Runs, restrictions: Restrictions) -> LeastSquares:
        """Going from u to w adds ∫ |w − u*|² − |u − u*|² dt in R's norm, with u* = −R⁻¹Gᵀ∇V/2."""
        simulator, laws = self._simulator, self._laws
        shares = simulator.durations[:, None] * self._weights
        shares[0] /= 2
        kept = np.isfinite(runs.to_go) & (shares * runs.rates > settings.NEGLIGIBLE_COST / len(self._weights))
        kept[0] = np.isfinite(runs.costs)
        (x, u, rates, to_go), shares = (part[kept] for part in runs), shares[kept]
        drift = simulator.plant.rhs(x, 0 * u)
        gains = [simulator.plant.rhs(x, 0 * u + unit) - drift for unit in np.diag(np.abs(u).max(axis=0) + 1)]
        G = np.stack(gains, axis=-1) / (np.abs(u).max(axis=0) + 1)
        slope = self._value_slope(x, drift + (G @ u[..., None])[..., 0], rates, to_go, shares)
        best = -np.linalg.solve(simulator.R, (slope[:, None] @ G)[:, 0].T).T / 2
        # Where an input is clipped and should stay so, the law makes no difference.
        is_held = (np.abs(laws.apply(law, x) - u) > NOISE * np.abs(u)) & ((best - u) * u > 0)
        roots = np.sqrt(shares[:, None] * np.where(is_held, settings.CLIPPED_WEIGHT, 1))
        columns = laws.columns(x) * roots[:, laws.inputs]
        wanted = np.where(is_held, laws.apply(law, x), best) * roots
        form = columns.T @ columns * simulator.R[np.ix_(laws.inputs, laws.inputs)]
        pull = (columns * (wanted @ simulator.R)[:, laws.inputs]).sum(axis=0)
        return LeastSquares.of(form, pull, laws.orders, restrictions)

    def _value_slope(
        self, x: np.ndarray, velocity: np.ndarray, rates: np.ndarray, to_go: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """∇V at `x`, for the V that best fits both the costs to go and V̇ = −ℓ."""
        terms, sizes = np.array(self._value_terms), self._simulator.sizes
        every = monomials(len(sizes), terms.sum(axis=1).max())
        values, place = evaluate_monomials(every, x / sizes), {term: i for i, term in enumerate(every)}

        def derivatives(index: int) -> np.ndarray:
            lowered = np.maximum(terms - np.eye(len(sizes), dtype=int)[index], 0).tolist()
            return values[:, [place[tuple(term)] for term in lowered]] * (terms[:, index] / sizes[index])

        speed = (shares @ rates) / (shares @ to_go) / 2
        along = sum(derivatives(index) * velocity[:, [index]] for index in range(len(sizes)))
        rows = np.vstack([along, speed * values[:, [place[term] for term in self._value_terms]]])
        weights = np.tile(np.sqrt(shares), 2)
        rows *= weights[:, None]
        norms = np.linalg.norm(rows, axis=0) + TINY
        wanted = np.r_[-rates, speed * to_go] * weights
        found = scipy.linalg.lstsq(rows / norms, wanted, cond=NOISE, lapack_driver="gelsy")[0] / norms
        return np.column_stack([derivatives(index) @ found for index in range(len(sizes))])
