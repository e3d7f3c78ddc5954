"""Room for a new result in a folder that holds an earlier one, with nothing lost.

The report ends with a comment that holds a digest of all the files as they were written.
"""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.document.report import CAPTIONS
from koopsym.export.guard import is_certified
from koopsym.files import read_json

RESULT, REPORT = "result.json", "report.html"
_NAMES = (REPORT, *(f"{name}.png" for name in CAPTIONS), "controller.tex", "certificate.tex", RESULT)
_FAILED = "they hold a certificate and this result has none"
_SEAL = "<!-- SHA-256 of this result's files: "


def sealed(report: str, folder: Path) -> str:
    """`report` with the digest of itself and of the result's other files in `folder`."""
    return report + _seal({**_contents(folder), REPORT: report.encode()})


def spare_certificate(record: Record, path: Path) -> str:
    """Move a certificate at `path` aside if `record` has none, and return a sentence if so."""
    if not _would_lose_certificate(record, path):
        return ""
    if path.name == RESULT:
        return make_room(record, path.parent)
    return _move_aside(path.parent, [path.name], _FAILED)


def make_room(record: Record, folder: Path) -> str:
    """Clear an earlier result out of `folder`, and return a sentence if it was kept.

    It is removed only if it is as it was written, and is not a certificate that gives way to a failure.
    """
    try:
        contents = _contents(folder)
        if not contents or not (why := _worth_keeping(record, folder, contents)):
            for name in contents.keys() - {RESULT}:  # that one is replaced atomically
                (folder / name).unlink()
            return ""
    except OSError as error:
        raise InputError(f"cannot replace {error.filename}: {error.strerror}") from error
    return _move_aside(folder, contents, why)


def _move_aside(folder: Path, names: Iterable[str], why: str) -> str:
    aside = next(path for number in count(1) if not (path := folder / f"earlier-{number}").exists())
    try:
        aside.mkdir()
        for name in names:
            (folder / name).rename(aside / name)
    except OSError as error:
        raise InputError(f"cannot keep the earlier files in {aside}: {error.strerror}") from error
    return f"The earlier files were moved to {aside}, since {why}."


def _would_lose_certificate(record: Record, path: Path) -> bool:
    with suppress(InputError):
        return not is_certified(record) and read_json(path).get("verdict", "none") != "none"
    return False


def _worth_keeping(record: Record, folder: Path, contents: Mapping[str, bytes]) -> str:
    if _would_lose_certificate(record, folder / RESULT):
        return _FAILED
    report = contents.get(REPORT, b"").rpartition(_SEAL.encode())[0]
    is_untouched = contents.get(REPORT) == report + _seal({**contents, REPORT: report}).encode()
    return "" if is_untouched else "they may have been edited"


def _contents(folder: Path) -> dict[str, bytes]:
    return {name: (folder / name).read_bytes() for name in _NAMES if (folder / name).exists()}


def _seal(contents: Mapping[str, bytes]) -> str:
    digests = b"".join(name.encode() + hashlib.sha256(contents[name]).digest() for name in sorted(contents))
    return f"{_SEAL}{hashlib.sha256(digests).hexdigest()} -->\n"
