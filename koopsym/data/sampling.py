"""The paper's experiment: one step from random starts, under zero and unit-step inputs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from koopsym.data.checks import finite_number, positive_number, whole_number
from koopsym.data.snapshots import Snapshots
from koopsym.errors import InputError
from koopsym.memory import require_memory
from koopsym.systems import System
from koopsym.systems.simulation import flow

Simulator = Callable[[np.ndarray, np.ndarray, float], Any]


def sample(
    system: System | Simulator,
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
        system: a `System`, or a simulator `step(x, u, dt)` that returns the state after `dt` with `u` held.
        box: the (low, high) range of each state, in the user's units.
        dt: the step in seconds.
        samples: the number of pairs for each input setting.
        noise: standard deviation of Gaussian noise on both ends of each pair; one number, or one per state.
        seed: fixes the starts and the noise.
        inputs: how many inputs a simulator takes; 1 by default. A `System` knows its own.
        amplitude: the height of the steps, from a `System`'s holding input or from zero.
        vectorized: whether the simulator takes all starts at once, one per row, instead of one at a time.
    """
    dt, samples = positive_number(dt, "dt"), whole_number(samples, "samples", 1)
    if finite_number(amplitude, "amplitude") == 0:
        raise InputError("amplitude must not be zero: the inputs would have no effect to measure")
    low, high = _corners(box)
    n, m = len(low), _input_count(system, inputs)
    if isinstance(system, System) and n != len(system.states):
        raise InputError(f"the box has {n} ranges, but the system has {len(system.states)} states")
    deviation = _noise_levels(noise, n)
    require_memory(8 * samples * (3 * (m + 1) * (n + m) + 20 * n), "the samples", "take fewer of them")

    generator = np.random.default_rng(whole_number(seed, "seed", 0))
    x = generator.uniform(low, high, (m + 1, samples, n))
    u = np.repeat(amplitude * np.eye(m + 1, m, -1)[:, None], samples, axis=1)
    states = names = None
    if isinstance(system, System):
        state, held = (np.array(part, dtype=float) for part in system.equilibrium)
        y = state + np.array([flow(system.rhs, *case, dt) for case in zip(x - state, u, strict=True)])
        u, states, names = u + held, system.states, system.inputs
    else:
        y = np.array([_simulate(system, *case, dt, vectorized) for case in zip(x, u, strict=True)])
    y[~np.isfinite(y)] = np.nan
    if np.isnan(y).any(axis=2).all():
        raise InputError("no trajectory stays finite for one step; use a shorter step or a smaller box")
    if deviation.any():
        x, y = (end + deviation * generator.standard_normal(end.shape) for end in (x, y))
    return Snapshots(
        np.vstack(list(x)), np.vstack(list(y)), np.vstack(list(u)), dt, states=states, inputs=names
    )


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


def _input_count(system: Any, inputs: int | None) -> int:
    if isinstance(system, System):
        if inputs not in (None, len(system.inputs)):
            raise InputError(f"inputs is {inputs!r}, but the system has {len(system.inputs)}")
        return len(system.inputs)
    if not callable(system):
        raise InputError("system must be a System or a function step(x, u, dt) that returns the next state")
    return 1 if inputs is None else whole_number(inputs, "inputs", 0)


def _noise_levels(noise: Any, states: int) -> np.ndarray:
    levels = np.array([finite_number(level, "noise") for level in (noise if np.ndim(noise) else [noise])])
    if len(levels) not in (1, states) or (levels < 0).any():
        raise InputError("noise must be one standard deviation, or one per state, and not negative")
    return levels


def _simulate(step: Simulator, x: np.ndarray, u: np.ndarray, dt: float, vectorized: bool) -> np.ndarray:
    def advance(start: np.ndarray, held: np.ndarray) -> np.ndarray:
        # Copies in and out, since a simulator may update its argument or its own buffer in place.
        end = np.array(step(start.copy(), held.copy(), dt), dtype=float)
        if end.squeeze().shape != start.squeeze().shape:
            raise InputError(f"the simulator was given shape {start.shape} and returned shape {end.shape}")
        return end.reshape(start.shape)

    return advance(x, u) if vectorized else np.array([advance(*pair) for pair in zip(x, u, strict=True)])
