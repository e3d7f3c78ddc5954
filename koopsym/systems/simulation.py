"""Integration of many trajectories at once.

Each trajectory has its own step size, which scipy's integrators cannot offer for a batch: there, one start
that escapes to infinity would stall all the others. A trajectory moves to an implicit method once that is
seen to take far longer steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from koopsym.errors import InputError
from koopsym.systems.system import System

Feedback = Callable[[np.ndarray], np.ndarray]
_Rates = Callable[[np.ndarray, np.ndarray], np.ndarray]
_Step = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The new state, its rate and an estimate of its error."""

# Dormand and Prince's embedded 5(4) pair. The last row is also the fifth-order solution.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_MAX_STEPS = 50_000
_EULER_STEPS = (2, 3, 4, 5, 6, 7)
_IMPLICIT_TOLERANCE = 1e-9  # extrapolation magnifies rounding errors
_TRIAL_INTERVAL, _TRIAL_GAIN = 50, 12
"""How often the implicit method is tried, and how much longer a step it must manage to take over."""


def flow(rhs: Callable[[np.ndarray, np.ndarray], np.ndarray], x: Any, u: Any, dt: Any) -> np.ndarray:
    """Where each row of `x` is after `dt` (one step, or one per row) with its row of `u` held.

    The relative error is about 1e-12, or 1e-9 where the plant is stiff. A row that escapes comes back as NaN.
    """
    starts = np.atleast_2d(np.asarray(x, dtype=float))
    held = np.zeros(0) if u is None else np.atleast_1d(np.asarray(u, dtype=float))
    held = np.broadcast_to(held, (len(starts), held.shape[-1]))
    steps = np.broadcast_to(np.asarray(dt, dtype=float), len(starts))[:, None]
    ends = _integrate(lambda y, rows: rhs(y, held[rows]) * steps[rows], starts, np.array([0.0, 1.0]), 1e-12)
    return ends[-1].reshape(np.shape(x))


def simulate(
    system: System, feedback: Feedback | None, starts: Any, times: Any, tolerance: float = 1e-7
) -> np.ndarray:
    """Trajectories of `system`, in deviations from its equilibrium, of shape (times, starts, states).

    Args:
        system: the plant.
        feedback: maps states of shape (k, n) to inputs of shape (k, m); None leaves the loop open.
        starts: one state per row, taken at `times[0]`.
        times: increasing times at which to report the state.
        tolerance: relative error per step.

    A trajectory is NaN from the moment that it escapes to infinity or leaves the domain of the equations.
    """
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or len(times) < 2 or not np.all(np.diff(times) > 0):
        raise InputError("times must be at least two increasing numbers")
    starts = np.atleast_2d(np.asarray(starts, dtype=float))
    return _integrate(lambda x, _: system.rhs(x, feedback(x) if feedback else None), starts, times, tolerance)


