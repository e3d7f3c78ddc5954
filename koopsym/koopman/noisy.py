"""The window, the input's behaviour between samples and the degrees for noisy data."""

import logging
from dataclasses import replace

import numpy as np

from koopsym.koopman.degrees import Search, Trial
from koopsym.koopman.experiment import Experiment
from koopsym.koopman.frame import Hold
from koopsym.koopman.windows import OVERLAP

_MAX_WINDOW = 1024
_MAX_BLOCKS = 48
_SIGNIFICANT = 2.5  # standard errors of the gain over the held-out blocks
# The share of the held-out squared error that a higher degree must remove from a trajectory's equations.
# Real logs are long enough to make any imperfection significant, so significance alone is not enough.
_CLEAR_GAIN = 0.25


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
        clear = _CLEAR_GAIN if experiment.chain_length > 1 else 0.0
        blocks = min(block_count(experiment), 24 if len(trial.regression.terms) < 200 else 8)
        search = Search(experiment, blocks, _ClearlyBetter(clear), drift)
        trial = search.climb(search.refined(search.trial(trial.degrees, trial)), lambda _: False)
    return experiment, trial


class _ClearlyBetter:
    """Whether some state equation's held-out error falls by the share `gain`, and not by chance."""

    def __init__(self, gain: float) -> None:
        self.gain = gain

    def __call__(self, richer: np.ndarray, poorer: np.ndarray) -> bool:
        removed, logs = 1 - richer.sum(axis=0) / poorer.sum(axis=0), np.log(poorer / richer)
        significant = logs.mean(axis=0) * np.sqrt(len(logs) - 1) > _SIGNIFICANT * logs.std(axis=0)
        return bool(((removed > self.gain) & significant | (removed > 0.6)).any())


def _with_best_window(experiment: Experiment, trial: Trial) -> Experiment:
    """The window with the least variance of the coefficients: it sheds noise until it sheds signal too."""
    found, data = trial.regression, experiment.data
    longest = min(experiment.chain_length, _MAX_WINDOW, experiment.pairs // max(24, 2 * len(found.terms)))
    widths = [1, *(width for width in 2 ** np.arange(2, 11) if width <= 1.4 * longest)]
    if cutoff := data.preparation.cutoff:
        # Filtered noise is correlated over the filter's length, which narrower windows would take for signal.
        widths = [width for width in widths if width * data.step * cutoff >= 1.5] or widths[-1:]

    def variance(option: Experiment) -> float:
        regression = option.regress(found.terms, found.field, experiment.tolerance(found))
        if regression.terms != found.terms:
            return np.inf
        relative = (regression.residual / found.magnitude)[experiment.fitted_rows]
        spread = (
            np.log(regression.sensitivity[1:]).mean()
            + np.log(relative + 0.03 * relative.max() + 1e-300).mean()
        )
        return float(2 * spread + np.log(OVERLAP) * (option.window > 1))

    options = [replace(experiment, window=int(width)) for width in widths]
    return options[0] if len(options) == 1 else min(options, key=variance)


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
