"""Pairs in the coordinates of the fit: deviations from a point, scaled to about one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from koopsym.data import Snapshots
from koopsym.data.angles import whole_turns, wrapped
from koopsym.data.snapshots import INPUT_NODES
from koopsym.koopman.equations.terms import Angles, Field, Term

Rows = slice | np.ndarray
_LARGEST_ANGLE_UNIT = 2.0  # radians; sines do not grow with the range


def chains(continues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first pair and the length of each unbroken piece of trajectory."""
    starts = np.flatnonzero(~continues)
    return starts, np.diff(starts, append=len(continues))


class Hold(StrEnum):
    """What the input does between its samples."""

    HELD = "held"
    LINEAR = "linear"
    SMOOTH = "smooth"


@dataclass(frozen=True, eq=False)
class Batch:
    """Some pairs, one per column. `u` has shape (nodes, inputs, pairs): the input at fractions `nodes`."""

    x: np.ndarray
    y: np.ndarray
    u: np.ndarray
    nodes: np.ndarray
    dt: np.ndarray
    continues: np.ndarray

    def __len__(self) -> int:
        return len(self.dt)

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """The pairs of `parts`, one after the other."""
        x, y, u, dt, continues = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("x", "y", "u", "dt", "continues")
        )
        return cls(x, y, u, parts[0].nodes, dt, continues)

    @cached_property
    def places(self) -> np.ndarray:
        """How many pairs come before each on its trajectory."""
        return np.arange(len(self)) - np.repeat(*chains(self.continues))

    def inputs_at(self, fractions: np.ndarray) -> np.ndarray:
        """The input at each of `fractions` of the step, of shape (fractions, inputs, pairs)."""
        if len(self.nodes) == 1:
            return np.broadcast_to(self.u, (len(fractions), *self.u.shape[1:]))
        weights = np.vander(fractions, len(self.nodes)) @ np.linalg.inv(np.vander(self.nodes))
        return np.tensordot(weights, self.u, 1)

    def earlier_inputs(self, lag: int) -> np.ndarray:
        """`u` of the pair `lag` steps before each, or of the nearest one on the same trajectory."""
        starts, lengths = chains(self.continues)
        first, last = np.repeat(starts, lengths), np.repeat(starts + lengths - 1, lengths)
        return self.u[:, :, np.clip(np.arange(len(self)) - lag, first, last)]

    def for_computed_rates(self) -> "Batch":
        """The held input as a rate that was interpolated from positions sees it.

        The interpolant rounds the corner that each step of the input makes in the rate. Left alone, that
        lowers the fitted gain by (ω·dt)²/12: 3% at ten samples per period.
        """
        return replace(self, u=self.u + (self.earlier_inputs(1) - 2 * self.u + self.earlier_inputs(-1)) / 12)


@dataclass(frozen=True, eq=False)
class Frame:
    """The origin and the unit of each state, then of each input."""

    origin: np.ndarray
    scale: np.ndarray
    angles: Angles

    @classmethod
    def about(cls, origin: np.ndarray, data: Snapshots) -> "Frame":
        """The frame at `origin` that holds `data`, bar wide angles, within ±1. Powers of two are exact."""
        ends = np.array(data.bounds) - origin
        for k in data.angle_indices:
            ends[:, k] = np.minimum(abs(ends[:, k] - whole_turns(ends[:, k].mean())), _LARGEST_ANGLE_UNIT)
        reach = np.abs(ends).max(axis=0)
        scale = 2.0 ** np.ceil(np.log2(np.where(reach > 0, reach, 1.0)))
        return cls(origin, scale, {k: float(scale[k]) for k in data.angle_indices})

    def batch(self, data: Snapshots, rows: Rows, hold: Hold = Hold.HELD) -> Batch:
        """The pairs `rows` of `data`. Only a range of rows keeps its trajectories."""
        n = len(data.states)
        nodes, u = np.zeros(1), data.u[rows].T[None]
        if hold is Hold.LINEAR and data.next_u is not None:
            nodes, u = np.array([0.0, 1.0]), np.stack([u[0], data.next_u[rows].T])
        elif hold is Hold.SMOOTH and data.smooth_u is not None:
            nodes, u = INPUT_NODES, np.moveaxis(data.smooth_u[rows], 0, -1)
        x, y = (self._scaled(end.T, slice(n)) for end in data.unwrapped(rows))
        continues = np.zeros(x.shape[1], dtype=bool)
        if isinstance(rows, slice):
            continues[1:] = (x[:, 1:] == y[:, :-1]).all(axis=0)
        return Batch(x, y, self._scaled(u, slice(n, None)), nodes, data.steps[rows].astype(float), continues)

    def _scaled(self, values: np.ndarray, variables: slice) -> np.ndarray:
        scaled = np.array(values, dtype=float, order="C")
        scaled -= self.origin[variables, None]
        scaled /= self.scale[variables, None]
        return scaled

    def field(self, terms: tuple[Term, ...], coefficients: np.ndarray) -> Field:
        """The field in this frame that has `coefficients` in the user's units."""
        return Field(terms, coefficients / self.units(terms, coefficients.shape[1]), self.angles)

    def centred(self, states: np.ndarray) -> np.ndarray:
        """Each row of `states` less its mean, which for an angle is taken on the circle."""
        centred = states - states.mean(axis=1, keepdims=True)
        for index, unit in self.angles.items():
            radians = unit * states[index]
            centred[index] = wrapped(radians - np.angle(np.exp(1j * radians).mean())) / unit
        return centred

    def units(self, terms: Sequence[Term], states: int) -> np.ndarray:
        """What turns a coefficient in this frame into the user's units, of shape (terms, states)."""
        return self.scale[:states] / (self.scale ** np.array(terms)).prod(axis=1)[:, None]
