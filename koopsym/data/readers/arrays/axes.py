"""Which axis of an array holds its samples, which its channels and which its runs."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from koopsym.errors import InputError

_MOST_STATES = 12  # a first axis that is longer is taken to hold samples


class Order(Enum):
    """Whose convention an array of three axes follows. Plain HDF5 may come from either side."""

    MATLAB = "MATLAB"
    NUMPY = "NumPy"
    UNKNOWN = "unknown"


def split_runs(
    name: str, array: np.ndarray, order: Order, lengths: set[int], by_channel: bool
) -> list[np.ndarray]:
    """The runs of `array`, as matrices either way round.

    `lengths` are those of the vectors selected beside it; `by_channel` is whether it was asked for as NAME:K.
    """
    if array.ndim > 3 or sum(size > 1 for size in array.shape) < 2:
        array = array.squeeze()
    if array.ndim <= 2:
        return [array if array.ndim == 2 else array.reshape(-1, 1)]
    matlab = order is Order.MATLAB
    usual = "(samples, channels, runs)" if matlab else "(runs, samples, channels)"
    if array.ndim == 3:
        axis = _sample_axis(array.shape, order, lengths)
        if axis == (0 if matlab else 1) and not (order is Order.UNKNOWN and array.shape[2] == 1):
            return list(np.moveaxis(array, 2, 0) if matlab else array)
        # Simulink logs a vector signal with its samples last; a batch of one has a first axis of 1.
        if 1 in array.shape and (by_channel or axis == 2 and (matlab or array.shape[0] == 1)):
            return [array.squeeze()]
    channels = f", or select its channels one by one, as in {name}:1" if 1 in array.shape else ""
    raise InputError(
        f"{name!r} has the shape {array.shape}, which leaves open what are runs and what are channels; "
        f"store it as {usual}{channels}"
    )


def _sample_axis(shape: Sequence[int], order: Order, lengths: set[int]) -> int:
    matching = [axis for axis, size in enumerate(shape) if size in lengths]
    usual = 0 if order is Order.MATLAB else 1
    if matching:
        return usual if usual in matching else matching[0]
    if order is Order.MATLAB and shape[0] > max(shape[1], _MOST_STATES):
        return usual
    return usual if order is Order.NUMPY and shape[1] > shape[2] else int(np.argmax(shape))


def samples_first(name: str, runs: list[np.ndarray], lengths: set[int]) -> list[np.ndarray]:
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
