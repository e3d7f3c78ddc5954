"""Selected columns as runs: named states and inputs on a clock."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from koopsym.data.clock.units import Clock, column_clock, stated_clock
from koopsym.data.readers.dispatch import Source, read_tables
from koopsym.data.readers.request import CHANNEL, Request, Selector, Table, as_number
from koopsym.errors import InputError

_ARRAY_FILES = (".mat", ".npz")


@dataclass(frozen=True)
class Run:
    """The rows of one experiment."""

    clock: Clock
    states: np.ndarray
    inputs: np.ndarray
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]


def read_runs(
    source: Source,
    request: Request,
    states: Sequence[Selector],
    inputs: Sequence[Selector],
    step: float | None,
    time_unit: str | None,
) -> Iterator[Run]:
    """Every run of one file or DataFrame. Rows with the same label form a run."""
    has_channels = isinstance(source, str | os.PathLike) and str(source).lower().endswith(_ARRAY_FILES)
    for table in read_tables(source, request):
        columns, time = table.columns, request.time
        if time is not None and columns[time].ndim > 1:
            raise InputError(f"{time!r} has several channels; choose one, as in {time}:1")
        for selector in request.columns:
            if len(table) > 2 and not np.isfinite(columns[selector]).any():
                raise InputError(f"the column {selector!r} holds no numbers")
        clock = (
            stated_clock(table, step)
            if time is None
            else column_clock(table, columns[time], repr(time), time_unit)
        )
        x, u = (
            np.column_stack([np.empty((len(table), 0)), *(columns[key] for key in part)])
            for part in (states, inputs)
        )
        names = _names(table, states, "x", has_channels), _names(table, inputs, "u", has_channels)
        for rows in _groups(columns[request.labels[0]]) if request.labels else [slice(None)]:
            # Without a time column, the rows of a run are a step apart even if runs are interleaved.
            counts = clock.counts[: len(x[rows])] if time is None else clock.counts[rows]
            yield Run(replace(clock, counts=counts), x[rows], u[rows], *names)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """Row numbers of each run. Runs may be interleaved, as in a table sorted by time."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order]) != 0) + 1)
    return sorted((rows for rows in groups if rows.size), key=lambda rows: rows[0])


def _names(table: Table, selectors: Sequence[Selector], stem: str, channels: bool) -> tuple[str, ...]:
    names: list[str] = []
    for selector in selectors:
        numbered, column = as_number(selector) is not None, table.columns[selector]
        if signals := table.signal_names.get(selector):
            names += signals
        elif column.ndim > 1:
            numbers = range(1, column.shape[1] + 1)
            names += [f"{stem}{len(names) + k}" if numbered else f"{selector}_{k}" for k in numbers]
        elif numbered:
            names.append(f"{stem}{len(names) + 1}")
        elif channels and (match := CHANNEL.fullmatch(str(selector))):
            names.append(f"{match[1]}_{match[2] or match[3]}")
        else:
            names.append(str(selector))
    return tuple(names)
