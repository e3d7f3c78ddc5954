"""From logs to snapshot pairs."""

import logging
import numbers
from collections import Counter
from collections.abc import Sequence

import numpy as np

from koopsym.data.angles import angle_names, arc
from koopsym.data.checks import finite_number, positive_number
from koopsym.data.clock.units import SECONDS
from koopsym.data.preparation.interpolation import delayed, smooth_inputs, with_rates
from koopsym.data.preparation.runs import Run, read_runs
from koopsym.data.preparation.smoothing import choose_cutoff, evenly_sampled, low_passed
from koopsym.data.preparation.stretches import Stretch, split_run
from koopsym.data.readers.dispatch import Source
from koopsym.data.readers.request import Request, Selector
from koopsym.data.snapshots import Preparation, Snapshots
from koopsym.errors import InputError
from koopsym.memory import require_memory

_BRIDGED_STEPS = 4
_WORKING_COPIES = 24  # of the selected columns, most of them while a spline is fitted
_LOG = logging.getLogger(__name__)


def load(
    source: "Source | Sequence[Source]",
    *,
    states: Sequence[Selector],
    inputs: Sequence[Selector] = (),
    time: Selector | None = None,
    time_unit: str | None = None,
    dt: float | None = None,
    run: Selector | None = None,
    rows: tuple[int | None, int | None] | slice | None = None,
    angles: Sequence[object] | None = None,
    velocities: bool = False,
    smoothing: float | str | None = "auto",
    input_delay: float = 0.0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Snapshots:
    """Snapshot pairs from logged trajectories.

    A pair never spans two files or runs, a restart, a gap in time, a jump or a missing value. What is left
    out is counted in the result's `preparation.dropped`.

    Args:
        source: a file (text table, xlsx, npy, npz, mat, HDF5 or Parquet), a DataFrame, or a list of them.
        states: the state columns, each by its header or its number from 1. In .mat and .npz files, a
            variable's name, NAME:K for its K-th channel, or a signal's label.
        inputs: the input columns.
        time: the column of times. Give this or `dt`, unless the file states its step.
        time_unit: what that column counts: "s", "ms", "us", "ns", "min", "h" or "d". By default, the unit
            that the file names or shows, or else seconds.
        dt: the step in seconds, for a log without times.
        run: a column whose value tells the runs apart.
        rows: (start, stop) of the data rows to use from each source, counted from 0, stop excluded.
        angles: names of the states that lie on a circle, in radians. Where they wrap there is no jump.
        velocities: add each state's rate as a further state, NAME_dot.
        smoothing: a cut-off in Hz for a zero-phase low-pass filter on states and inputs alike, or None for
            no filter. "auto" chooses one from the noise when rates are computed, and otherwise none.
        input_delay: seconds from the logging of an input until it acts.
        encoding: the encoding of a text file, where it cannot be recognised.
        decimal: the decimal mark of a text file, "." or ",", where the file leaves it ambiguous.
    """
    if time is not None and dt is not None:
        raise InputError("give either the time column or the step dt, not both")
    if time_unit not in (None, *SECONDS):
        raise InputError(f"time_unit must be one of {', '.join(SECONDS)}, not {time_unit!r}")
    if time_unit and time is None:
        raise InputError("time_unit is the unit of the time column, so name that column; dt is in seconds")
    step = None if dt is None else positive_number(dt, "dt")
    delay = finite_number(input_delay, "input_delay")
    automatic = isinstance(smoothing, str) and smoothing == "auto"
    cutoff = (
        None if automatic or smoothing is None else positive_number(smoothing, 'smoothing, unless "auto",')
    )
    states, inputs = _selectors(states, "states"), _selectors(inputs, "inputs")
    if not states:
        raise InputError("name at least one state column")
    columns = (*states, *inputs) if time is None else (*states, *inputs, time)
    request = Request(columns, () if run is None else (run,), _rows(rows), encoding, decimal, time)
    selected = request.columns + request.labels
    if repeated := [selector for selector in selected if selected.count(selector) > 1]:
        raise InputError(f"the column {repeated[0]!r} is selected twice")
    sources = source if isinstance(source, list | tuple) else [source]
    runs = [part for each in sources for part in read_runs(each, request, states, inputs, step, time_unit)]
    _check_runs(runs)

    dropped: Counter[str] = Counter()
    bridge = _BRIDGED_STEPS if velocities or cutoff else 0
    names_of_angles = angle_names(angles, runs[0].state_names)
    places = list(map(runs[0].state_names.index, names_of_angles))
    stretches = [stretch for part in runs for stretch in split_run(part, bridge, dropped, places)]
    logged = _ranges(_pairable(stretches, dropped), places)
    if delay and runs[0].input_names:
        stretches = _pairable([delayed(stretch, delay, dropped) for stretch in stretches], dropped)
    if automatic and velocities:
        cutoff = choose_cutoff(_pairable(list(map(evenly_sampled, stretches)), dropped))
    if cutoff:
        stretches = _pairable(list(map(evenly_sampled, stretches)), dropped)
        stretches = [low_passed(stretch, cutoff, dropped) for stretch in stretches]
    names, rates = runs[0].state_names, []
    if velocities:
        stretches = [with_rates(stretch, dropped) for stretch in _pairable(stretches, dropped)]
        rates = [(index, index + len(names)) for index in range(len(names))]
        names += tuple(f"{name}_dot" for name in names)

    data = _pairs(_pairable(stretches, dropped), names, runs[0].input_names).with_angles(names_of_angles)
    reading = " ".join(dict.fromkeys(part.clock.reading for part in runs if part.clock.reading))
    warnings = tuple(part.clock.warning for part in runs if part.clock.warning)[:1]
    for warning in warnings:
        _LOG.warning(warning)
    data.preparation = Preparation(
        tuple((+dropped).items()), cutoff, tuple(rates), delay, reading, warnings, logged
    )
    return data


def _selectors(given: Sequence[Selector] | None, what: str) -> list[Selector]:
    listed = (
        [] if given is None else list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    )
    for selector in listed:
        if isinstance(selector, bool) or not isinstance(selector, str | numbers.Integral):
            raise InputError(f"{what} must be column names or numbers, not {selector!r}")
    return [selector if isinstance(selector, str) else int(selector) for selector in listed]


def _rows(rows: object) -> slice:
    if rows is None:
        return slice(None)
    if isinstance(rows, slice | range) and rows.step in (None, 1):
        return slice(rows.start, rows.stop)
    if not isinstance(rows, tuple | list) or len(rows) != 2:
        raise InputError(f"rows must be (start, stop), two whole numbers, not {rows!r}")
    return slice(*rows)


def _check_runs(runs: list[Run]) -> None:
    if not runs:
        raise InputError("there are no data to load")
    if len({(part.state_names, part.input_names) for part in runs}) > 1:
        raise InputError("the runs differ in their number of channels")
    require_memory(
        _WORKING_COPIES * sum(part.states.nbytes + part.inputs.nbytes for part in runs),
        "preparing this log",
        "select a range of rows, or pass memory-mapped arrays to Snapshots",
    )


def _pairable(stretches: list[Stretch], dropped: Counter[str]) -> list[Stretch]:
    """The stretches that hold a pair. It is an error if there is none."""
    if kept := [stretch for stretch in stretches if stretch.usable.any()]:
        return kept
    causes = "; ".join(f"{count:,} were lost to {reason}" for reason, count in (+dropped).items())
    raise InputError(f"too few samples: no pairs remain ({causes or 'no run has two rows'})")


def _ranges(stretches: list[Stretch], angles: Sequence[int]) -> tuple[tuple[float, float], ...]:
    """(low, high) of each state, and of each input where it starts a pair; an angle's arc."""
    states = np.vstack([stretch.states for stretch in stretches])
    inputs = np.vstack([stretch.inputs[:-1][stretch.usable] for stretch in stretches])
    ranges = [(float(column.min()), float(column.max())) for column in (*states.T, *inputs.T)]
    for index in angles:
        steps = [np.array([part.states[:-1, index], part.states[1:, index]]) for part in stretches]
        ranges[index] = arc(*np.hstack(steps))
    return tuple(ranges)


def _pairs(stretches: list[Stretch], states: tuple[str, ...], inputs: tuple[str, ...]) -> Snapshots:
    usable = np.concatenate([stretch.usable for stretch in stretches])

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts)[usable]

    steps = joined([np.diff(stretch.time) for stretch in stretches])
    data = Snapshots(
        joined([stretch.states[:-1] for stretch in stretches]),
        joined([stretch.states[1:] for stretch in stretches]),
        joined([stretch.inputs[:-1] for stretch in stretches]),
        float(f"{steps.mean():.14g}") if np.ptp(steps) < 1e-9 * steps.mean() else steps,
        states=states,
        inputs=inputs,
    )
    next_u = joined([stretch.inputs[1:] for stretch in stretches])
    if not np.array_equal(next_u, data.u):
        data.next_u, data.smooth_u = next_u, joined([smooth_inputs(stretch) for stretch in stretches])
    return data
