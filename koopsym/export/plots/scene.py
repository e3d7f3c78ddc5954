"""The trajectories and regions that the figures show, computed once for all of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.bordered import depth, reach, survey, wrapped
from koopsym.certificate.estimates.extent import edge
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.rests import other_rests
from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.cases import Case, case_of, intervals_of, moves, operating_point
from koopsym.export.guard import is_certified, refuse_rejected
from koopsym.export.plots.canvas import labels, value_lines
from koopsym.export.plots.outline import bordered_outline, outline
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
_MIDDLE = np.pi / 2  # of an angle's axis, so that neither the target nor its opposite lies on the seam
_COARSE, _FINE, _TRIES = 40, 700, 6  # samples to find how long a way past saddles takes, and to draw it
_SPREAD, _IN_START_SET, _START_DRAWS = 8, 3, 200_000  # starts, and the draws that find the latter
_ON_EDGE, _ON_HOLE = (20, 7), (5, 2)  # starts, and the stride between them
_OFF_HOLE = 1.5  # how far those are from its middle, beside its edge
_NUDGE = 0.05  # radians from a point of rest, for a swing-up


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
        self.is_angle = np.array([x in record.angles for x in self.states])
        self.has_saddles = self.certified and not record.is_sublevel_set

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
        box = np.tile([-2.0, 2.0], (len(self.states), 1)) if self.data_range is None else self.data_range
        box = box if self.level is None else reach(self.record)
        return np.where(self.is_angle[:, None], [_MIDDLE - np.pi, _MIDDLE + np.pi], box)

    def on_axes(self, points: np.ndarray) -> np.ndarray:
        """With each angle within its `box`."""
        middle = _MIDDLE * self.is_angle
        with np.errstate(invalid="ignore"):
            return wrapped(self.record, points - middle) + middle

    @cached_property
    def rests(self) -> np.ndarray:
        """A row for each other equilibrium of the certified loop."""
        found = [rest.point for rest in other_rests(self.record)] if self.has_saddles else []
        return self.on_axes(np.reshape(found, (-1, len(self.states))))

    def chosen(self, states: Sequence[str | sp.Symbol] | None, sizes: tuple[int, ...]) -> list[int]:
        """The indices of the states to draw, given by name or symbol; by default the first ones."""
        names = [state.name for state in self.states]
        record = self.record
        special = sp.Tuple(*record.angles, *record.avoid, *record.keep, *record.start).free_symbols
        if states is None and special:  # circles and sets are drawn in a plane
            return sorted(sorted(range(len(names)), key=lambda k: self.states[k] not in special)[:2])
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
        """A few from any start set, and others all over the region."""
        others = self._spread_starts() if self.has_saddles else self._edge_starts()
        if not self.record.start:
            return others
        low, high = self.box.T
        points = np.random.default_rng(0).uniform(low, high, (_START_DRAWS, len(self.states)))
        inside = points[depth(self.record, self.record.polys_of(self.record.start), points) >= 0]
        return np.vstack([inside[:_IN_START_SET], others])

    def _spread_starts(self) -> np.ndarray:
        """On each edge of a plane region. Otherwise one beside a point of rest, and the others far apart."""
        points, sizes = survey(self.record), np.ptp(self.box, axis=1)

        def distances(point: np.ndarray) -> np.ndarray:
            return np.linalg.norm(wrapped(self.record, points - point) / sizes, axis=1)

        if len(self.states) == 2 and not self.record.angles:
            outer, *holes = sorted(self._loops([0, 1]), key=len, reverse=True)
            edges = [_along(outer, sizes, _shares(*_ON_EDGE))]
            around = (_OFF_HOLE * (hole - hole.mean(axis=0)) + hole.mean(axis=0) for hole in holes)
            edges += [_along(loop, sizes, _shares(*_ON_HOLE)) for loop in around]
            return points[[distances(point).argmin() for point in np.vstack(edges)]]
        furthest = sorted(self.rests, key=lambda rest: distances(rest)[0])[-1:]
        chosen = [points[distances(rest + _NUDGE * self.is_angle).argmin()] for rest in furthest]
        gaps = np.min([distances(point) for point in (points[0], *chosen)], axis=0)
        while len(chosen) < _SPREAD:
            chosen.append(points[gaps.argmax()])
            gaps = np.minimum(gaps, distances(chosen[-1]))
        # Slow starts come first, since many turns would dwarf a swing-up in the response.
        chosen[1:] = sorted(chosen[1:], key=lambda point: np.abs(point / sizes) @ ~self.is_angle)
        return self.on_axes(np.array(chosen))

    def _edge_starts(self) -> np.ndarray:
        """Points on the edge of the region, or else of the box."""
        count, generator = len(self.states), np.random.default_rng(1)
        angles = 2 * np.pi * _shares(12, 5)
        rays = {
            1: np.repeat([[1.0], [-1.0]], len(self.cases), axis=0),
            2: np.column_stack([np.cos(angles), np.sin(angles)]),
        }.get(count)
        if self.level is not None and count == 2:
            return _along(max(self._loops([0, 1]), key=len), np.ptp(self.box, axis=1), _shares(12, 5))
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
        tries, samples = (_TRIES, _COARSE) if self.has_saddles else (3, _SAMPLES)
        for _ in range(tries):
            paths = self._simulate(self.starts, horizon, True, samples)
            distances = np.abs(wrapped(self.record, paths.states))
            unsettled = np.flatnonzero((distances > _SETTLED * size).any(axis=(1, 2)))
            end = 1.15 * paths.times[min(unsettled.max(initial=0) + 1, samples - 1)]
            if end < 0.25 * horizon:
                horizon = end
            elif end < 1.1 * horizon or slowest * crossing <= 1e-5:
                break
            else:
                horizon *= 3
        if self.has_saddles:
            return self._simulate(self.starts, end, True, _FINE)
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
        sizes = np.where(self.is_angle, np.inf, np.abs(self.box).max(axis=1))
        escaped = (np.abs(paths) > _ESCAPED * sizes).any(axis=2, keepdims=True)
        return np.where(np.logical_or.accumulate(escaped), np.nan, paths)

    def _simulate(self, starts: np.ndarray, horizon: float, closed: bool, samples: int = _SAMPLES) -> Paths:
        # Transients are quickest at first, so that is where the samples are densest.
        times = horizon * np.linspace(0, 1, samples) ** {_SAMPLES: 2.5, _FINE: 1.7}.get(samples, 1)
        states, count = np.empty((samples, *starts.shape)), len(self.cases)
        for k, case in enumerate(self.cases):
            states[:, k::count] = simulate(
                case.plant, self.law(case, closed), starts[k::count], times, _TOLERANCE
            )
        return Paths(times, states)

    def outline(self, pair: Sequence[int]) -> np.ndarray:
        """The edge of the region's shadow on the plane of two states, with a row of NaN after each loop."""
        return np.vstack([part for loop in self._loops(list(pair)) for part in (loop, [[np.nan, np.nan]])])

    def _loops(self, pair: list[int]) -> list[np.ndarray]:
        if self.has_saddles:
            return bordered_outline(self.record, self.box, pair)
        return outline(self.record.b, self.record.level, self.box, pair)

    def joined(self, paths: np.ndarray) -> np.ndarray:
        """The `paths` as rows of one line, with a gap after each and wherever one crosses an angle's seam."""
        line = (
            np.concatenate([paths, np.full_like(paths[:1], np.nan)]).swapaxes(0, 1).reshape(-1, len(self.box))
        )
        drawn, steps = self.on_axes(line), np.diff(line, axis=0)
        (jumps,) = np.nonzero((np.abs(np.diff(drawn, axis=0) - steps)[:, self.is_angle] > np.pi).any(axis=1))
        # Both ends go on past the seam, where the axes cut them off.
        ends = [drawn[jumps] + steps[jumps], np.nan * steps[jumps], drawn[jumps + 1] - steps[jumps]]
        return np.insert(drawn, np.tile(jumps + 1, len(ends)), np.vstack(ends), axis=0)


def _shares(count: int, stride: int) -> np.ndarray:
    """Evenly spaced shares of a turn, in an order in which neighbours lie far apart."""
    return (np.arange(count) * stride % count + 0.5) / count


def _along(loop: np.ndarray, sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    travelled = np.linalg.norm(np.diff(loop, axis=0) / sizes, axis=1).cumsum()
    return loop[np.searchsorted(travelled, travelled[-1] * shares)]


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
