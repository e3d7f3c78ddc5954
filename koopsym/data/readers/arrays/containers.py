"""NumPy, MATLAB and HDF5 files as named variables, each a list of arrays: one per run."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from koopsym.data.readers.arrays.variables import Variables, select_variables
from koopsym.data.readers.request import Request, Run
from koopsym.errors import InputError
from koopsym.memory import require_memory

_MAX_NESTING = 16
_OBJECT = "is a MATLAB object (such as a table or timeseries); save its columns as plain arrays"


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report a library's failure on a broken file, which can be of any type, as bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"this is not a readable {kind} ({error})") from error


def read_npy(path: Path, request: Request) -> list[Run]:
    """The selected channels of a single array, which stays on disk until it is used."""
    with damaged("array of numbers"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        return select_variables(
            {name: partial(_stacked_runs, array[name]) for name in array.dtype.names}, request
        )
    return select_variables({path.stem: partial(_stacked_runs, array)}, request)


def read_npz(path: Path, request: Request) -> list[Run]:
    """The selected variables of a NumPy archive."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:

        def load(name: str) -> list[np.ndarray]:
            with damaged("archive of plain arrays; pickled objects are never opened"):
                return _stacked_runs(archive[name])

        return select_variables({name: partial(load, name) for name in archive.files}, request)


def _stacked_runs(array: np.ndarray) -> list[np.ndarray]:
    return list(array) if array.ndim == 3 and array.shape[1] > array.shape[2] else [array]


def read_mat(path: Path, request: Request) -> list[Run]:
    """The selected variables of a MATLAB file up to version 7."""
    from scipy.io import loadmat

    require_memory(4 * path.stat().st_size, "Reading it", "save it with -v7.3, or split it")
    with path.open("rb") as file, damaged("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = loadmat(file)
    variables: dict[str, list[Any]] = {}
    for name, value in content.items():
        if type(value).__name__ == "MatlabOpaque":  # stored under "None", with its name inside
            name = value[0][0].decode(errors="replace") if isinstance(value[0][0], bytes) else name
        if not name.startswith("__"):
            _collect_mat(name, value, variables, 0)
    return select_variables(_lazily(variables), request)


def _collect_mat(name: str, value: Any, variables: dict[str, list[Any]], depth: int) -> None:
    """A struct's fields become NAME.FIELD; the elements of cell and struct arrays become runs."""
    if depth > _MAX_NESTING or type(value).__name__.startswith("Matlab"):
        variables.setdefault(name, []).append(_OBJECT)
    elif not isinstance(value, np.ndarray):
        variables.setdefault(name, []).append("is a sparse matrix; save it with full()")
    elif value.dtype.names:
        for element in value.ravel(order="F"):
            for field in value.dtype.names:
                _collect_mat(f"{name}.{field}", element[field], variables, depth + 1)
    elif value.dtype == object:
        elements = value.ravel(order="F")
        if len(elements) > 1 and all(map(_is_scalar, elements)):  # a column of labels or numbers
            variables.setdefault(name, []).append(np.array([item.item() for item in elements]))
            return
        for element in elements:
            _collect_mat(name, element, variables, depth + 1)
    else:
        variables.setdefault(name, []).append(value)


def _is_scalar(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.size == 1 and item.dtype.kind in "biufU"


def read_hdf5(path: Path, request: Request) -> list[Run]:
    """The selected variables of a MATLAB 7.3 file or any other HDF5 file."""
    import h5py

    def collect(name: str, node: Any, depth: int) -> None:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if depth > _MAX_NESTING or "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            variables.setdefault(name, []).append(_OBJECT)
        elif isinstance(node, h5py.Group):
            for key in node:
                # Links are not followed: they can point into other files, or in a circle.
                if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    collect(f"{name}.{key}" if name else key, node[key], depth + 1)
        elif not isinstance(node, h5py.Dataset):
            return
        elif node.attrs.get("MATLAB_empty"):
            variables.setdefault(name, []).append(np.zeros((0, 0)))
        elif h5py.check_ref_dtype(node.dtype):
            for reference in np.ravel(node[()]):
                collect(name, file[reference], depth + 1)
        elif kind == "char":
            variables.setdefault(name, []).append("holds text")
        elif node.dtype.names and not kind:
            for field in node.dtype.names:
                variables.setdefault(f"{name}.{field}", []).append(partial(load, node, field))
        else:
            variables.setdefault(name, []).append(partial(load, node, (), bool(kind)))

    def load(dataset: Any, field: Any, column_major: bool = False) -> np.ndarray:
        require_memory(8 * dataset.size, f"The variable {dataset.name}", "split it")
        return np.asarray(dataset[field]).T if column_major else np.asarray(dataset[field])

    variables: dict[str, list[Any]] = {}
    with damaged("HDF5 or MATLAB 7.3 file"), h5py.File(path, "r") as file:
        collect("", file, 0)
        return select_variables(_lazily(variables), request)


def _lazily(variables: Mapping[str, Sequence[Any]]) -> Variables:
    """Loaders for runs that are arrays, functions that read one, or the reason why they cannot be used."""

    def load(name: str) -> list[np.ndarray]:
        for run in variables[name]:
            if isinstance(run, str):
                raise InputError(f"{name!r} {run}")
        return [run() if callable(run) else run for run in variables[name]]

    return {name: partial(load, name) for name in variables}
