"""The refined fit in floating point: kept terms, their coefficients and their error bars."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.terms import Degrees, Field
from koopsym.koopman.fit.degrees import Trial
from koopsym.koopman.fit.excitation import require_independent_effect
from koopsym.koopman.fit.noise_free import FINEST, Fit, Probe, probe, rounding_floor
from koopsym.koopman.fit.noisy import block_count, tune
from koopsym.koopman.fit.selection import penalties, select, significant_terms

_NOISE_FREE_BLOCKS = 20
_FAINT = 1e-5  # of a rate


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
    is_polished: bool = False
    artefact: float = 0.0  # the share of a rate below which terms were put down to the integrator

    @property
    def dense_field(self) -> Field:
        """The fitted field with its constant, in all the terms of `regression`."""
        return self.experiment.with_kinematics(self.regression.field.having(self.coefficients))

    @property
    def field(self) -> Field:
        """The same in only the terms that it uses."""
        return self.dense_field.sparse()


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

    def selected(resolution: np.ndarray) -> np.ndarray:
        kept = np.zeros(dense.coefficients.shape, dtype=bool)
        for row in sample.fitted_rows:
            kept[select(dense, row, resolution[row], penalty), row] = True
        return kept

    kept, artefact = selected(resolution := _resolution(sample, dense, found.fit, 0.0)), 0.0
    if found.fit is Fit.EXACT and (artefact := _largest_artefact(sample, dense, kept, resolution)):
        kept = selected(_resolution(sample, dense, found.fit, artefact))
    guide = dense.field_with(kept)
    # A log keeps its linear terms at hand, for free runs may show that it needs them.
    spare = dense.degrees <= (found.fit is Fit.APPROXIMATE and whole.is_log)
    used = np.flatnonzero(sample.with_kinematics(guide).coefficients.any(axis=1) | spare)
    whole, kept = replace(whole, hold=sample.hold), kept[used]
    terms = tuple(dense.terms[index] for index in used)
    tolerance = max(1e-2 * sample.error(dense), 1e-13)
    regression = whole.regress(terms, guide, min(tolerance, 1e-6), min(_NOISE_FREE_BLOCKS, whole.pairs))
    expected = max(sample.error(dense), 1e-10, artefact)
    if regression.terms != terms or whole.error(regression) > 30 * expected:
        return None
    errors = _resolution(whole, regression, found.fit, artefact) * regression.kept_sensitivity(kept)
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
        dependent_terms=dependent,
        artefact=artefact,
    )


def _largest_artefact(
    experiment: Experiment, regression: Regression, kept: np.ndarray, resolution: np.ndarray
) -> float:
    """The largest share of a rate in a term that the data's integrator seems to have made; 0 if none.

    A fixed-step integrator follows a slightly different polynomial exactly, so its error leaves no residual.
    Its terms are faint and, unlike a faint term that someone wrote, not round numbers.
    """
    values, lengths = regression.solve(kept), np.linalg.norm(regression.factor[:, : len(kept)], axis=0)
    shares = np.abs(values) * lengths[:, None] / np.sqrt(regression.count) / regression.magnitude
    faint = kept & (shares < _FAINT)
    faint[0] = False
    if not faint.any():
        return 0.0
    units = experiment.frame.units(regression.terms, kept.shape[1])
    sizes, errors = (
        np.abs(each * units)[faint] for each in (values, resolution * regression.kept_sensitivity(kept))
    )
    is_round = (np.abs([float(f"{size:.1e}") for size in sizes] - sizes) < 3 * errors) & (
        errors < 1e-3 * sizes
    )
    return 0.0 if is_round.all() else float(shares[faint].max())


def _resolution(experiment: Experiment, regression: Regression, fit: Fit, artefact: float) -> np.ndarray:
    """The residual, per state, that counts as one standard error on noise-free data.

    Rounding averages out over the pairs. An integrator's or a truncation's error is smooth and does not, so
    a term must then stand out against the whole of it.
    """
    residual, magnitude = regression.residual, regression.magnitude
    worst = experiment.error(regression) * magnitude
    if fit is Fit.APPROXIMATE:
        smooth = truncation_resolution(residual, magnitude, experiment.error(regression))
    else:
        is_rounding = (residual <= 2 * rounding_floor(experiment))[experiment.fitted_rows].all()
        smooth = np.maximum(0.0 if is_rounding else 2 * worst, max(artefact, FINEST) * magnitude)
    return np.maximum(2 * residual, smooth * np.sqrt(regression.count))


def truncation_resolution(residual: np.ndarray, magnitude: np.ndarray, worst: float) -> np.ndarray:
    """The rate that a term must stand out against, where a polynomial only approximates the plant.

    `worst` is the largest residual relative to its rate: no equation needs to be far better than that one.
    """
    return 0.1 * np.maximum(residual, 0.3 * worst * magnitude)


def _noisy(whole: Experiment, start: Trial, drift: int | None) -> Estimate:
    sample, trial = tune(whole.excerpts(), start, drift)
    whole, is_correlated = replace(whole, hold=sample.hold, window=sample.window), sample.chain_length > 1
    require_independent_effect(sample, trial.regression)
    terms = trial.regression.terms
    # Paths follow the kept terms only: the others add nothing but noise.
    guide = trial.regression.field_with(significant_terms(sample, trial.regression, is_correlated))
    regression = whole.regress(terms, guide, sample.tolerance(trial.regression), block_count(whole))
    kept = significant_terms(whole, regression, is_correlated)
    errors = regression.kept_errors(kept, is_correlated)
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
