"""The weak form: equations of consecutive pairs, averaged under smooth overlapping windows.

Along a trajectory the measurement noise of neighbouring pairs cancels in such an average. The terms are
evaluated before they are averaged, so unlike a filter on the states this distorts no nonlinear term.
"""

import numpy as np

from koopsym.koopman.frame import Batch, chains

_WINDOWS_PER_WIDTH = 3
# Overlapping windows count each pair about this many times.
OVERLAP = 2.0


def windowed(equations: np.ndarray, batch: Batch, width: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The averages of the columns of `equations` over `width` pairs, and the pair at each one's centre.

    Pairs weigh by their duration against the typical `step`, and a window that its trajectory cuts short
    weighs less, so that all averages carry about the same measurement noise.
    """
    if width == 1:
        even = batch.dt.min() == batch.dt.max() == step
        return equations if even else equations * (batch.dt / step), np.arange(len(batch))
    from scipy.sparse import csr_array

    starts, lengths = chains(batch.continues)
    spans = np.minimum(lengths, width)
    counts = np.ceil((lengths - spans) * _WINDOWS_PER_WIDTH / width).astype(int) + 1
    chain, rank = _enumerate(counts)
    first = starts[chain] + rank * (lengths - spans)[chain] // np.maximum(counts - 1, 1)[chain]
    span = spans[chain]
    window, offset = _enumerate(span)
    pair = first[window] + offset
    clock = np.concatenate([[0.0], np.cumsum(batch.dt)])
    phase = (clock[pair] + batch.dt[pair] / 2 - clock[first][window]) / (clock[first + span] - clock[first])[
        window
    ]
    weights = np.sin(np.pi * phase) ** 2 * batch.dt[pair] * np.sqrt(span / width)[window] * 2 / (width * step)
    averaging = csr_array(
        (weights, pair, np.concatenate([[0], np.cumsum(span)])), shape=(len(span), len(batch))
    )
    return (averaging @ equations.T).T, first + span // 2


def _enumerate(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, k) with k < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
