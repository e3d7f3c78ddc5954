"""NumPy, MATLAB and HDF5 files as trees of structs, cells and arrays."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from koopsym.data.readers.arrays.axes import Order
from koopsym.data.readers.arrays.iddata import iddata_node
from koopsym.data.readers.arrays.selection import select_variables
from koopsym.data.readers.arrays.variables import Array, Catalogue, Cell, Node, Struct, unusable
from koopsym.data.readers.request import Request, Table, damaged, missing_extra, quietly
from koopsym.data.readers.tables.dates import MONTHS
from koopsym.data.readers.tables.frames import is_frame
from koopsym.errors import InputError
from koopsym.memory import require_memory

if TYPE_CHECKING:
    import h5py

_MAX_NESTING = 16
_OBJECT = unusable(
    "this is a MATLAB object such as a timeseries; save it as arrays, a table or a structure with time"
)
_SPARSE = unusable("this is a sparse matrix; save it with full()")
_TOO_DEEP = unusable(f"this is nested more than {_MAX_NESTING} deep")


def read_npy(path: Path, request: Request) -> list[Table]:
    """The selected channels of a single array, which stays on disk until it is used."""
    with damaged("array of numbers"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = {name: array[name] for name in array.dtype.names or ()} or {path.stem: array}
    return select_variables(Catalogue({name: Array(fields[name].view) for name in fields}), request)


def read_npz(path: Path, request: Request) -> list[Table]:
    """The selected variables of a NumPy archive."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:

        def load(name: str) -> np.ndarray:
            with damaged("archive of plain arrays; pickled objects are never opened"):
                return np.asarray(archive[name])

        return select_variables(Catalogue({name: Array(partial(load, name)) for name in archive}), request)


