"""The trajectories and regions that the figures show, computed once for all of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.extent import edge, ranges
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.cases import Case, case_of, intervals_of, moves, operating_point
from koopsym.export.guard import is_certified, refuse_rejected
from koopsym.export.plots.canvas import labels, value_lines
from koopsym.export.plots.outline import outline
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.shown import worded
from koopsym.systems import System
from koopsym.systems.intervals import listed
from koopsym.systems.simulation import Feedback, simulate
from koopsym.systems.written import Ends, Values

_SAMPLES = 300
_SETTLED = 0.01
_ESCAPED = 30
_TOLERANCE = 1e-5


class Paths(NamedTuple):
    """Trajectories in deviations: `states` has the shape (times, starts, states)."""

    times: np.ndarray
    states: np.ndarray


class Scene:
    """A record and the plants to simulate for it. All arrays are in deviations from the equilibrium.

    Attributes:
        middle: the plant at the middle of any intervals.
        cases: the plants that the starts take in turn: corners of the intervals, or else `middle` alone.
            If the equilibrium state moves, so does the region, and one picture can hold only one plant.
    """

    def __init__(self, record: Record, plant: System | None = None) -> None:
        refuse_rejected(record)
        intervals, self.record, self._given = intervals_of(record, plant), record, plant
        middle = {p: (low + high) / 2 for p, (low, high) in intervals.items()}
        self.middle, self.moves = case_of(record, plant, middle), moves(operating_point(record).state)
        self._values = [middle] if self.moves else _corners(intervals)
        self.subject = (
            "true plant" if plant else "given equations" if record.equations or record.family else "model"
        )
        self.certified = is_certified(record)
        self.states, self.inputs = record.model.states, record.model.inputs
        self.labels = labels(self.states + self.inputs)
        self.centre = self.middle.centre
        self.level = float(record.level) if self.certified and record.level is not None else None
        given = record.model.data_range
        self.data_range = None if given is None else np.array(given, dtype=float)

    @cached_property
    def cases(self) -> list[Case]:
        """Built on demand, since each is derived symbolically."""
        if len(self._values) == 1:
            return [self.middle]
        return [case_of(self.record, self._given, values) for values in self._values]

    def law(self, case: Case, closed: bool = True) -> Feedback | None:
        """The feedback, as it is told the values of `case`; None for the open loop."""
        return feedback(self.record, case.told) if closed and self.certified else None

    def title(self, text: str, count: int | None = None) -> str:
        """`text`, and below it the parameters' values in the first `count` cases."""
        written, rows = getattr(self._given, "written", None), []
        for values, case in zip(self._values[:count], self.cases, strict=False):
            named = written.values.items() if written else ()
            fixed = {p.name for p, value in named if value.xreplace(values).is_number}
            rows.append(values | {p: value for p, value in case.told.items() if p.name in fixed})
        parts = [_in_turn(rows)] if rows[0] else []
        if assumed := {p: self.middle.told[p] for p in self.record.schedule if p not in rows[0]}:
            parts.append(f"the law is told {listed(assumed)}")
        return value_lines(text, "; ".join(parts))

    @cached_property
    def box(self) -> np.ndarray:
        """(low, high) of each state over the starts: the region's extent, else the data's range, else ±2."""
        if self.level is not None:
            return ranges(self.record.b, self.record.level)
        return np.tile([-2.0, 2.0], (len(self.states), 1)) if self.data_range is None else self.data_range

    def chosen(self, states: Sequence[str | sp.Symbol] | None, sizes: tuple[int, ...]) -> list[int]:
        """The indices of the states to draw, given by name or symbol; by default the first ones."""
        names = [state.name for state in self.states]
        if states is None:
            return list(range(len(names) if len(names) in sizes else min(2, len(names))))
        wanted = [str(state) for state in ([states] if isinstance(states, str | sp.Symbol) else states)]
        if not set(wanted) <= set(names) or len(set(wanted)) != len(wanted):
            raise InputError(f"states must be different names among {', '.join(names)}")
        if len(wanted) not in (sizes if len(names) > 1 else (1,)):
            raise InputError(f"this figure shows {' or '.join(map(str, sizes))} states, not {len(wanted)}")
        return [names.index(name) for name in wanted]

    @cached_property
    def starts(self) -> np.ndarray:
        """Points on the edge of the region, or else of the box."""
        count, generator = len(self.states), np.random.default_rng(1)
        angles = (np.arange(12) * 5 % 12 + 0.5) * np.pi / 6  # neighbours in this order lie far apart
        rays = {
            1: np.repeat([[1.0], [-1.0]], len(self.cases), axis=0),
            2: np.column_stack([np.cos(angles), np.sin(angles)]),
        }.get(count)
        if self.level is not None and count == 2:
            loop = max(outline(self.record.b, self.record.level, self.box, [0, 1]), key=len)
            travelled = np.linalg.norm(np.diff(loop, axis=0) / np.ptp(self.box, axis=1), axis=1).cumsum()
            return loop[np.searchsorted(travelled, travelled[-1] * angles / (2 * np.pi))]
        if self.level is not None:
            return (
                np.repeat(self.box.T, len(self.cases), axis=0)
                if count == 1
                else edge(self.record.b, self.record.level, 12)[:6]
            )
        rays = generator.uniform(-1, 1, (6, count)) if rays is None else rays
        rays = 0.9 * rays / np.abs(rays).max(axis=1, keepdims=True)
        return self.box.mean(axis=1) + rays * np.ptp(self.box, axis=1) / 2

    def poles(self, closed: bool) -> np.ndarray:
        """The plant's poles by central differences, which only set the time scale."""
        steps = np.diag(1e-5 * np.ptp(self.box, axis=1))
        ahead, behind = (self.rates(side * steps, closed) for side in (1, -1))
        return np.linalg.eigvals(np.nan_to_num((ahead - behind) / (2 * steps.diagonal()[:, None])))

    def rates(self, points: np.ndarray, closed: bool, case: Case | None = None) -> np.ndarray:
        """ẋ at `points`, with the loop closed or with the holding input alone; by default at the middle."""
        case = case or self.middle
        law = self.law(case, closed)
        with np.errstate(all="ignore"):
            return case.plant.rhs(points, law(points) if law else None)

    def _crossing_time(self, closed: bool) -> float:
        """About how long a start takes to move across the box."""
        speeds = np.abs(self.rates(self.starts, closed)) / np.abs(self.box).max(axis=1)
        return 1 / (float(np.median(np.nan_to_num(speeds).max(axis=1))) or 1.0)

    @cached_property
    def closed_loop(self) -> Paths:
        """The controlled trajectories, until they have all settled or have had ample time to."""
        slowest, crossing = -self.poles(True).real.max(), self._crossing_time(True)
        horizon = 7 / slowest if slowest * crossing > 1e-5 else 60 * crossing
        size = np.abs(self.box).max(axis=1)
        for _ in range(3):
            paths = self._simulate(self.starts, horizon, True)
            unsettled = np.flatnonzero((np.abs(paths.states) > _SETTLED * size).any(axis=(1, 2)))
            end = 1.15 * paths.times[min(unsettled.max(initial=0) + 1, _SAMPLES - 1)]
            if end < 0.25 * horizon:
                horizon = end
            elif end < 1.1 * horizon or slowest * crossing <= 1e-5:
                break
            else:
                horizon *= 3
        kept = paths.times <= end
        return Paths(paths.times[kept], paths.states[kept])

    @cached_property
    def open_loop(self) -> Paths:
        """The same starts with the holding input alone, for long enough to show where they go."""
        if self.certified and not self.inputs:
            return self.closed_loop
        fastest = np.abs(self.poles(False)).max()
        scale = 1 / fastest if fastest * self._crossing_time(False) > 1e-3 else self._crossing_time(False)
        if len(self.states) == 3:  # the fewest in which an attractor can take long to fill
            return self._simulate(self.starts[: max(3, len(self.cases))], 700 * scale, False, 8 * _SAMPLES)
        return self._simulate(self.starts, 16 * scale, False)

    def bounded(self, paths: np.ndarray) -> np.ndarray:
        """`paths`, each cut off once it has escaped, so that it does not set the scale."""
        escaped = (np.abs(paths) > _ESCAPED * np.abs(self.box).max(axis=1)).any(axis=2, keepdims=True)
        return np.where(np.logical_or.accumulate(escaped), np.nan, paths)

    def _simulate(self, starts: np.ndarray, horizon: float, closed: bool, samples: int = _SAMPLES) -> Paths:
        # Transients are quickest at first, so that is where the samples are densest.
        times = horizon * np.linspace(0, 1, samples) ** (2.5 if samples == _SAMPLES else 1)
        states, count = np.empty((samples, *starts.shape)), len(self.cases)
        for k, case in enumerate(self.cases):
            states[:, k::count] = simulate(
                case.plant, self.law(case, closed), starts[k::count], times, _TOLERANCE
            )
        return Paths(times, states)

    def outline(self, pair: Sequence[int]) -> np.ndarray:
        """The edge of the region's shadow on the plane of two states, with a row of NaN after each loop."""
        loops = outline(self.record.b, self.record.level, self.box, list(pair))
        return np.vstack([part for loop in loops for part in (loop, [[np.nan, np.nan]])])


def _corners(intervals: dict[sp.Symbol, Ends]) -> list[Values]:
    """All low, all high, and the two that alternate: every corner of up to two intervals."""
    patterns = ((0, 0), (1, 1), (0, 1), (1, 0))
    rows = (tuple(ends[sides[k % 2]] for k, ends in enumerate(intervals.values())) for sides in patterns)
    return [dict(zip(intervals, row, strict=True)) for row in dict.fromkeys(rows)]


def _in_turn(rows: list[Values]) -> str:
    """As in "(m, l) = (1, 2), (3, 4) in turn". No line may break inside brackets."""
    if len(rows) == 1:
        return listed(rows[0])
    groups = [list(map(readable_name, rows[0])), *(list(map(worded, row.values())) for row in rows)]
    names, *values = ("({})".format(",\N{NO-BREAK SPACE}".join(g)) if len(g) > 1 else g[0] for g in groups)
    return f"{names} = {', '.join(values)} in turn"


def padded(ends: np.ndarray, share: float = 0.06) -> tuple[float, float]:
    """Axis limits with a margin."""
    low, high = ends
    margin = share * (high - low) or share * abs(high) or 1.0
    return low - margin, high + margin
