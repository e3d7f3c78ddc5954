"""Snapshot pairs: a state, the input applied, and the state one step later."""

import copy
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from koopsym.data.angles import angle_names, arc, whole_turns
from koopsym.data.checks import positive_number
from koopsym.errors import InputError
from koopsym.polynomials.printer import readable_name

_CHUNK = 2**15
MISSING = "missing values"
# Fractions of a step at which a smoothly varying input is recorded: the Gauss points.
INPUT_NODES = (np.polynomial.legendre.leggauss(6)[0] + 1) / 2


@dataclass(frozen=True)
class Preparation:
    """What was done to a log on its way to snapshot pairs.

    Attributes:
        dropped: (reason, number of pairs left out) for each reason that occurred.
        cutoff: the low-pass filter's cut-off in Hz, or None without smoothing.
        rates: (position, rate) indices of each state whose rate was computed from it.
        input_delay: the seconds by which the inputs were delayed.
        clock: a sentence on how the times became seconds, or "" if they were taken as they stand.
        warnings: sentences on what may have been misread.
        logged: (low, high) of each logged state, then of each input, before any filter or interpolation.
    """

    dropped: tuple[tuple[str, int], ...] = ()
    cutoff: float | None = None
    rates: tuple[tuple[int, int], ...] = ()
    input_delay: float = 0.0
    clock: str = ""
    warnings: tuple[str, ...] = ()
    logged: tuple[tuple[float, float], ...] = ()


