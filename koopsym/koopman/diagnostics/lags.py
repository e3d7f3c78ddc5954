"""Whether a late input or a missing state explains what a model misses. Each is tried, not guessed."""

from dataclasses import replace
from functools import cache

import numpy as np

from koopsym.data import load
from koopsym.errors import InputError
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Frame
from koopsym.koopman.fit.estimate import Estimate, estimate
from koopsym.koopman.fit.polish import MAX_POLISHED, polished, poor_equations
from koopsym.koopman.fit.shooting import Shooting, best_lag

# What must be left of the residual, at most. Feedback makes an input follow the noise, and so seem early.
_LATE, _EARLY = 0.85, 0.5
_MAX_STATES, _MAX_PAIRS = 4, 20_000  # for the trial of a model with twice the states


def lag_by_residual(found: Estimate) -> tuple[int, float]:
    """The steps by which inputs must be shifted to fit clearly better, and what is left of the residual."""
    sample, field = found.experiment.excerpts(), found.field

    @cache
    def error(lag: int) -> float:
        return sample.error(replace(sample, lag=lag).regress(field.terms, field, 1e-4))

    lag = -1 if error(-1) < _EARLY * error(0) else best_lag(error, sample.chain_length)
    return (lag, error(lag) / error(0)) if error(lag) < _LATE * error(0) else (0, 1.0)


def with_best_lag(found: Estimate) -> Estimate | None:
    """The fit under the delay of the inputs that free runs favour; None if they favour none."""
    experiment, free = found.experiment, found.kept.copy()
    free[0, experiment.fitted_rows] = True
    if not experiment.data.inputs or free.sum() > MAX_POLISHED:
        return None
    field = found.dense_field
    lag = Shooting.of(experiment, field).best_delay(experiment, field, free)[0]
    return _refitted(replace(experiment, lag=lag), found) if lag else None


def with_rates(found: Estimate) -> Estimate | None:
    """The fit with each state's rate as a further state; None if there is none to try."""
    import pandas as pd

    data, frame = found.experiment.data, found.experiment.frame
    # The rate of a state whose equation fits well is known already.
    if not poor_equations(found).all() or len(data.states) > _MAX_STATES:
        return None
    rows, n = slice(_MAX_PAIRS), len(data.states)
    table = np.column_stack([data.x[rows], data.u[rows], np.cumsum(data.steps[rows]) - data.steps[rows]])
    table = np.column_stack([table, np.cumsum(~data.continues(rows))])
    *names, time, run = (f"column{index}" for index in range(table.shape[1]))
    log = pd.DataFrame(table, columns=[*names, time, run])
    try:
        angles = [names[index] for index in data.angle_indices]
        data = load(
            log,
            states=names[:n],
            inputs=names[n:],
            time=time,
            time_unit="s",
            run=run,
            angles=angles,
            velocities=True,
        )
        origin = np.insert(frame.origin, n, np.zeros(n))
        return _refitted(Experiment.whole(data, Frame.about(origin, data), None), found)
    except InputError:
        return None


def _refitted(experiment: Experiment, found: Estimate) -> Estimate | None:
    """The fit at the degree of `found`, up to the third, which spares a second search."""
    try:
        return polished(estimate(experiment, min(found.degrees.drift, 3), 0), False)
    except InputError:
        return None