def read_mat(path: Path, request: Request) -> list[Table]:
    """The selected variables of a MATLAB file up to version 7."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        return _select_matlab(path, _matlab_catalogue(path, partial(loadmat, file)), request)


def read_hdf5(path: Path, request: Request) -> list[Table]:
    """The selected variables of a MATLAB 7.3 file or any other HDF5 file, which are read only if used."""
    import h5py

    with damaged("HDF5 or MATLAB 7.3 file"), h5py.File(path, "r") as file:
        nodes = {name: _hdf5_node(member, 0) for name, member in _members(file).items()}
        return _select_matlab(path, Catalogue(nodes), request)


def _select_matlab(path: Path, catalogue: Catalogue, request: Request) -> list[Table]:
    """Tables take an optional library, which is used only if the plain arrays do not serve."""
    try:
        return select_variables(catalogue, request)
    except InputError as error:
        if not any(array is _OBJECT for runs in catalogue.variables.values() for array in runs):
            raise
        try:
            from matio import load_from_mat
        except ImportError:
            raise InputError(f"{error}; {missing_extra('a MATLAB table', 'matlab')}") from None
    return select_variables(_matlab_catalogue(path, partial(load_from_mat, path)), request)


def _matlab_catalogue(path: Path, load: Callable[[], Mapping[str, object]]) -> Catalogue:
    require_memory(4 * path.stat().st_size, "Reading it", "save plain arrays with -v7.3, or split it")
    with damaged("MATLAB file"), quietly():
        content = load()
    nodes = {}
    for name, value in content.items():
        # SciPy stores an object under "None", with its name inside.
        if name == "None" and isinstance(value, np.ndarray) and isinstance(value[0][0], bytes):
            name = value[0][0].decode(errors="replace")
        if not name.startswith("__"):
            nodes[name] = _matlab_node(value, 0)
    return Catalogue(nodes)


def _matlab_node(value: object, depth: int) -> Node:
    from scipy.sparse import issparse

    if depth > _MAX_NESTING:
        return _TOO_DEEP
    if is_frame(value):  # a timetable's row times are its index
        frame = value if value.index.name is None else value.reset_index()
        return Struct([{str(name): Array(frame[name].to_numpy) for name in frame}])
    if isinstance(value, np.ndarray) and getattr(value, "classname", "") == "iddata" and value.dtype.names:
        return iddata_node(_matlab_node(np.asarray(value), depth))
    if not isinstance(value, np.ndarray) or type(value).__name__.startswith("Matlab"):
        return _SPARSE if issparse(value) else _OBJECT
    if value.dtype.names == ("months", "days", "millis") and value.dtype[0].kind == "m":  # a calendarDuration
        fixed = Array((value["days"] + value["millis"]).view, Order.MATLAB)
        return unusable(MONTHS) if value["months"].any() else fixed
    elements = value.ravel(order="F")
    if fields := value.dtype.names:
        return Struct([{key: _matlab_node(item[key], depth + 1) for key in fields} for item in elements])
    if value.dtype != object:
        return Array(value.view, Order.MATLAB)
    if len(elements) > 1 and all(map(_is_scalar, elements)):  # a column of labels or numbers
        return Array(np.array([item.item() for item in elements]).view)
    return Cell([_matlab_node(item, depth + 1) for item in elements])


def _is_scalar(item: object) -> bool:
    return isinstance(item, np.ndarray) and item.size == 1 and item.dtype.kind in "biufU"


def _members(group: "h5py.Group") -> dict[str, "h5py.Group | h5py.Dataset"]:
    """What `group` holds. Links are not followed: they can point into other files, or in a circle."""
    import h5py

    held = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    return {key: group[key] for key in held if key[0] != "#" and not isinstance(group[key], h5py.Datatype)}


def _hdf5_node(item: "h5py.Group | h5py.Dataset", depth: int) -> Node:
    import h5py

    def referenced(dataset: h5py.Dataset) -> list[Node]:
        return [_hdf5_node(item.file[reference], depth + 1) for reference in np.ravel(dataset[()])]

    def is_references(member: h5py.Group | h5py.Dataset) -> bool:
        return isinstance(member, h5py.Dataset) and bool(h5py.check_ref_dtype(member.dtype))

    kind = _attribute(item, "MATLAB_class")
    if depth > _MAX_NESTING:
        return _TOO_DEEP
    if kind == "iddata" and isinstance(item, h5py.Group):
        return iddata_node(
            Struct([{key: _hdf5_node(each, depth + 1) for key, each in _members(item).items()}])
        )
    if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
        return _SPARSE if "MATLAB_sparse" in item.attrs else _OBJECT
    if isinstance(item, h5py.Group):
        members = _members(item)
        # A struct array keeps each field as references, one for each element, that are not marked as a cell.
        if (
            kind
            and members
            and all(is_references(m) and "MATLAB_class" not in m.attrs for m in members.values())
        ):
            elements = zip(*map(referenced, members.values()), strict=True)
            return Struct([dict(zip(members, element, strict=True)) for element in elements])
        return Struct([{key: _hdf5_node(member, depth + 1) for key, member in members.items()}])
    if item.attrs.get("MATLAB_empty"):
        return Array(np.zeros((0, 0)).view)
    if is_references(item):
        return Cell(referenced(item))
    if item.dtype.names and not kind:
        return Struct([{field: Array(partial(_read_dataset, item, field, "")) for field in item.dtype.names}])
    unit = _attribute(item, "units") or _attribute(item, "unit")
    return Array(partial(_read_dataset, item, (), kind), Order.MATLAB if kind else Order.UNKNOWN, unit)


def _attribute(item: "h5py.Group | h5py.Dataset", name: str) -> str:
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_dataset(dataset: "h5py.Dataset", field: str | tuple[()], matlab_class: str) -> np.ndarray:
    require_memory(8 * dataset.size, f"The variable {dataset.name}", "split it")
    array = np.asarray(dataset[field])
    if matlab_class == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in array.T])
    return array.T if matlab_class else array
