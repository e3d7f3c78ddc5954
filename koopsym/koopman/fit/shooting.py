"""Multiple shooting: the coefficients, and the start of each run, that make free runs follow a log."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Batch, chains
from koopsym.koopman.equations.runs import accumulated, cut_into_runs, free_run, has_escaped, transitions
from koopsym.koopman.equations.streaming import triangle
from koopsym.koopman.equations.terms import Field, evaluate

_SETTLED = 0.004  # the fall in the error that is worth another iteration
_NEGLIGIBLE = 1e-3  # of a state's spread


@dataclass(frozen=True, eq=False)
class Shot:
    """Free runs of `field` from `starts`: each state's root-mean-square error, and one `size` for all.

    `free` marks the coefficients that were fitted to the runs.
    """

    field: Field
    free: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    errors: np.ndarray
    size: float


@dataclass(frozen=True, eq=False)
class Shooting:
    """The `runs` of a log that suit the field `guide`, with each state's `spread` and measurement `noise`.

    A start may move from its measured value, which counts `trust` times as much as any other sample.
    No state should be followed worse than its `baseline` error for the sake of another.
    """

    guide: Field
    runs: Batch
    spread: np.ndarray
    noise: np.ndarray
    trust: np.ndarray
    baseline: np.ndarray | float = np.inf

    @classmethod
    def of(cls, experiment: Experiment, field: Field) -> "Shooting":
        """The runs that suit `field`."""
        runs, pairs = cut_into_runs(experiment, field), next(experiment.batches())
        single = free_run(field.sparse(), replace(pairs, continues=np.zeros(len(pairs), dtype=bool)))
        misses = np.where(has_escaped(single, field), 0, pairs.y - single)
        # A sample's noise enters the pairs before and after it with opposite signs. A disturbance does not.
        shared = (misses[:, 1:] * misses[:, :-1])[:, pairs.continues[1:]].sum(axis=1)
        noise = np.sqrt(np.maximum(-shared / max(pairs.continues.sum(), 1), 0))
        spread = (experiment.frame.centred(runs.y) if field.angles else runs.y).std(axis=1)
        plain = cls(field, runs, spread + 1e-12, noise, np.ones(len(noise)))
        if experiment.data.preparation.cutoff or experiment.data.preparation.rates:
            return plain
        # Misses beyond the noise are slow, so many samples together say no more than the first alone.
        beyond = plain.fitted(field, iterations=1).errors / (noise + 1e-12)
        return replace(plain, trust=np.clip(beyond, 1, 3) ** 3)

    @cached_property
    def first(self) -> np.ndarray:
        """The first pair of each run."""
        return chains(self.runs.continues)[0]

    def excess(self, shot: Shot) -> np.ndarray:
        """Each state's error beyond the noise, relative to its spread."""
        return np.sqrt(np.maximum(shot.errors**2 - 1.2 * self.noise**2, 0)) / self.spread

    def shot(self, field: Field, starts: np.ndarray | None = None) -> Shot:
        """The runs of `field`, by default from the measured starts."""
        x, measured = self.runs.x.copy(), self.runs.x[:, self.first]
        x[:, self.first] = starts = measured if starts is None else starts
        ends = free_run(field.sparse(), replace(self.runs, x=x), 0.7)
        # A run that leaves the data counts as far off, but does not hide how the others fare.
        misses = np.clip(np.nan_to_num(ends - self.runs.y, nan=2), -2, 2)
        squares = (misses**2).sum(axis=1) + self.trust**2 * ((starts - measured) ** 2).sum(axis=1)
        errors = np.sqrt(squares / len(self.runs) + (_NEGLIGIBLE * self.spread) ** 2)
        # A geometric mean, which no choice of units favours.
        size = np.exp(np.mean(np.log(errors) + self._penalty(errors) / 2))
        return Shot(field, np.zeros(field.coefficients.shape, dtype=bool), starts, ends, errors, float(size))

    def _penalty(self, errors: np.ndarray) -> np.ndarray:
        return np.log1p((errors / self.baseline) ** 8) * (len(errors) > 1)

    def fitted(self, field: Field, free: np.ndarray | None = None, iterations: int = 10) -> Shot:
        """The best runs that Gauss-Newton steps in the starts and in the `free` coefficients reach."""
        free = np.zeros(field.coefficients.shape, dtype=bool) if free is None else free
        best = self.shot(field)
        for _ in range(iterations):
            factor, start_moves = self.linearised(best, free)
            lengths = np.linalg.norm(factor[:, :-1], axis=0) + 1e-300
            step = np.linalg.lstsq(factor[:, :-1] / lengths, factor[:, -1], rcond=1e-8)[0] / lengths
            move, previous = (start_moves @ np.append(-step, 1)).T, best
            for share in (1, 0.25, 0.05):
                coefficients = previous.field.coefficients.copy()
                coefficients[free] += share * step
                trial = self.shot(field.having(coefficients), previous.starts + share * move)
                if trial.size < previous.size * (1 + 1e-3):
                    best = min(trial, previous, key=lambda shot: shot.size)
                    break
            if best.size > (1 - _SETTLED) * previous.size:
                break
        return replace(best, free=free)

    def best_delay(self, experiment: Experiment, field: Field, free: np.ndarray) -> tuple[int, Shot]:
        """The steps by which delaying the inputs helps the fit most, and that fit."""

        @cache
        def fit(lag: int) -> Shot:
            late = replace(
                self, runs=cut_into_runs(replace(experiment, lag=experiment.lag + lag), self.guide)
            )
            return late.fitted(field, free, 6 if field.sparse().is_linear else 1)

        lag = best_lag(lambda lag: fit(lag).size, experiment.chain_length) if experiment.data.inputs else 0
        return lag, fit(lag)

    @np.errstate(all="ignore")
    def linearised(self, shot: Shot, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares problem for a step in the `free` coefficients, with the starts eliminated.

        Returns its triangular factor, with the misses as last column, and each column's fit by the starts.
        """
        runs, n = self.runs, len(self.noise)
        is_near = (np.abs(shot.ends - runs.y) < 2).all(axis=0)
        ends = np.where(is_near, shot.ends, runs.y)
        before = np.roll(ends, 1, axis=1)
        before[:, self.first] = shot.starts
        midway = np.vstack([(before + ends) / 2, runs.inputs_at(np.array([0.5]))[0]])
        carried, response = transitions(shot.field.sparse(), midway, runs.dt)
        columns, rows = np.nonzero(free)
        slopes = np.zeros((len(runs), n, n + len(rows) + 1))
        values = evaluate(shot.field.terms, midway, shot.field.angles)
        slopes[:, :, n:-1] = response[:, :, rows] * values[columns].T[:, None]
        slopes[self.first, :, :n] = carried[self.first]
        accumulated(carried, slopes, runs)
        slopes[:, :, -1] = (runs.y - ends).T
        slopes[~is_near | ~(np.abs(slopes) < 1e12).all(axis=(1, 2))] = 0
        weights = np.sqrt(5 - 4 * np.exp(-self._penalty(shot.errors))) / shot.errors
        slopes *= weights[:, None]
        priors = np.zeros((len(self.first), *slopes.shape[1:]))
        priors[:, :, :n], priors[:, :, -1] = np.eye(n), (runs.x[:, self.first] - shot.starts).T
        priors *= (self.trust * weights)[:, None]
        normal = np.add.reduceat(slopes[:, :, :n].transpose(0, 2, 1) @ slopes, self.first)
        normal += priors[:, :, :n] @ priors
        moves = np.linalg.pinv(normal[:, :, :n], hermitian=True) @ normal[:, :, n:]
        whole = np.concatenate([slopes, priors])
        owners = np.append(np.cumsum(~runs.continues) - 1, np.arange(len(moves)))
        left = whole[:, :, n:] - whole[:, :, :n] @ moves[owners]
        return triangle(left.reshape(-1, left.shape[2])), moves


def best_lag(error: Callable[[int], float], chain_length: int) -> int:
    """The lag of least `error`, by doubling and then by halving the distance."""
    best, lag = 0, max(chain_length // 1024, 1) if error(1) > 0.98 * error(0) else 1
    while 4 * lag <= chain_length and error(lag) < 1.02 * error(best):
        best, lag = min(best, lag, key=error), 2 * lag
    for distance in (best // 2, best // 4, best // 8, best // 16):
        best = min(best, best - distance, best + distance, key=error)
    return best
