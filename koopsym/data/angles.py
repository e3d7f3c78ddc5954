"""States that lie on a circle, in radians: values that differ by whole turns are the same."""

import math
from collections.abc import Sequence

import numpy as np

from koopsym.errors import InputError
from koopsym.polynomials.printer import readable_name

TURN = 2 * math.pi
_WIDEST_GAP = 0.2  # radians without a sample, in data that still count as covering the circle


def angle_names(given: object, states: Sequence[str]) -> tuple[str, ...]:
    """The `states` that `given` names, in their own order."""
    listed = given if np.iterable(given) and not isinstance(given, str) else [given] * (given is not None)
    names = set(map(str, listed))
    for name in sorted(names - set(states)):
        raise InputError(f"angles names {name!r}, which is not among {', '.join(map(readable_name, states))}")
    return tuple(name for name in states if name in names)


def whole_turns(values: np.ndarray | float) -> np.ndarray:
    """The nearest multiples of 2π."""
    return TURN * np.rint(np.divide(values, TURN))


def wrapped(values: np.ndarray) -> np.ndarray:
    """The same angles within ±π. Those that are there already keep every digit."""
    return values - whole_turns(values)


def arc(starts: np.ndarray, ends: np.ndarray) -> tuple[float, float]:
    """The shortest arc that holds every step from `starts` to `ends`; −π to π if they leave no real gap."""
    starts, ends = starts.astype(float), ends.astype(float)
    ends = ends - whole_turns(ends - starts)
    lows, highs = np.minimum(starts, ends), np.maximum(starts, ends)
    order = np.argsort(wrapped(lows))
    lows, highs = wrapped(lows)[order], (highs - whole_turns(lows))[order]
    reached = np.maximum.accumulate(np.append(highs.max() - TURN, highs[:-1]))
    gaps = lows - reached
    if gaps.max() < _WIDEST_GAP:
        return -math.pi, math.pi
    after = gaps.argmax()
    low, high = lows[after], reached[after] + TURN if after else highs.max()
    shift = whole_turns(starts[0] - (low + high) / 2)  # to the turn that the data are written in
    return float(low + shift), float(high + shift)


def is_circle(low: float, high: float) -> bool:
    """Whether an `arc` is the whole circle."""
    return bool(high - low > TURN - _WIDEST_GAP)


def beyond(value: float, low: float, high: float) -> float:
    """How far round the circle `value` lies outside an `arc`; negative inside it."""
    offset = value - (low + high) / 2
    return -math.pi if is_circle(low, high) else float(abs(offset - whole_turns(offset)) - (high - low) / 2)