@np.errstate(all="ignore")
def _integrate(rates: _Rates, starts: np.ndarray, times: np.ndarray, tolerance: float) -> np.ndarray:
    states = np.full((len(times), *starts.shape), np.nan)
    states[0] = starts
    rows = np.flatnonzero(np.isfinite(starts).all(axis=1))
    x, now = starts[rows], np.full(len(rows), times[0])
    slope, step = rates(x, rows), np.full(len(rows), times[1] - times[0])
    target = np.ones(len(rows), dtype=int)
    # Errors are judged against each state's own size, so that units do not matter.
    floor = 1e-3 * np.abs(x) + 1e-300
    stiff = np.zeros(len(rows), dtype=bool)
    for count in range(1, _MAX_STEPS + len(times)):
        if not len(rows):
            break
        remaining = times[target] - now
        on_trial = ~stiff & (remaining > 2 * _TRIAL_GAIN * step) & (count % _TRIAL_INTERVAL == 0)
        taken, implicit = (
            np.minimum(np.where(on_trial, _TRIAL_GAIN * step, step), remaining),
            stiff | on_trial,
        )
        if implicit.any():
            trial, arrival, mistake = np.empty((3, *x.shape))
            for method, part in ((_implicit_step, implicit), (_explicit_step, ~implicit)):
                if part.any():
                    outcome = method(rates, rows[part], x[part], slope[part], taken[part, None])
                    trial[part], arrival[part], mistake[part] = outcome
        else:
            trial, arrival, mistake = _explicit_step(rates, rows, x, slope, taken[:, None])
        size = np.maximum(np.maximum(np.abs(x), np.abs(trial)), floor)
        size = np.maximum(size, 1e-6 * size.max(axis=1, keepdims=True))
        error = (np.abs(mistake) / size).max(axis=1)
        error /= np.where(implicit, max(tolerance, _IMPLICIT_TOLERANCE), tolerance)
        error[~np.isfinite(error)] = np.inf
        accepted = error <= 1
        stiff |= on_trial & accepted
        arrived = accepted & (step >= remaining)
        x, slope = np.where(accepted[:, None], trial, x), np.where(accepted[:, None], arrival, slope)
        floor = np.maximum(floor, 1e-3 * np.abs(x))
        now = np.where(arrived, times[target], now + taken * accepted)
        proposed = taken * np.clip(0.9 * error**-0.2, 0.1, 5.0)
        step = np.where(arrived, np.maximum(step, proposed), proposed)
        states[target[arrived], rows[arrived]] = x[arrived]
        target = target + arrived
        alive = (target < len(times)) & (step > 1e-13 * (now - times[0])) & (step > 1e-60)
        alive &= np.abs(x).max(axis=1) < 1e100
        if not alive.all():
            rows, x, now, slope, step, target, floor, stiff = (
                part[alive] for part in (rows, x, now, slope, step, target, floor, stiff)
            )
    return states


def _explicit_step(rates: _Rates, rows: np.ndarray, x: np.ndarray, slope: np.ndarray, h: np.ndarray) -> _Step:
    slopes = [slope]
    for weights in _STAGES:
        trial = x + h * _combine(weights, slopes)
        slopes.append(rates(trial, rows))
    return trial, slopes[-1], h * _combine(_ERROR, slopes)


def _implicit_step(rates: _Rates, rows: np.ndarray, x: np.ndarray, slope: np.ndarray, h: np.ndarray) -> _Step:
    """The linearly implicit Euler method, extrapolated to order 6."""
    identity = np.eye(x.shape[1])
    nudges = 1e-7 * np.maximum(np.abs(x), 1e-3 * np.abs(x).max(axis=1, keepdims=True)) + 1e-150
    changes = [rates(x + nudges * axis, rows) - rates(x - nudges * axis, rows) for axis in identity]
    jacobian = np.nan_to_num(np.stack(changes, axis=-1) / (2 * nudges[:, None]), posinf=0, neginf=0)
    table: list[np.ndarray] = []
    for index, count in enumerate(_EULER_STEPS):
        matrices = identity - (h / count)[..., None] * jacobian
        singular = np.linalg.slogdet(matrices)[0] == 0
        inverses = np.linalg.inv(np.where(singular[:, None, None], np.nan, matrices))
        move = np.zeros_like(x)
        for substep in range(count):
            move = move + h / count * np.einsum(
                "kij,kj->ki", inverses, rates(x + move, rows) if substep else slope
            )
        previous, table = table, [move]
        for back, coarser in enumerate(previous, start=1):
            table.append(table[-1] + (table[-1] - coarser) / (count / _EULER_STEPS[index - back] - 1))
    trial = x + table[-1]
    return trial, rates(trial, rows), table[-1] - table[-2]


def _combine(weights: tuple[float, ...], slopes: list[np.ndarray]) -> np.ndarray:
    total = weights[0] * slopes[0]
    for weight, slope in zip(weights[1:], slopes[1:], strict=True):
        if weight:
            total += weight * slope
    return total
