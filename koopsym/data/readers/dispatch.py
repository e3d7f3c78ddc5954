"""The choice of reader, by what a file holds rather than by what it is called."""

import bz2
import csv
import gzip
import lzma
import numbers
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

from koopsym.data.readers.arrays.containers import read_hdf5, read_mat, read_npy, read_npz
from koopsym.data.readers.request import Request, Run, Selector
from koopsym.data.readers.tables.sheets import read_frame, read_workbook
from koopsym.data.readers.tables.text import read_text
from koopsym.errors import InputError
from koopsym.memory import require_memory

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel workbook; save it as plain .xlsx or CSV",
    b"PAR1": "a Parquet file; read it with pandas and pass the DataFrame, or save it as CSV",
    b"\x80\x04": "a pickle, which is never opened because it can run code; save it as .npz or CSV",
    b"\x80\x05": "a pickle, which is never opened because it can run code; save it as .npz or CSV",
    b"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
}
_MEMORY_PER_TEXT_BYTE = 12


def read_columns(
    source: Any,
    columns: Sequence[Selector],
    *,
    labels: Sequence[Selector] = (),
    rows: slice | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[Run]:
    """The selected columns, as one dict for each run that the source itself separates.

    Args:
        source: a path (text table, .xlsx, .npy, .npz, .mat or HDF5) or a pandas DataFrame.
        columns: headers, numbers from 1, variable names, or `NAME:K` or `NAME[K]` for channel K (from 1).
            Each comes back as floats with NaN for missing values, and time stamps as seconds from the first.
            The bare name of a variable with several channels gives a (samples, channels) array.
        labels: columns that may hold text; they come back as integer codes.
        rows: the data rows to keep, counted from 0 (in each run of a variable, or on each sheet).
        encoding: the encoding of a text file that is neither UTF-8 nor marked.
        decimal: "." or ",", for a file that does not show which it uses.
    """
    request = _request(columns, labels, rows, encoding, decimal)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame):
        return read_frame(source, request)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"data must be a file name or a pandas DataFrame, not {type(source).__name__}")
    try:
        return _read_file(Path(source).expanduser(), request)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from error
    except (EOFError, csv.Error, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{source} is damaged or cut short: {error}") from error


def _request(columns: Any, labels: Any, rows: Any, encoding: str | None, decimal: str | None) -> Request:
    columns, labels = ((part,) if isinstance(part, str | int) else tuple(part) for part in (columns, labels))
    if not columns + labels:
        raise InputError("name at least one column to read")
    for selector in columns + labels:
        if isinstance(selector, bool) or not isinstance(selector, str | numbers.Integral):
            raise InputError(f"a column is given by its name or its number, not by {selector!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    rows = slice(None) if rows is None else rows
    ends = (rows.start, rows.stop, rows.step) if isinstance(rows, slice) else ("",)
    if not all(end is None or isinstance(end, numbers.Integral) for end in ends):
        raise InputError(f"rows must be a slice of whole numbers, such as slice(500, None), not {rows!r}")
    if rows.step is not None and rows.step < 1:
        raise InputError("the step of the row range must be positive")
    return Request(columns, labels, rows, encoding, decimal)


def _read_file(path: Path, request: Request) -> list[Run]:
    with path.open("rb") as file:
        start = file.read(1024)
        if not start:
            raise InputError("the file is empty")
        if _HDF5 in (start[:8], start[512:520]):
            return read_hdf5(path, request)
        if start.startswith(b"\x93NUMPY"):
            return read_npy(path, request)
        if (
            start[124:128] in (b"\x00\x01IM", b"\x01\x00MI")
            or path.suffix.lower() == ".mat"
            and 0 in start[:4]
        ):
            return read_mat(path, request)
        if start.startswith(b"PK\x03\x04"):
            return _read_archive(path, request)
        for mark, kind in _UNSUPPORTED.items():
            if start.startswith(mark):
                raise InputError(f"this is {kind}")
        for mark, opener in _COMPRESSED.items():
            if start.startswith(mark):
                with opener(path) as stream:
                    return read_text(_content(stream), request)
        _require_room(path.stat().st_size)
        return read_text(start + _content(file), request)


def _read_archive(path: Path, request: Request) -> list[Run]:
    with zipfile.ZipFile(path) as archive:
        members = [
            item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename
        ]
        names = [member.filename for member in members]
        require_memory(2 * sum(member.file_size for member in members), "Unpacking it", "split the file")
        if "xl/workbook.xml" in names:
            return read_workbook(path, request)
        if all(name.endswith(".npy") for name in names):
            return read_npz(path, request)
        if len(members) != 1 or members[0].flag_bits & 1:
            raise InputError("this archive is not .xlsx, .npz or one table; unpack it, or save it as CSV")
        with archive.open(members[0]) as stream:
            return read_text(_content(stream), request)


def _content(stream: IO[bytes]) -> bytes:
    content = bytearray()
    while block := stream.read(2**26):
        content += block
        _require_room(len(content))
    return bytes(content)


def _require_room(size: int) -> None:
    require_memory(_MEMORY_PER_TEXT_BYTE * size, "Reading it as text", "save it as .npy, or split it")
