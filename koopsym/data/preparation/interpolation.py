"""Values and rates between the samples of a stretch."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from koopsym.data.preparation.stretches import Stretch
from koopsym.data.snapshots import INPUT_NODES

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

ENDS = "the ends of runs, which rates, smoothing or a delay use up"
# Degree 7 differentiates a sine to 1e-6 at ten samples per period.
_DEGREE = 7
_UNSETTLED_SAMPLES = 3


def spline(time: np.ndarray, values: np.ndarray) -> "BSpline":
    """The interpolating spline. Bunched times get a cubic, since higher degrees amplify noise there."""
    from scipy.interpolate import make_interp_spline

    steps = np.diff(time)
    degree = _DEGREE if steps.min() > 0.7 * np.median(steps) else 3
    return make_interp_spline(time, values, k=min(degree, len(time) - 1))


def trimmed(stretch: Stretch, start: int, stop: int, dropped: Counter[str]) -> Stretch:
    """Samples `start` to `stop` of `stretch`; the pairs lost are counted."""
    kept = stretch[start : max(stop, start)]
    dropped[ENDS] += int(stretch.usable.sum() - kept.usable.sum())
    return kept


def with_rates(stretch: Stretch, dropped: Counter[str]) -> Stretch:
    """`stretch` with each state's rate as a further state."""
    rates = spline(stretch.time, stretch.states)(stretch.time, 1)
    extended = Stretch(stretch.time, np.hstack([stretch.states, rates]), stretch.inputs, stretch.usable)
    return trimmed(extended, _UNSETTLED_SAMPLES, len(stretch) - _UNSETTLED_SAMPLES, dropped)


def delayed(stretch: Stretch, delay: float, dropped: Counter[str]) -> Stretch:
    """`stretch` with each input acting `delay` seconds after it was logged."""
    logged, slack = stretch.time - delay, 1e-6 * stretch.step
    inputs = spline(stretch.time, stretch.inputs)(logged)
    # A delay of whole samples must return those samples exactly.
    nearest = np.searchsorted(stretch.time, logged - slack).clip(max=len(stretch) - 1)
    on_sample = np.abs(stretch.time[nearest] - logged) <= slack
    inputs[on_sample] = stretch.inputs[nearest[on_sample]]
    start, stop = np.searchsorted(logged, [stretch.time[0] - slack, stretch.time[-1] + slack])
    return trimmed(Stretch(stretch.time, stretch.states, inputs, stretch.usable), start, stop, dropped)


def smooth_inputs(stretch: Stretch) -> np.ndarray:
    """The inputs at `INPUT_NODES` of each step, of shape (steps, nodes, inputs)."""
    times = stretch.time[:-1, None] + np.diff(stretch.time)[:, None] * INPUT_NODES
    return spline(stretch.time, stretch.inputs)(times)
