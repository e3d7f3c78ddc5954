"""The choice of reader, by what a file holds rather than by what it is called."""

import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

from koopsym.data.readers.arrays.files import read_hdf5, read_mat, read_npy, read_npz
from koopsym.data.readers.request import Columns, Request, Selector, Table
from koopsym.data.readers.tables.frames import is_frame, read_frame, read_parquet
from koopsym.data.readers.tables.sheets import read_workbook
from koopsym.data.readers.tables.text import read_text
from koopsym.errors import InputError
from koopsym.memory import require_memory

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED: dict[bytes, Callable[[Path], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel workbook; save it as plain .xlsx or CSV",
    b"\x80\x04": "a pickle, which is never opened because it can run code; save it as .npz or CSV",
    b"\x80\x05": "a pickle, which is never opened because it can run code; save it as .npz or CSV",
    b"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
}
_MEMORY_PER_TEXT_BYTE = 12


def read_columns(
    source: Source,
    columns: Sequence[Selector],
    *,
    labels: Sequence[Selector] = (),
    rows: slice | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[Columns]:
    """The selected columns, as one dict for each run that the source itself separates.

    Args:
        source: a path (text table, .xlsx, .npy, .npz, .mat, HDF5 or Parquet) or a pandas DataFrame.
        columns: headers, numbers from 1, variable names, or `NAME:K` or `NAME[K]` for channel K (from 1).
            Each comes back as floats with NaN for missing values, and dates as seconds from the first.
            The bare name of a variable with several channels gives a (samples, channels) array.
        labels: columns that may hold text; they come back as integer codes.
        rows: the data rows to keep, counted from 0 (in each run of a variable, or on each sheet).
        encoding: the encoding of a text file that is neither UTF-8 nor marked.
        decimal: "." or ",", for a file that does not show which it uses.
    """
    wanted, labelled = ((part,) if isinstance(part, str | int) else tuple(part) for part in (columns, labels))
    request = Request(wanted, labelled, slice(None) if rows is None else rows, encoding, decimal)
    return [table.columns for table in read_tables(source, request)]


def read_tables(source: Source, request: Request) -> list[Table]:
    """What `request` selects, as one table for each run that the source itself separates."""
    if is_frame(source):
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


def _read_file(path: Path, request: Request) -> list[Table]:
    with path.open("rb") as file:
        start = file.read(1024)
        if not start:
            raise InputError("the file is empty")
        if _is_hdf5(path):
            return read_hdf5(path, request)
        if start.startswith(b"\x93NUMPY"):
            return read_npy(path, request)
        if (
            start[124:128] in (b"\x00\x01IM", b"\x01\x00MI")
            or path.suffix.lower() == ".mat"
            and 0 in start[:4]
        ):
            return read_mat(path, request)
        if start.startswith(b"PAR1\x15"):
            return read_parquet(path, request)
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


def _is_hdf5(path: Path) -> bool:
    """Whether the signature starts the file, or follows a user block of 512 bytes times a power of two."""
    size, offset = path.stat().st_size, 0
    if not size:  # a pipe, which can be read only once
        return False
    with path.open("rb") as file:
        while offset < size and file.read(len(_HDF5)) != _HDF5:
            offset = file.seek(max(512, 2 * offset))
    return offset < size


def _read_archive(path: Path, request: Request) -> list[Table]:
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


def _content(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    content = bytearray()
    while block := stream.read(2**26):
        content += block
        _require_room(len(content))
    return bytes(content)


def _require_room(size: int) -> None:
    require_memory(_MEMORY_PER_TEXT_BYTE * size, "Reading it as text", "save it as .npy, or split it")
