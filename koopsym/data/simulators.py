"""One step of whatever `sample` is given. A step function is told from a right-hand side by its behaviour."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from koopsym.errors import InputError
from koopsym.systems.black_box import described, right_hand_side, takes
from koopsym.systems.python_control import is_control_system
from koopsym.systems.simulation import flow

Simulator = Callable[[np.ndarray, np.ndarray, float], Any]

_TRIALS = 16
"""How many starts of each input setting a function is tried out on."""
_INSTANT = 1e-9
"""The share of dt in which a step function should all but stay at its start."""
_SHARE_OF_STEP, _SHARE_OF_BOX, _SCATTERS = 0.5, 0.05, 3
"""It may move the lesser of these shares, as a quantiser does, and so many times its own noise."""

NOT_A_STEP = (
    "The sampled function was read as step(x, u, dt), the state after dt, but it does not tend to x as dt "
    "tends to 0. That is right only for a map with this fixed step. If it returns dx/dt, the data and all "
    "that follows from them are wrong: pass it to sample as a time-invariant right-hand side f(t, x, u)."
)


def stepped(
    plant: Any, x: np.ndarray, u: np.ndarray, dt: float, widths: np.ndarray, vectorized: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The states after `dt`, and any warning. `x` and `u` have the axes (input setting, start, entry)."""
    trials = np.vstack(list(x[:, :_TRIALS])), np.vstack(list(u[:, :_TRIALS]))
    if is_control_system(plant) and vectorized:
        raise InputError("vectorized is for a function; a python-control system takes one state at a time")
    if is_control_system(plant) and not plant.isctime():
        if plant.dt is not True and not math.isclose(plant.dt, dt):
            raise InputError(f"the system is in discrete time with a step of {plant.dt}, so dt must be that")
        return np.array([*map(right_hand_side(plant, *trials), x, u)]), ()
    if is_control_system(plant) or not takes(plant, 3):
        return _integrated(right_hand_side(plant, *trials, vectorized), x, u, dt), ()

    # The step function comes first, so that one with a state or a seed of its own sees no other call before.
    try:
        y = _simulate(plant, x, u, dt, vectorized)
    except Exception as error:
        try:
            rhs = right_hand_side(plant, *trials, vectorized)
        except InputError as other:
            raise InputError(
                f"the function is no right-hand side, since {other}. Nor is it a step function, since "
                f"step(x, u, dt) fails: {described(error)}"
            ) from error
        return _integrated(rhs, x, u, dt), ()
    kept = slice(None if vectorized else _TRIALS)  # a batch may have a fixed size
    if _tends_to_start(plant, x[:, kept], u[:, kept], y[:, kept], dt, widths, vectorized):
        return y, ()
    try:
        rhs = right_hand_side(plant, *trials, vectorized)
    except InputError:
        if _starts_with_time(plant):
            raise
        return y, (NOT_A_STEP,)
    # A function of its second argument alone may be ẋ = f(x) or ẋ = f(u). Only there does a name decide.
    if np.array_equal(rhs(*trials), rhs(trials[0], trials[1] + 1)) and not _starts_with_time(plant):
        return y, (NOT_A_STEP,)
    return _integrated(rhs, x, u, dt), ()


def _integrated(rhs: Callable[..., np.ndarray], x: np.ndarray, u: np.ndarray, dt: float) -> np.ndarray:
    return np.array([flow(rhs, *case, dt) for case in zip(x, u, strict=True)])


def _starts_with_time(function: Callable[..., Any]) -> bool:
    with suppress(ValueError):  # it has no signature
        first, *others = inspect.signature(function).parameters
        return first in ("t", "_t", "time") and "dt" not in others  # t may be a temperature
    return False


def _tends_to_start(
    step: Simulator,
    x: np.ndarray,
    u: np.ndarray,
    y: np.ndarray,
    dt: float,
    widths: np.ndarray,
    vectorized: bool,
) -> bool:
    def distance(first: np.ndarray, second: np.ndarray) -> float:
        """The median, since some starts may escape, or have an angle wrapped."""
        return float(np.median(np.nan_to_num(np.abs(first - second) / widths, nan=np.inf).max(axis=-1)))

    try:
        once, again = (_simulate(step, x, u, _INSTANT * dt, vectorized) for _ in range(2))
    except Exception:  # it takes no other step than dt
        return False
    with np.errstate(all="ignore"):
        allowed = min(_SHARE_OF_STEP * distance(y, x), _SHARE_OF_BOX) + _SCATTERS * distance(once, again)
        return distance(once, x) <= allowed < math.inf


def _simulate(step: Simulator, x: np.ndarray, u: np.ndarray, dt: float, vectorized: bool) -> np.ndarray:
    def advance(start: np.ndarray, held: np.ndarray) -> np.ndarray:
        # Copies in and out, since a simulator may update its argument or its own buffer in place.
        end = np.array(step(start.copy(), held.copy(), dt), dtype=float)
        if end.squeeze().shape != start.squeeze().shape:
            raise InputError(f"the simulator was given shape {start.shape} and returned shape {end.shape}")
        return end.reshape(start.shape)

    cases = zip(x, u, strict=True)
    return np.array([advance(*case) if vectorized else [*map(advance, *case)] for case in cases])
