"""The paper's experiment: one step from random starts, under zero and unit-step inputs."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koopsym.data.checks import finite_number, positive_number, whole_number
from koopsym.data.simulators import stepped
from koopsym.data.snapshots import Snapshots
from koopsym.errors import InputError
from koopsym.memory import require_memory
from koopsym.systems import System
from koopsym.systems.python_control import is_control_system, signal_names
from koopsym.systems.simulation import flow


def sample(
    system: System | Callable[..., Any],
    box: Sequence[Sequence[float]],
    *,
    dt: float,
    samples: int = 10_000,
    noise: float | Sequence[float] = 0.0,
    seed: int = 0,
    inputs: int | None = None,
    amplitude: float = 1.0,
    vectorized: bool = False,
) -> Snapshots:
    """Snapshot pairs from uniformly random starts: with no input, then with a step on each input in turn.

    Args:
        system: a `System`, a python-control system, a right-hand side `f(t, x, u)` that returns dx/dt, or a
            simulator `step(x, u, dt)` that returns the state after `dt` with `u` held.
        box: the (low, high) range of each state, in the user's units.
        dt: the step in seconds.
        samples: the number of pairs for each input setting.
        noise: standard deviation of Gaussian noise on both ends of each pair; one number, or one per state.
        seed: fixes the starts and the noise.
        inputs: how many inputs a function takes; 1 by default. A system knows its own.
        amplitude: the height of the steps, from a `System`'s holding input or from zero.
        vectorized: whether the function takes all starts at once, one per row, instead of one at a time.
    """
    dt, samples = positive_number(dt, "dt"), whole_number(samples, "samples", 1)
    if finite_number(amplitude, "amplitude") == 0:
        raise InputError("amplitude must not be zero: the inputs would have no effect to measure")
    low, high = _corners(box)
    states, names = _signals(system)
    n, m = len(low), _input_count(names, inputs)
    if states is not None and n != len(states):
        raise InputError(f"the box has {n} ranges, but the system has {len(states)} states")
    deviation = _noise_levels(noise, n)
    require_memory(8 * samples * (3 * (m + 1) * (n + m) + 20 * n), "the samples", "take fewer of them")

    generator = np.random.default_rng(whole_number(seed, "seed", 0))
    x = generator.uniform(low, high, (m + 1, samples, n))
    u = np.repeat(amplitude * np.eye(m + 1, m, -1)[:, None], samples, axis=1)
    warnings: tuple[str, ...] = ()
    if isinstance(system, System):
        state, held = (np.array(part, dtype=float) for part in system.equilibrium)
        y = state + np.array([flow(system.rhs, *case, dt) for case in zip(x - state, u, strict=True)])
        u = u + held
    else:
        y, warnings = stepped(system, x, u, dt, high - low, vectorized)
    y[~np.isfinite(y)] = np.nan
    if np.isnan(y).any(axis=2).all():
        raise InputError("no trajectory stays finite for one step; use a shorter step or a smaller box")
    if deviation.any():
        x, y = (end + deviation * generator.standard_normal(end.shape) for end in (x, y))
    data = Snapshots(
        np.vstack(list(x)), np.vstack(list(y)), np.vstack(list(u)), dt, states=states, inputs=names
    )
    if isinstance(system, System):
        data = data.with_angles(system.angles)
    data.preparation = replace(data.preparation, warnings=warnings)
    for warning in warnings:
        logging.getLogger(__name__).warning(warning)
    return data


def _corners(box: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        ranges = np.array(box, dtype=float)
    except (TypeError, ValueError):
        ranges = np.empty(0)
    if ranges.ndim != 2 or ranges.shape[1] != 2 or not np.isfinite(ranges).all():
        raise InputError("box must hold one finite (low, high) range per state, such as [(-1, 1), (-2, 2)]")
    if not (ranges[:, 0] < ranges[:, 1]).all():
        raise InputError("each range of the box must have low < high")
    return ranges[:, 0], ranges[:, 1]


def _signals(system: Any) -> tuple[Sequence[object] | None, Sequence[object] | None]:
    """The states and the inputs, which a function does not name."""
    if isinstance(system, System):
        return system.states, system.inputs
    if is_control_system(system):
        return signal_names(system)
    if not callable(system):
        raise InputError(
            "system must be a System, a python-control system, a function f(t, x, u) that returns dx/dt, or "
            "a function step(x, u, dt) that returns the next state"
        )
    return None, None


def _input_count(names: Sequence[object] | None, inputs: int | None) -> int:
    if names is None:
        return 1 if inputs is None else whole_number(inputs, "inputs", 0)
    if inputs not in (None, len(names)):
        raise InputError(f"inputs is {inputs!r}, but the system has {len(names)}")
    return len(names)


def _noise_levels(noise: Any, states: int) -> np.ndarray:
    levels = np.array([finite_number(level, "noise") for level in (noise if np.ndim(noise) else [noise])])
    if len(levels) not in (1, states) or (levels < 0).any():
        raise InputError("noise must be one standard deviation, or one per state, and not negative")
    return levels
