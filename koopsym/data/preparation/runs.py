"""Named columns of files and DataFrames, as one table per run."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopsym.errors import InputError

Selector = str | int
_CHANNEL = re.compile(r"(.+?)(?::(\d+)|\[(\d+)\])")
_ARRAY_FILES = (".mat", ".npz")


@dataclass(frozen=True)
class Layout:
    """Where in a source the data are, and how its text is written; `load` documents each field."""

    states: Sequence[Selector]
    inputs: Sequence[Selector]
    time: Selector | None
    run: Selector | None
    rows: slice | None
    encoding: str | None
    decimal: str | None


@dataclass(frozen=True)
class Run:
    """The rows of one experiment. `time` is None if no column holds it."""

    time: np.ndarray | None
    states: np.ndarray
    inputs: np.ndarray
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]


def read_runs(source: Any, layout: Layout) -> Iterator[Run]:
    """Every run of one file or DataFrame. Rows with the same value in the column `run` form a run."""
    from koopsym.data.readers import read_columns

    states, inputs, time, run = layout.states, layout.inputs, layout.time, layout.run
    columns = [*states, *inputs, *([] if time is None else [time])]
    labels = [] if run is None else [run]
    selected = columns + labels
    if repeated := [selector for selector in selected if selected.count(selector) > 1]:
        raise InputError(f"the column {repeated[0]!r} is selected twice")
    has_channels = isinstance(source, str | os.PathLike) and str(source).lower().endswith(_ARRAY_FILES)
    for table in read_columns(
        source, columns, labels=labels, rows=layout.rows, encoding=layout.encoding, decimal=layout.decimal
    ):
        lengths = {selector: len(table[selector]) for selector in selected}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{selector} has {length}" for selector, length in lengths.items())
            raise InputError(f"the columns differ in length: {listed} samples")
        for selector in (time, run):
            if selector is not None and table[selector].ndim > 1:
                raise InputError(f"{selector} has several channels; choose one, as in {selector}:1")
        for selector in columns:
            if lengths[selector] and not np.isfinite(table[selector]).any() and len(table[selector]) > 2:
                raise InputError(f"the column {selector!r} holds no numbers")
        length = lengths[states[0]]
        x, u = (
            np.column_stack([np.empty((length, 0)), *map(table.__getitem__, part)])
            for part in (states, inputs)
        )
        names = _names(table, states, "x", has_channels), _names(table, inputs, "u", has_channels)
        for members in [slice(None)] if run is None else _groups(table[run]):
            yield Run(None if time is None else table[time][members], x[members], u[members], *names)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """Row numbers of each run. Runs may be interleaved, as in a table sorted by time."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order]) != 0) + 1)
    return sorted((rows for rows in groups if rows.size), key=lambda rows: rows[0])


def _names(
    table: dict[Any, np.ndarray], selectors: Sequence[Selector], stem: str, channels: bool
) -> tuple[str, ...]:
    names: list[str] = []
    for selector in selectors:
        numbered = not isinstance(selector, str) or selector.isdecimal()
        if table[selector].ndim > 1:
            count = table[selector].shape[1]
            names += [
                f"{stem}{len(names) + k}" if numbered else f"{selector}_{k}" for k in range(1, count + 1)
            ]
        elif numbered:
            names.append(f"{stem}{len(names) + 1}")
        elif channels and (match := _CHANNEL.fullmatch(str(selector))):
            names.append(f"{match[1]}_{match[2] or match[3]}")
        else:
            names.append(str(selector))
    return tuple(names)
