"""Whether data are free of noise, and if so whether a polynomial explains them exactly."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from koopsym.data.precision import rounding_step
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Hold
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.terms import Degrees
from koopsym.koopman.fit.degrees import Search, Trial
from koopsym.koopman.fit.residual import is_systematic

ACCURATE = 3e-4  # relative error in the rates at which an approximation stops raising its degree
ARITHMETIC = 1e-10  # relative error in the rates that floating point and a tight integrator leave
FINEST = 1e-11  # of a rate: the least change that floating point lets a fit resolve
INTEGRATOR = 2e-5  # what an ordinary integrator leaves, relative to the rates
_INTEGRATOR_PER_STEP = 1e-6  # or relative to the states
_COARSEST_ROUNDING = 3e-4  # of a state's range; anything coarser is a sensor's resolution, and so noise
_BLOCKS = 6
_HIGHEST_EXACT_DEGREE = 11


class Fit(StrEnum):
    """How the model relates to the data."""

    EXACT = "exact"  # a polynomial explains them down to the integrator's or the rounding error
    APPROXIMATE = "approximate"  # free of noise, but the polynomial only approximates them
    NOISY = "noisy"


@dataclass(frozen=True, eq=False)
class Probe:
    """The outcome of the search for a noise-free model, on a sample of the pairs."""

    experiment: Experiment
    trial: Trial
    fit: Fit


def probe(whole: Experiment, drift: int | None, seed: int) -> Probe:
    """The best noise-free explanation of the data, trying each way that the input may have varied."""
    largest = max(whole.size(Degrees(3, 0)), whole.size(Degrees(drift or 1, 0)))
    sample = whole.scattered(int(np.clip(12 * largest, 1200, max(4000, 3 * largest if drift else 0))), seed)
    best = _Prober(sample, drift).run()
    if whole.data.next_u is None:
        return best
    for hold in (Hold.SMOOTH, Hold.LINEAR):
        if best.fit is Fit.EXACT:
            break
        other, found = replace(sample, hold=hold), best.trial.regression
        error = best.experiment.error(found)
        if other.error(other.regress(found.terms, found.field, other.tolerance(found))) < 0.9 * error:
            rival = _Prober(other, drift).run()
            if rival.fit is not Fit.NOISY and other.error(rival.trial.regression) < error:
                best = rival
    return best


def rounding_floor(experiment: Experiment) -> np.ndarray:
    """The error in each state's rate that the rounding of the recorded numbers accounts for."""
    data = experiment.data
    n = len(data.states)
    steps = np.array([rounding_step(column) for column in data.y.T])
    steps[steps > _COARSEST_ROUNDING * np.ptp(data.bounds, axis=0)[:n]] = 0
    return steps / np.sqrt(6) / data.step / experiment.frame.scale[:n]


def _lower_error(_: Trial, richer: np.ndarray, poorer: np.ndarray) -> bool:
    return bool((richer.sum(axis=0) < 0.8 * poorer.sum(axis=0)).any())


@dataclass(frozen=True, eq=False)
class _Prober:
    experiment: Experiment
    drift: int | None

    @cached_property
    def search(self) -> Search:
        return Search(self.experiment, min(_BLOCKS, self.experiment.pairs), _lower_error, self.drift)

    @cached_property
    def floor(self) -> np.ndarray:
        return rounding_floor(self.experiment)

    def run(self) -> Probe:
        search, error = self.search, self.error
        current = search.climb(
            search.first(), lambda trial: self.is_settled(trial) or error(trial) < ACCURATE
        )
        if self.is_settled(current):
            return self.verdict(current, Fit.EXACT if self.ends_abruptly(current) else Fit.APPROXIMATE)
        trials = [
            search.trial(degrees, current)
            for degrees in search.richer(current.degrees, _HIGHEST_EXACT_DEGREE)
        ]
        best = min((trial for trial in trials if search.improves(trial, current)), key=error, default=None)
        gain = 1.0
        if best is not None:
            best = search.descend(search.refined(best))
            gain = error(current) / max(error(best), 1e-300)
            if self.is_settled(best) and self.ends_abruptly(best):
                return self.verdict(best, Fit.EXACT)
        # Any smooth field looks linear on a small enough range; only further degrees can tell.
        looks_linear = current.degrees[:2] == (1, 0) and gain > 10
        if self.is_integrator_error(current.regression) and self.ends_abruptly(current) and not looks_linear:
            return self.verdict(current, Fit.EXACT)
        is_misfit = gain > 1.3 or is_systematic(self.experiment, current.regression)
        return self.verdict(current, Fit.APPROXIMATE if is_misfit else Fit.NOISY)

    def verdict(self, trial: Trial, fit: Fit) -> Probe:
        # With dependent terms, other polynomials agree on the data and differ away from them.
        ambiguous = len(trial.regression.terms) < self.experiment.size(trial.degrees)
        return Probe(self.experiment, trial, Fit.APPROXIMATE if ambiguous and fit is Fit.EXACT else fit)

    def error(self, trial: Trial) -> float:
        return self.experiment.error(trial.regression)

    def is_settled(self, trial: Trial) -> bool:
        """Whether nothing but rounding is left to explain."""
        regression = trial.regression
        floor = np.clip(2 * self.floor, ARITHMETIC * regression.magnitude, 1e-2 * regression.magnitude)
        return bool((regression.residual <= floor)[self.experiment.fitted_rows].all())

    def is_integrator_error(self, regression: Regression) -> bool:
        per_step = np.minimum(
            _INTEGRATOR_PER_STEP / self.experiment.data.step, ACCURATE * regression.magnitude
        )
        allowed = np.maximum(np.maximum(INTEGRATOR * regression.magnitude, per_step), 2 * self.floor)
        return bool((regression.residual <= allowed)[self.experiment.fitted_rows].all())

    def ends_abruptly(self, trial: Trial) -> bool:
        """Whether the top degree cuts the error far more than the next term of a power series would.

        A series such as that of sin x also reaches the rounding error, but at a steady pace.
        """
        if self.drift:
            trial = replace(self.search, drift=None).descend(trial)
        drift, gain, harmonics = trial.degrees

        def error_within(degrees: Degrees) -> float:
            return (
                self.error(self.search.within(trial, degrees))
                if min(degrees.drift, degrees.harmonics) >= 0
                else 1.0
            )

        ladders = [[Degrees(drift - k, gain, harmonics) for k in (1, 3)]] * (drift > 1)
        ladders += [[Degrees(drift, gain - k, harmonics) for k in (1, 3)]] * (gain > 0)
        ladders += [[Degrees(drift, gain, harmonics - k) for k in (1, 3)]] * (harmonics > 1)
        return all(
            self.error(trial) * error_within(low) <= 0.05 * error_within(high) ** 2 for high, low in ladders
        )
