"""A log cut into stretches: rows that follow each other with no restart, gap, jump or missing value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from koopsym.data.angles import TURN
from koopsym.data.clock.evenness import even_times, unrounded
from koopsym.data.precision import rounding_step
from koopsym.data.preparation.runs import Run
from koopsym.data.snapshots import MISSING

GAP = "gaps in time"
RESTART = "time that restarts or repeats"
JUMP = "jumps in a state (a wrapped angle, a reset or a glitch)"
# A jump is this many times the changes around it, and this share of the state's range.
_JUMP_RATIO, _JUMP_SHARE = 8.0, 0.1
_NEIGHBOURS = 6


@dataclass(frozen=True)
class Stretch:
    """Samples at increasing times. `usable[k]` says whether samples k and k + 1 may form a pair."""

    time: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    usable: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Stretch":
        start, stop, _ = rows.indices(len(self))
        usable = self.usable[start : max(stop - 1, start)]
        return Stretch(self.time[rows], self.states[rows], self.inputs[rows], usable)

    @property
    def step(self) -> float:
        """The typical step."""
        return float(np.median(np.diff(self.time)))


def split_run(run: Run, bridge: int, dropped: Counter[str], angles: Sequence[int] = ()) -> list[Stretch]:
    """The stretches of one run. Pairs that are left out are counted in `dropped`.

    A hole of up to `bridge` steps does not end a stretch, so that a filter can run across it; the pair
    that spans it is still unusable. For a filter, the states with the indices `angles` are unwrapped too.
    """
    time, states, inputs = run.clock.counts, run.states, run.inputs  # rounding shows in the logged unit
    known = np.isfinite(time) & np.isfinite(states).all(axis=1)
    complete = known & np.isfinite(inputs).all(axis=1)
    # A pair needs no input at its end, and a run's last row often has none.
    ends_pair = known & ~complete & np.concatenate([[False], complete[:-1]]) & (bridge == 0)
    inputs = np.where(ends_pair[:, None], np.roll(inputs, 1, axis=0), inputs)
    rows = np.flatnonzero(complete | ends_pair)
    adjacent = (np.diff(rows) == 1) & complete[rows[:-1]]
    dropped[MISSING] += max(len(time) - 1, 0) - int(adjacent.sum())
    if len(rows) < 2:
        return []
    resolution = rounding_step(time[rows])
    time = unrounded(time, resolution)
    steps = np.diff(time[rows])
    forward = steps > 0
    dropped[RESTART] += int((adjacent & ~forward).sum())
    if not (adjacent & forward).any():
        return []
    gaps = np.zeros_like(adjacent)
    gaps[adjacent & forward] = _gaps(steps[adjacent & forward])
    dropped[GAP] += int(gaps.sum())
    usable = adjacent & forward & ~gaps
    joined = usable | (forward & (steps < (bridge + 0.5) * np.median(steps[usable])) & (bridge > 0))
    continuous = states[rows].astype(float) if angles else states[rows]
    for index in angles:
        continuous[:, index] = np.unwrap(continuous[:, index])
    jumps = _jumps(continuous, joined, angles)
    dropped[JUMP] += int((jumps & usable).sum())
    usable, joined = usable & ~jumps, joined & ~jumps
    whole = Stretch(time[rows], continuous if bridge else states[rows], inputs[rows], usable)
    edges = [0, *(np.flatnonzero(~joined) + 1), len(rows)]
    pieces = (whole[start:stop] for start, stop in pairwise(edges) if stop - start > 1)
    return [
        replace(piece, time=run.clock.unit * even_times(piece.time, resolution * piece.usable.all()))
        for piece in pieces
    ]


def _gaps(steps: np.ndarray) -> np.ndarray:
    """Steps far longer than is usual. Uneven sampling, or a lasting change of rate, is no gap."""
    lower, median, upper = np.percentile(steps, [25, 50, 75], method="lower")
    long = steps > max(1.6 * median, upper + 3 * (upper - lower))
    if long.any():
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 7, constant_values=median), 15)
        long[long] = steps[long] > 1.6 * np.median(nearby[long], axis=1)
    return long


def _jumps(states: np.ndarray, joined: np.ndarray, angles: Sequence[int]) -> np.ndarray:
    """Which of the `joined` steps change a state far more than any motion around them, or elsewhere, does."""
    jumps = np.zeros_like(joined)
    if joined.sum() <= 2 * _NEIGHBOURS:
        return jumps
    for index, column in enumerate(states.T):
        changes = np.abs(np.diff(column)) * joined
        if not changes.any():
            continue
        # Steps at rest do not count, or every move of a coarse encoder would be a jump.
        brisk = np.quantile(changes[changes > 0], 0.9)
        span = min(np.ptp(column), TURN if index in angles else np.inf)
        large = np.flatnonzero(changes > max(_JUMP_RATIO * brisk, _JUMP_SHARE * span))
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(changes, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)
        # A glitch is two jumps, there and back, so the third largest change shows the motion.
        jumps[large] |= changes[large] > _JUMP_RATIO * np.sort(nearby[large], axis=1)[:, -3]
    return jumps
