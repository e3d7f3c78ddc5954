"""The window, the input's behaviour between samples and the degrees for noisy data."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Hold
from koopsym.koopman.equations.integral_form import OVERLAP
from koopsym.koopman.fit.degrees import Search, Trial

_MAX_WINDOW = 1024
_MAX_BLOCKS = 48
_SIGNIFICANT = 2.5  # standard errors of the gain over the held-out blocks
# The share of a trajectory's held-out squared error that a higher degree must remove. Real logs are long
# enough to make any imperfection significant, and every degree beyond the third is dear in synthesis.
_GAIN_UP_TO_CUBIC, _GAIN_BEYOND_CUBIC, _DECISIVE_GAIN = 0.05, 0.3, 0.75
_NEGLIGIBLE = 3e-3  # of the rates: what a degree beyond the third must explain, unless it is decisive
_KEPT_SIGNAL = 0.5  # of each state's variation, by a window


def block_count(experiment: Experiment) -> int:
    """As many blocks as stay long beside the window, and few enough to keep their factors small."""
    return min(int(np.clip(experiment.pairs // (3 * experiment.window), 8, _MAX_BLOCKS)), experiment.pairs)


def tune(experiment: Experiment, start: Trial, drift: int | None) -> tuple[Experiment, Trial]:
    """`experiment` with its window and hold chosen, and the best fit on it.

    Each choice depends on the others, so they are made in turn until the window settles.
    """
    trial = start
    for attempt in range(3):
        tuned = _with_best_hold(_with_best_window(experiment, trial), trial)
        if attempt and (tuned.window, tuned.hold) == (experiment.window, experiment.hold):
            break
        experiment = tuned
        logging.getLogger(__name__).info("choosing the degree on held-out data")
        blocks = min(block_count(experiment), 24 if len(trial.regression.terms) < 200 else 8)
        search = Search(experiment, blocks, partial(_is_clearly_better, experiment), drift)
        trial = search.climb(search.refined(search.trial(trial.degrees, trial)), lambda _: False)
    return experiment, trial


def _is_clearly_better(experiment: Experiment, trial: Trial, richer: np.ndarray, poorer: np.ndarray) -> bool:
    """Whether some state equation's held-out error falls by enough, and not by chance."""
    removed, logs = 1 - richer.sum(axis=0) / poorer.sum(axis=0), np.log(poorer / richer)
    better = logs.mean(axis=0) * np.sqrt(len(logs) - 1) > _SIGNIFICANT * logs.std(axis=0)
    if experiment.chain_length == 1:
        better &= removed > 0
    elif max(trial.degrees.drift, trial.degrees.gain + 1) <= 3:
        better &= removed > _GAIN_UP_TO_CUBIC
    else:
        energy = trial.regression.count * trial.regression.magnitude[experiment.fitted_rows] ** 2
        better &= (removed > _GAIN_BEYOND_CUBIC) & ((poorer - richer).sum(axis=0) > _NEGLIGIBLE**2 * energy)
    return bool((better | (removed > _DECISIVE_GAIN)).any())


def _with_best_window(experiment: Experiment, trial: Trial) -> Experiment:
    """The window with the least variance of the coefficients, among those that the states' motion passes.

    A wider one would leave noise to be regressed on noise, which gives small error bars about wrong values.
    """
    found, data, rows = trial.regression, experiment.data, experiment.fitted_rows
    longest = min(experiment.chain_length, _MAX_WINDOW, experiment.pairs // max(24, 2 * len(found.terms)))
    # Filtered noise is correlated over the filter's length, which narrower windows would take for signal.
    narrowest = 1.5 / (data.step * data.preparation.cutoff) if data.preparation.cutoff else 1
    best, least, unwindowed = replace(experiment, window=1), np.inf, None
    for width in [1, *(2**power for power in range(2, 11) if 2**power <= 1.4 * longest)] * (longest > 1):
        option = replace(experiment, window=width)
        regression = option.regress(found.terms, found.field, experiment.tolerance(found))
        factor = regression.factor
        motion = np.linalg.norm(factor[1:, 1 : len(data.states) + 1], axis=0) / abs(factor[0, 0])
        unwindowed = motion if unwindowed is None else unwindowed
        if regression.terms != found.terms or (motion < _KEPT_SIGNAL * unwindowed).any():
            break
        relative = (regression.residual / found.magnitude)[rows]
        spread = np.log(regression.sensitivity[1:]).mean() + np.log(relative + 0.03 * relative.max()).mean()
        variance = 2 * spread + np.log(OVERLAP) * (width > 1) if width >= narrowest else np.inf
        if variance <= least:
            best, least = option, variance
    return best


def _with_best_hold(experiment: Experiment, trial: Trial) -> Experiment:
    """A held input, unless an interpolated one fits clearly better."""
    if experiment.data.next_u is None:
        return experiment
    found = trial.regression

    def error(option: Experiment) -> float:
        regression = option.regress(found.terms, found.field, experiment.tolerance(found))
        relative = (regression.residual / found.magnitude)[experiment.fitted_rows]
        return (
            float(np.linalg.norm(relative))
            * {Hold.HELD: 1.0, Hold.SMOOTH: 1.02, Hold.LINEAR: 1.04}[option.hold]
        )

    return min((replace(experiment, hold=hold) for hold in Hold), key=error)
