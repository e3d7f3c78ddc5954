"""The even clock behind times that were rounded when they were written down."""

import numpy as np

from koopsym.data.precision import rounding_step

_FEWEST_BEATS = 8


def even_times(time: np.ndarray, resolution: float) -> np.ndarray:
    """`time` from its start, made even if it differs from that only by rounding to `resolution`."""
    elapsed = time - time[0]
    # A few samples on a coarse grid lie near some line by chance.
    if len(time) < 3 or (len(time) < 20 and resolution >= 1e-3 * elapsed[1]):
        return elapsed
    even = _line(elapsed)
    miss = np.abs(even - elapsed).max()
    if miss > min(2 * resolution, 0.3 * (even[1] - even[0])):
        return elapsed
    # Significant digits round the largest times the most. A miss beyond that is jitter.
    largest = time[np.abs(time) >= 10 ** np.floor(np.log10(np.abs(time).max()))]
    return even if miss <= resolution or miss <= rounding_step(largest) else elapsed


def unrounded(time: np.ndarray, resolution: float) -> np.ndarray:
    """`time`, made even wherever its last digit is too coarse for the step.

    A step of 1.2 ms logged in whole milliseconds reads 1, 1, 1, 1, 2, and one of 0.4 ms reads 0, 1, 0, 0, 1.
    Those are neither gaps nor repeats. They differ from lost samples by their steady beat.
    """
    if len(time) <= 2 * _FEWEST_BEATS or not resolution:
        return time
    ticks = np.rint(np.diff(time) / resolution)
    typical = np.nanmedian(ticks) if np.isfinite(ticks).any() else np.inf
    if typical > 3:
        return time
    restored, edges = time.copy(), np.flatnonzero(~((ticks >= 0) & (np.abs(ticks - typical) <= 1))) + 1
    for start, stop in zip([0, *edges], [*edges, len(time)], strict=True):
        if (ticks[start : stop - 1] != typical).sum() >= _FEWEST_BEATS:
            even = time[start] + _line(time[start:stop] - time[start])
            if np.abs(even - time[start:stop]).max() <= 0.65 * resolution:
                restored[start:stop] = even
    return restored


def _line(values: np.ndarray) -> np.ndarray:
    """The straight line nearest to `values`."""
    index = np.arange(len(values)) - (len(values) - 1) / 2
    return index * (index @ values / (index @ index)) + values.mean()
