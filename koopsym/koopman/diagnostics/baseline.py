"""The yardstick for a log's model: a plain linear fit with lags (ARX), run freely over the same pairs."""

import numpy as np

from koopsym.koopman.equations.frame import Batch, chains

_LAGS = (1, 2, 3, 5)
_PAIRS_PER_COEFFICIENT = 8  # with fewer, the fit would follow its own noise


@np.errstate(all="ignore")
def baseline_errors(runs: Batch, measured: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each `measured` state's least root-mean-square error over the lags, and whether every fit is stable.

    A run starts from the samples before it, where its trajectory has them.
    """
    x, y, u = runs.x[measured].T, runs.y[measured].T, runs.inputs_at(np.array([0.5]))[0].T
    starts, lengths = chains(np.append(False, (x[1:] == y[:-1]).all(axis=1)))
    first, best = np.repeat(starts, lengths), np.full(len(measured), np.inf)
    is_stable = True
    for lags in _LAGS:
        earlier = np.maximum(np.arange(len(x))[:, None] - np.arange(lags), first[:, None])
        states, others = (part[earlier].reshape(len(x), -1) for part in (x, u))
        others = np.column_stack([others, np.ones(len(x))])
        design = np.hstack([states, others])
        if lags > 1 and design.shape[1] * _PAIRS_PER_COEFFICIENT > len(x):
            break
        memory, drive = np.vsplit(np.linalg.lstsq(design, y, rcond=None)[0], [states.shape[1]])
        ends, window = others @ drive, states[0]
        for index, continues in enumerate(runs.continues):
            window = np.append(ends[index - 1], window[: -len(measured)]) if continues else states[index]
            ends[index] += window @ memory
        best = np.fmin(best, np.sqrt(np.mean((ends - y) ** 2, axis=0)))
        companion = np.vstack([memory.T, np.eye(len(memory))[: -len(measured)]])
        is_stable &= bool(np.abs(np.linalg.eigvals(companion)).max() < 1)
    return best, is_stable
