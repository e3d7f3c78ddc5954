"""The refined fit in floating point: kept terms, their coefficients and their error bars."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.terms import Degrees, Field
from koopsym.koopman.fit.degrees import Trial
from koopsym.koopman.fit.excitation import require_independent_effect
from koopsym.koopman.fit.noise_free import Fit, Probe, probe, rounding_floor
from koopsym.koopman.fit.noisy import block_count, tune
from koopsym.koopman.fit.selection import penalties, select, significant_terms

_NOISE_FREE_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit to all the pairs of `experiment`. Arrays have a row per term of `regression`, a column per state.

    `errors` are standard errors on noisy data, and otherwise the size of change that the data can resolve.
    """

    fit: Fit
    degrees: Degrees
    experiment: Experiment
    regression: Regression
    kept: np.ndarray
    coefficients: np.ndarray
    errors: np.ndarray
    condition: float
    is_correlated: bool = False
    dependent_terms: int = 0
    degree_was_given: bool = False

    @property
    def field(self) -> Field:
        """The fitted field, with its constant."""
        return self.experiment.with_kinematics(Field(self.regression.terms, self.coefficients)).sparse()


def estimate(whole: Experiment, drift: int | None, seed: int) -> Estimate:
    """The refined fit, with the degree of F fixed at `drift` or chosen."""
    logging.getLogger(__name__).info("fitting the generator to %s pairs", f"{whole.pairs:,}")
    found = probe(whole, drift, seed)
    noise_free = found.fit is not Fit.NOISY and not whole.data.preparation.cutoff
    return (_noise_free(whole, found) if noise_free else None) or _noisy(whole, found.trial, drift)


def _noise_free(whole: Experiment, found: Probe) -> Estimate | None:
    """Terms from the sample, coefficients from all pairs; None if those belie the sample."""
    sample, dense = found.experiment, found.trial.regression
    penalty = penalties(dense.terms, len(sample.fitted_rows))
    kept = np.zeros(dense.coefficients.shape, dtype=bool)
    resolution = _resolution(sample, dense, found.fit)
    for row in sample.fitted_rows:
        kept[select(dense, row, resolution[row], penalty), row] = True
    guide = Field(dense.terms, dense.solve(kept))
    used = np.flatnonzero(
        sample.with_kinematics(guide).coefficients.any(axis=1) | (np.arange(len(kept)) == 0)
    )
    whole, kept = replace(whole, hold=sample.hold), kept[used]
    terms = tuple(dense.terms[index] for index in used)
    tolerance = max(1e-2 * sample.error(dense), 1e-13)
    regression = whole.regress(terms, guide, min(tolerance, 1e-6), min(_NOISE_FREE_BLOCKS, whole.pairs))
    expected = max(sample.error(dense), 1e-10)
    if regression.terms != terms or whole.error(regression) > 30 * expected:
        return None
    resolution, errors = _resolution(whole, regression, found.fit), np.zeros(kept.shape)
    for row in whole.fitted_rows:
        columns = np.flatnonzero(kept[:, row])
        errors[columns, row] = resolution[row] * regression.restricted(columns, row).sensitivity
    dependent = sample.size(found.trial.degrees) - len(dense.terms)
    coefficients = regression.solve(kept)
    return Estimate(
        found.fit,
        found.trial.degrees,
        whole,
        regression,
        kept,
        coefficients,
        errors,
        dense.condition,
        False,
        dependent,
    )


def _resolution(experiment: Experiment, regression: Regression, fit: Fit) -> np.ndarray:
    """The residual, per state, that counts as one standard error on noise-free data.

    Rounding averages out over the pairs. An integrator's or a truncation's error is smooth and does not, so
    a term must then stand out against the whole of it.
    """
    residual, magnitude = regression.residual, regression.magnitude
    worst = experiment.error(regression) * magnitude
    if fit is Fit.APPROXIMATE:
        smooth = 0.1 * np.maximum(residual, 0.3 * worst)
    else:
        is_rounding = (residual <= 2 * rounding_floor(experiment))[experiment.fitted_rows].all()
        smooth = np.maximum(0.0 if is_rounding else 2 * worst, 1e-11 * magnitude)
    return np.maximum(2 * residual, smooth * np.sqrt(regression.count))


def _noisy(whole: Experiment, start: Trial, drift: int | None) -> Estimate:
    sample, trial = tune(whole.excerpts(), start, drift)
    whole, is_correlated = replace(whole, hold=sample.hold, window=sample.window), sample.chain_length > 1
    require_independent_effect(sample, trial.regression)
    terms = trial.regression.terms
    # Paths follow the kept terms only: the others add nothing but noise.
    guide = Field(terms, trial.regression.solve(significant_terms(sample, trial.regression, is_correlated)))
    regression = whole.regress(terms, guide, sample.tolerance(trial.regression), block_count(whole))
    kept = significant_terms(whole, regression, is_correlated)
    errors = np.zeros(kept.shape)
    for row in whole.fitted_rows:
        columns = np.flatnonzero(kept[:, row])
        errors[columns, row] = regression.restricted(columns, row).standard_errors(is_correlated)[:, 0]
    dependent = sample.size(trial.degrees) - len(regression.terms)
    coefficients, condition = regression.solve(kept), regression.condition
    return Estimate(
        Fit.NOISY,
        trial.degrees,
        whole,
        regression,
        kept,
        coefficients,
        errors,
        condition,
        is_correlated,
        dependent,
        drift is not None,
    )
