"""Standard errors on noisy data, and the terms that stand out against them."""

import numpy as np

from koopsym.koopman.experiment import Experiment
from koopsym.koopman.regression import Regression
from koopsym.koopman.selection import penalties, select
from koopsym.koopman.terms import Field


def standard_errors(regression: Regression, is_correlated: bool) -> np.ndarray:
    """Each coefficient's standard error, of shape (terms, rates).

    Independent pairs get the classical value and trajectories the block jackknife. Either gives way to a
    jackknife over longer blocks where that is clearly larger, as it is under uneven noise or slow drift.
    """
    if is_correlated:
        errors, longer = regression.jackknife, regression.coarsened(4)
    else:
        errors, longer = np.outer(regression.sensitivity, regression.residual), regression
    if len(longer.blocks) < 6:
        return errors
    scatter = 1 / np.sqrt(2 * len(longer.blocks))  # of the jackknife's own estimate
    clearly = 1 + (1.5 if is_correlated else 2.5) * scatter
    return np.where(longer.jackknife > clearly * errors, longer.jackknife, errors)


def significant_terms(experiment: Experiment, regression: Regression, is_correlated: bool) -> np.ndarray:
    """Which terms to keep in each state equation, of shape (terms, states)."""
    rows, n = experiment.fitted_rows, len(experiment.data.states)
    penalty, errors = penalties(regression.terms, len(rows)), standard_errors(regression, is_correlated)
    units = np.quantile(errors / regression.sensitivity[:, None], 0.25, axis=0)
    units = np.maximum(units, _least_unit(experiment, regression))
    kept = np.zeros(errors.shape, dtype=bool)
    for row in rows:
        columns = select(regression, row, units[row], penalty)
        kept[_pruned(regression, row, columns, penalty) if is_correlated else columns, row] = True
    strength = np.abs(regression.coefficients) / (errors + 1e-150)
    _undo_false_instability(experiment, regression, kept, strength)

    # An input whose effect is lost in the noise keeps its likeliest gain, so that its error bar is seen.
    for acts in np.array(regression.terms)[:, n:].T > 0:
        if acts.any() and not kept[acts].any():
            kept[acts.argmax(), rows[strength[acts.argmax(), rows].argmax()]] = True
    return kept


def _undo_false_instability(
    experiment: Experiment, regression: Regression, kept: np.ndarray, strength: np.ndarray
) -> None:
    """Restore linear terms to `kept`, strongest first, while dropping them is what makes a pole unstable.

    A slow pole can rest on the difference of two weak coefficients, and flips if only one of them is kept.
    The constants count too, since they stand in for a slow state that stays on one side of the origin.
    """
    n = kept.shape[1]

    def unstable(mask: np.ndarray) -> int:
        field = experiment.with_kinematics(Field(regression.terms, regression.solve(mask)))
        poles = np.linalg.eigvals(field.coefficients[1 : n + 1])
        return int((poles.real > 1e-9 * np.abs(poles).max()).sum())

    dropped = np.zeros_like(kept)
    dropped[: n + 1, experiment.fitted_rows] = ~kept[: n + 1, experiment.fitted_rows]
    allowed = unstable(kept | dropped)
    for entry in np.argwhere(dropped)[np.argsort(-strength[dropped])]:
        if unstable(kept) <= allowed:
            break
        kept[tuple(entry)] = True


def _least_unit(experiment: Experiment, regression: Regression) -> np.ndarray:
    """A floor on the noise of equations far cleaner than the rest.

    A rate that was computed from its position shows the artefacts of that computation as significant
    terms, though they are far too small to matter.
    """
    worst, magnitude = experiment.error(regression), regression.magnitude
    is_clean = regression.residual < 0.02 * worst * magnitude
    return magnitude * (1e-13 + is_clean * min(1e-3, 0.01 * worst) * np.sqrt(regression.count))


def _pruned(regression: Regression, row: int, columns: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """`columns` without those that fail against their own jackknife error."""
    while len(columns):
        part = regression.restricted(columns, row)
        strength = (part.coefficients / (standard_errors(part, True) + 1e-150))[:, 0] ** 2 / penalty[columns]
        if strength.min() >= 1:
            break
        columns = np.delete(columns, strength.argmin())
    return columns