class Snapshots:
    """Pairs of states one step apart. Arrays, memory-mapped ones included, are kept without copying.

    Rows that continue each other (`y[k]` equal to `x[k + 1]`) are recognised as a trajectory. Pairs with a
    NaN are dropped and counted in `preparation.dropped`.

    Args:
        x: the state at the start of each pair, of shape (pairs, states).
        y: the state one step later, of the same shape.
        u: the input held during each step, of shape (pairs, inputs), or None without inputs.
        dt: the step in seconds: one number, or one per pair.
        states: names of the states; x1, x2, ... by default.
        inputs: names of the inputs; u, or u1, u2, ..., by default.
        angles: names of the states that lie on a circle, in radians. They may be wrapped.
    """

    # For a log, whose input may not have been held: its next sample (pairs, inputs), and its
    # smooth interpolant at the nodes `INPUT_NODES` of each step (pairs, nodes, inputs).
    next_u: np.ndarray | None = None
    smooth_u: np.ndarray | None = None

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        u: ArrayLike | None,
        dt: ArrayLike,
        *,
        states: Sequence[object] | None = None,
        inputs: Sequence[object] | None = None,
        angles: Sequence[object] | None = None,
    ) -> None:
        self.x, self.y = _table(x, "x"), _table(y, "y")
        self.u = np.empty((len(self.x), 0)) if u is None else _table(u, "u")
        if self.x.shape != self.y.shape:
            raise InputError(f"x has shape {self.x.shape} but y has shape {self.y.shape}; they must be equal")
        if len(self.u) != len(self.x):
            raise InputError(f"x has {len(self.x)} rows but u has {len(self.u)}; each row must be one pair")
        if not self.x.size:
            raise InputError("there are no snapshot pairs")
        self.dt: float | np.ndarray = _steps(dt, len(self.x))
        n, m = self.x.shape[1], self.u.shape[1]
        self.states = _names(states, [f"x{i + 1}" for i in range(n)], "states")
        self.inputs = _names(inputs, ["u"] if m == 1 else [f"u{j + 1}" for j in range(m)], "inputs")
        names = self.states + self.inputs
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"the name {repeated!r} is used twice among the states and inputs")
        self.angles = angle_names(angles, self.states)
        self.preparation = Preparation()
        self._drop_missing()

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        inputs = f"inputs {', '.join(map(readable_name, self.inputs))}" if self.inputs else "no input"
        states = ", ".join(map(readable_name, self.states))
        return f"Snapshots({len(self):,} pairs; states {states}; {inputs}; step {self.step:.6g})"

    def with_angles(self, angles: Sequence[object]) -> "Snapshots":
        """The same pairs, with these states as the `angles`."""
        other = copy.copy(self)
        other.angles = angle_names(angles, self.states)
        vars(other).pop("bounds", None)
        return other

    @property
    def angle_indices(self) -> tuple[int, ...]:
        """The place of each angle among the states."""
        return tuple(map(self.states.index, self.angles))

    @property
    def steps(self) -> np.ndarray:
        """The step of each pair."""
        return np.broadcast_to(self.dt, len(self))

    @cached_property
    def step(self) -> float:
        """The typical step."""
        return (
            self.dt if isinstance(self.dt, float) else float(np.median(self.dt[:: len(self) // _CHUNK + 1]))
        )

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each state, then of each input; an angle's arc."""
        lows, highs = [], []
        for rows in self.chunks():
            x, y, u = (np.array(part[rows].T, dtype=float, order="C") for part in (self.x, self.y, self.u))
            lows.append([*np.minimum(x.min(axis=1), y.min(axis=1)), *u.min(axis=1)])
            highs.append([*np.maximum(x.max(axis=1), y.max(axis=1)), *u.max(axis=1)])
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        for index in self.angle_indices:
            low[index], high[index] = arc(self.x[:, index], self.y[:, index])
        return low, high

    def unwrapped(self, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y of `rows`. Angles start on their arcs, and jump neither in a pair nor along a range."""
        x, y = self.x[rows], self.y[rows]
        if not self.angles or not len(x):
            return x, y
        x, y, places = x.astype(float), y.astype(float), np.arange(len(x))
        continues = self.continues(rows) if isinstance(rows, slice) else places < 0
        first = np.maximum.accumulate(np.where(continues, 0, places))
        for index in self.angle_indices:
            wraps = whole_turns(y[:, index] - x[:, index])
            start = whole_turns(x[:, index] - np.mean(self.bounds, axis=0)[index])
            total = np.cumsum(wraps)
            y[:, index] -= whole_turns(total + (start + wraps - total)[first])
            x[:, index] = np.where(continues, np.roll(y[:, index], 1), x[:, index] - start)
        return x, y

    def chunks(self, size: int = _CHUNK) -> Iterator[slice]:
        """Consecutive ranges of at most `size` pairs."""
        return (slice(start, min(start + size, len(self))) for start in range(0, len(self), size))

    def continues(self, rows: slice) -> np.ndarray:
        """Whether each pair of the range `rows` starts where the one before it, in that range, ended."""
        return np.concatenate([[False], (self.x[rows][1:] == self.y[rows][:-1]).all(axis=1)])

    def digest(self) -> str:
        """SHA-256 of the pairs as little-endian doubles."""
        digest = hashlib.sha256(f"{self.x.shape} {self.u.shape}".encode())
        for part in (self.x, self.y, self.u, np.atleast_1d(self.dt)):
            for rows in self.chunks():
                digest.update(np.ascontiguousarray(part[rows], dtype="<f8").ravel().data)
        return digest.hexdigest()

    def _drop_missing(self) -> None:
        parts = {"x": self.x, "y": self.y, "u": self.u}
        if all(np.isfinite(part[rows]).all() for part in parts.values() for rows in self.chunks()):
            return
        for name, part in parts.items():
            if (infinite := np.flatnonzero(np.isinf(part).any(axis=1))).size:
                raise InputError(f"{name} is infinite in row {infinite[0]}")
        complete = ~np.any([np.isnan(part).any(axis=1) for part in parts.values()], axis=0)
        if not complete.any():
            raise InputError("every pair has a missing value")
        self.x, self.y, self.u = self.x[complete], self.y[complete], self.u[complete]
        self.dt = self.dt if isinstance(self.dt, float) else self.dt[complete]
        self.preparation = replace(self.preparation, dropped=((MISSING, int((~complete).sum())),))


def _table(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        array = np.ma.filled(values.astype(float), np.nan)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one row per pair, but has shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def _steps(dt: ArrayLike, pairs: int) -> float | np.ndarray:
    if isinstance(dt, str) or not np.iterable(dt):
        return positive_number(dt, "dt")
    steps = _table(dt, "dt")
    if steps.shape != (pairs, 1):
        raise InputError(f"dt must be one number or one per pair ({pairs}), but has shape {np.shape(dt)}")
    if not 0 < steps.min() <= steps.max() < np.inf:
        raise InputError("every step in dt must be positive and finite")
    return steps[:, 0]


def _names(given: Sequence[object] | None, default: list[str], what: str) -> tuple[str, ...]:
    names = tuple(map(str, default if given is None else [given] if isinstance(given, str) else given))
    if len(names) != len(default):
        raise InputError(f"there are {len(default)} {what} in the data, but {len(names)} names for them")
    if not all(name.strip() for name in names):
        raise InputError(f"one of the {what} has an empty name")
    return names
