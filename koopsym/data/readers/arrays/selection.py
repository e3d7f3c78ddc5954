"""The variables and channels that selectors mean, as one table for each run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from koopsym.data.readers.arrays.axes import samples_first, split_runs
from koopsym.data.readers.arrays.variables import Catalogue
from koopsym.data.readers.request import CHANNEL, Request, Selector, Table, as_number, label_codes, listing
from koopsym.data.readers.tables.cells import finite
from koopsym.data.readers.tables.dates import seconds_from_first
from koopsym.errors import InputError

Runs = list[np.ndarray]


class _Target(NamedTuple):
    """The variables that a selector means, side by side, and the one channel of them from 1, if any."""

    variables: list[str]
    channel: int | None


def select_variables(catalogue: Catalogue, request: Request) -> list[Table]:
    """The selected variables or channels, run by run."""
    targets = {selector: _resolve(selector, catalogue) for selector in request.selectors}
    matrices = _matrices(catalogue, targets, request.time)
    count = max(map(len, matrices.values()))
    if any(len(runs) not in (1, count) for runs in matrices.values()):
        counts = ", ".join(f"{name!r} has {len(runs)}" for name, runs in matrices.items())
        raise InputError(f"the variables differ in their number of runs: {counts}")
    request.kept_rows(max(len(run) for runs in matrices.values() for run in runs))
    names = {key: _signal_names(target, matrices, catalogue) for key, target in targets.items()}
    titles, dated = [], False
    if request.time is not None:
        time = targets[request.time].variables[0]
        titles = [catalogue.variables[time][0].unit, catalogue.labels.get(time, time.rpartition(".")[2])]
        dated = matrices[time][0].dtype.kind in "mM"
    tables = []
    for number in range(count):
        # A single variable beside several runs, such as their common time axis, serves each of them.
        run = {name: runs[number % len(runs)] for name, runs in matrices.items()}
        if count > 1 and not any(runs[number].size for runs in matrices.values() if len(runs) > 1):
            continue  # an unused cell
        kept = {range(len(matrix))[request.rows] for matrix in run.values()}
        if len(kept) > 1:
            sizes = ", ".join(f"{name!r} has {len(matrix)}" for name, matrix in run.items())
            place = f" in run {number + 1}" if count > 1 else ""
            raise InputError(
                f"the variables differ in length{place}: {sizes}; a row range can trim their ends"
            )
        if kept.pop():
            columns = {key: _column(key, target, run, request) for key, target in targets.items()}
            stored = (catalogue.variables[name] for name in run)
            steps = {arrays[number % len(arrays)].step for arrays in stored} - {None}
            step = steps.pop() if len(steps) == 1 else None
            tables.append(Table(columns, time_titles=titles, dated=dated, step=step, signal_names=names))
    if not tables:
        raise InputError("the selected variables are empty")
    return tables


def _resolve(selector: Selector, catalogue: Catalogue) -> _Target:
    name, channel = _named(selector, catalogue)
    if name not in catalogue.bundles:
        return _Target([name], channel)
    members = catalogue.bundles[name]
    if channel is None and name in catalogue.doubtful:
        raise InputError(
            f"the {len(members)} elements of {name!r} may be channels or runs; select channels by their "
            f"labels or as {name}:K, or store runs in a cell array"
        )
    if channel is None or len(members) == 1:
        return _Target(members, channel)
    for member in members[:channel]:
        if _read(member, catalogue)[0].squeeze().ndim > 1:
            raise InputError(
                f"{selector!r} may count signals or their channels, since {member!r} has several; "
                f"name the signal, as in {member}:1"
            )
    if not 1 <= channel <= len(members):
        raise InputError(f"there is no column {selector!r}: the channels are numbered 1 to {len(members)}")
    return _Target([members[channel - 1]], None)


def _named(selector: Selector, catalogue: Catalogue) -> tuple[str, int | None]:
    """The variable or bundle that `selector` names, and its channel if it names one."""
    names = catalogue.names
    if (number := as_number(selector)) is not None and selector not in names:
        arrays = names if len(names) == 1 else [name for name in names if _is_series(name, catalogue)]
        if len(arrays) != 1:
            raise InputError(f"a number selects a channel only in a file of one array{catalogue.contents()}")
        return arrays[0], number
    name, channel = str(selector), None
    if not (found := catalogue.find(name)) and (parts := CHANNEL.fullmatch(name)):
        name, channel = parts[1], int(parts[2] or parts[3])
        found = catalogue.find(name)
    if len(found) > 1:
        raise InputError(f"{name!r} matches {listing(found)}; give the exact name")
    if not found:
        raise InputError(f"there is no variable {name!r}{catalogue.contents(name)}")
    return found[0], channel


def _is_series(name: str, catalogue: Catalogue) -> bool:
    with suppress(InputError):
        return name in catalogue.bundles or any(
            (run := array.read()).size > 1 and run.dtype.kind in "biuf" for array in catalogue.variables[name]
        )
    return False


def _read(name: str, catalogue: Catalogue) -> Runs:
    try:
        arrays = [array.read() for array in catalogue.variables[name]]
    except InputError as error:
        raise type(error)(f"{name!r}: {error}") from error
    numbers = [array.item() for array in arrays if array.size == 1 and array.dtype.kind in "biuf"]
    if len(numbers) == len(arrays) > 1:  # a struct array with an element for each sample
        return [np.array(numbers)]
    if numbers:
        raise InputError(f"{name!r} is the single number {numbers[0]:g}, not a series; a step is given as dt")
    return arrays


def _matrices(
    catalogue: Catalogue, targets: Mapping[Selector, _Target], time: Selector | None
) -> dict[str, Runs]:
    """The runs of each selected variable, of shape (samples, channels)."""
    arrays = {name: _read(name, catalogue) for target in targets.values() for name in target.variables}
    lengths = {array.size for runs in arrays.values() for array in runs if array.squeeze().ndim == 1}
    whole = {name for target in targets.values() if target.channel is None for name in target.variables}
    matrices, stacked = {}, set()
    for name, stored in arrays.items():
        order = catalogue.variables[name][0].order
        runs = [run for array in stored for run in split_runs(name, array, order, lengths, name not in whole)]
        if len(runs) > len(stored):  # the axes of a stack are known
            stacked.add(len(runs))
        matrices[name] = runs if len(runs) > len(stored) else samples_first(name, runs, lengths)
    for name in sorted(whole):
        first, *others = matrices[name]
        if not others and first.shape[1] in stacked:
            if time is None or targets[time].variables != [name]:
                raise InputError(
                    f"the {first.shape[1]} columns of {name!r} may be channels or one for each run; select "
                    f"channels as {name}:K, or give it three axes like the other variables"
                )
            matrices[name] = list(first.T[:, :, None])
    return matrices


def _signal_names(target: _Target, matrices: Mapping[str, Runs], catalogue: Catalogue) -> Sequence[str]:
    """The labels of the channels of `target`, if they are some of several signals and tell them apart."""
    for members in catalogue.bundles.values():
        labels = {catalogue.labels[member] for member in members} - {""}
        is_narrow = all(name in members and matrices[name][0].shape[1] == 1 for name in target.variables)
        if is_narrow and len(labels) == len(members) > 1:
            return [catalogue.labels[name] for name in target.variables]
    return []


def _column(
    selector: Selector, target: _Target, run: Mapping[str, np.ndarray], request: Request
) -> np.ndarray:
    parts = [run[name][request.rows] for name in target.variables]
    matrix = parts[0] if len(parts) == 1 else np.hstack(parts)
    channels = matrix.shape[1]
    channel = 1 if target.channel is None and channels == 1 else target.channel
    if channel is not None and not 1 <= channel <= channels:
        raise InputError(f"there is no column {selector!r}: the channels are numbered 1 to {channels}")
    values = np.asarray(matrix if channel is None else matrix[:, channel - 1])
    if selector in request.labels:
        if channel is None:
            raise InputError(f"{selector!r} has {channels} channels, but the labels of runs need just one")
        return label_codes(values)
    if values.dtype.kind in "mM":
        return seconds_from_first(values)
    if values.dtype.kind not in "biuf":
        kind = "text" if values.dtype.kind in "SUOT" else "complex or compound values"
        raise InputError(f"{selector!r} holds {kind}, not real numbers")
    return finite(values.astype(float, copy=False))
