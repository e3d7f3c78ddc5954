"""Named arrays as columns: which axis is time, and which channel a selector means."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from koopsym.data.readers.request import (
    Request,
    Run,
    Selector,
    as_number,
    label_codes,
    listing,
    matches,
    suggestion,
)
from koopsym.data.readers.tables.cells import finite
from koopsym.data.readers.tables.dates import seconds_from_first
from koopsym.errors import InputError

Variables = Mapping[str, Callable[[], list[np.ndarray]]]

_CHANNEL = re.compile(r"(.+?)\s*(?::\s*([0-9]{1,9})|\[([0-9]{1,9})\])")


def select_variables(variables: Variables, request: Request) -> list[Run]:
    """The selected variables or channels, run by run."""
    targets = {selector: _resolve(selector, variables) for selector in request.selectors}
    loaded = {name: _load(name, variables) for name in dict.fromkeys(name for name, _ in targets.values())}
    count = max(map(len, loaded.values()))
    if any(len(runs) not in (1, count) for runs in loaded.values()):
        counts = ", ".join(f"{name!r} has {len(runs)}" for name, runs in loaded.items())
        raise InputError(f"the variables differ in their number of runs: {counts}")
    lengths = {run.size for runs in loaded.values() for run in runs if min(run.shape) == 1}
    tables = {name: _samples_first(name, runs, lengths) for name, runs in loaded.items()}
    result = []
    for number in range(count):
        # A single variable beside several runs, such as their common time axis, serves each of them.
        run = {name: runs[number % len(runs)] for name, runs in tables.items()}
        if count > 1 and not any(runs[number].size for runs in tables.values() if len(runs) > 1):
            continue  # an unused cell
        request.kept_rows(max(map(len, run.values())) if count == 1 else max(map(_longest, tables.values())))
        if len({len(table[request.rows]) for table in run.values()}) > 1 or _misaligned(run, request.rows):
            sizes = ", ".join(f"{name!r} has {len(table)}" for name, table in run.items())
            place = f" in run {number + 1}" if count > 1 else ""
            raise InputError(
                f"the variables differ in length{place}: {sizes}; a row range can trim their ends"
            )
        if len(next(iter(run.values()))[request.rows]):
            result.append({key: _column(key, run[name], k, request) for key, (name, k) in targets.items()})
    if not result:
        raise InputError("the selected variables are empty")
    return result


def _longest(runs: Sequence[np.ndarray]) -> int:
    return max(map(len, runs))


def _misaligned(run: Mapping[str, np.ndarray], rows: slice) -> bool:
    return len({range(len(table))[rows].start for table in run.values()}) > 1


def _resolve(selector: Selector, variables: Variables) -> tuple[str, int | None]:
    """The variable that `selector` names, and its channel from 1 if it names one."""
    names = list(variables)
    if (number := as_number(selector)) is not None and selector not in variables:
        arrays = names if len(names) == 1 else [name for name in names if _is_series(name, variables)]
        if len(arrays) != 1:
            raise InputError(
                f"a number selects a channel only in a file of one array; {_contents(variables)}"
            )
        return arrays[0], number
    name, channel = str(selector), None
    if not matches(name, names) and (parts := _CHANNEL.fullmatch(name)):
        name, channel = parts[1], int(parts[2] or parts[3])
    found = matches(name, names) or matches(name.strip("/").replace("/", "."), names)
    found = found or matches(name, [full.rpartition(".")[2] for full in names])
    if len(found) > 1:
        raise InputError(
            f"{name!r} matches {listing([names[index] for index in found])}; give the exact name"
        )
    if not found:
        raise InputError(f"there is no variable {name!r}{suggestion(name, names)}; {_contents(variables)}")
    return names[found[0]], channel


def _is_series(name: str, variables: Variables) -> bool:
    with suppress(InputError):
        return any(run.size > 1 and run.dtype.kind in "biuf" for run in variables[name]())
    return False


def _contents(variables: Variables) -> str:
    if not variables:
        return "the file has no variables"
    return f"the variables are {listing(list(variables))} (NAME:K is channel K of NAME)"


def _load(name: str, variables: Variables) -> list[np.ndarray]:
    runs = []
    for array in variables[name]():
        if array.size == 1 and array.dtype.kind in "biuf":
            raise InputError(
                f"{name!r} is the single number {array.item():g}, not a series; a step is given as dt"
            )
        matrix = array if array.ndim == 2 else array.squeeze()
        if matrix.ndim > 2:
            raise InputError(
                f"{name!r} has the shape {array.shape}; store runs in a cell array, "
                "or in NumPy as (runs, samples, channels)"
            )
        runs.append(matrix if matrix.ndim == 2 else matrix.reshape(-1, 1))
    return runs


def _samples_first(name: str, runs: list[np.ndarray], lengths: set[int]) -> list[np.ndarray]:
    """Time runs along the axis that varies between runs, or that matches a vector, or else the longer one."""
    shapes = [run.shape for run in runs if run.size]
    if all(min(shape) == 1 for shape in shapes):
        return [run.reshape(-1, 1) for run in runs]
    rows, columns = ({shape[axis] for shape in shapes} for axis in (0, 1))
    if len(rows) > 1 and len(columns) > 1:
        raise InputError(f"the runs of {name!r} differ in their number of channels: {shapes[:6]}")
    if len(rows) != len(columns):
        transposed = len(columns) > 1
    elif (rows <= lengths) != (columns <= lengths):
        transposed = columns <= lengths
    elif rows == columns:
        raise InputError(f"{name!r} is square, so either axis could be time; save its channels separately")
    else:
        transposed = max(columns) > max(rows)
    return [run.T if transposed else run for run in runs]


def _column(selector: Selector, table: np.ndarray, channel: int | None, request: Request) -> np.ndarray:
    channels = table.shape[1]
    if channel is None and channels == 1:
        channel = 1
    if channel is not None and not 1 <= channel <= channels:
        raise InputError(f"there is no column {selector!r}: the channels are numbered 1 to {channels}")
    values = np.asarray(table[request.rows] if channel is None else table[request.rows, channel - 1])
    if selector in request.labels:
        if channel is None:
            raise InputError(f"{selector!r} has {channels} channels, but the labels of runs need just one")
        return label_codes(values)
    if values.dtype.kind in "mM":
        return seconds_from_first(values)
    if values.dtype.kind not in "biuf":
        kind = "text" if values.dtype.kind in "SUO" else "complex or compound values"
        raise InputError(f"{selector!r} holds {kind}, not real numbers")
    return finite(values.astype(float, copy=False))
