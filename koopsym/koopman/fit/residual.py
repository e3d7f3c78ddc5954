"""Whether what a polynomial misses is noise.

A saturation or a kink is not, though one more degree hardly helps to fit it.
"""

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.integral_form import pair_equations
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.streaming import CHUNK

MISSED = 0.02  # of a state's rate: a systematic error beyond this may change the plant's stability


def is_systematic(experiment: Experiment, regression: Regression) -> bool:
    """Whether the worst equation misses by much, and noise cannot be the cause."""
    rows, check = experiment.fitted_rows, _is_smooth if experiment.is_log else _is_foretold
    row = rows[(regression.residual / regression.magnitude)[rows].argmax()]
    return experiment.error(regression) > MISSED and check(experiment, regression, row)


def _is_smooth(experiment: Experiment, regression: Regression, row: int) -> bool:
    """Along a log, noise would show in the high differences of the rate."""
    if experiment.data.preparation.rates:  # interpolation has smoothed them
        return False
    batch = experiment.batch(slice(CHUNK))
    rates = (batch.y - batch.x)[row] / batch.dt
    # A sensor that rests between its steps looks smooth too.
    if len(rates) < 50 or np.mean(rates == 0) > 0.25 or len(np.unique(rates)) < len(rates) / 2:
        return False
    return bool(np.median(np.abs(np.diff(rates, 4))) < 0.01 * regression.residual[row])


def _is_foretold(experiment: Experiment, regression: Regression, row: int) -> bool:
    """Among independent pairs, the misses of its neighbours would say nothing of a pair's noise."""
    from scipy.spatial import KDTree

    batch, size = next(experiment.batches()), len(regression.terms)
    points = np.vstack([(batch.x + batch.y) / 2, batch.u[0]]).T
    count = 3 * points.shape[1] + 3
    if len(batch) < 20 * count or points.shape[1] > 8:
        return False
    equations = pair_equations(batch, regression.terms, regression.field, 1e-4, regression.angles)
    misses = equations[size + row] - regression.coefficients[:, row] @ equations[:size]
    points = points / (points.std(axis=0) + 1e-12)
    near = KDTree(points).query(points[:500], count + 1)[1][:, 1:]
    design = np.insert(points[near] - points[:500, None], 0, 1.0, axis=2)
    foretold = (np.linalg.pinv(design, rcond=1e-3)[:, 0] * misses[near]).sum(axis=1)
    return bool(np.median(np.abs(misses[:500] - foretold)) < 0.6 * np.median(np.abs(misses[:500])))
