"""Writing files so that a failure loses nothing, and has a plain message."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from koopsym.errors import InputError

MODEL_FILES = ("model.json", "result.json")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and move it into place if the block succeeds."""
    target = Path(path)
    # The suffix is kept because MOSEK and matplotlib choose the format by it.
    temporary = target.parent / f".koopsym-{secrets.token_hex(6)}{''.join(target.suffixes[-2:])}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write a JSON object atomically, with each list of plain values (a matrix row) on one line."""
    write_atomically(path, _layout(content, "") + "\n")


def stored_file(path: str | os.PathLike[str], names: tuple[str, ...] = ("result.json",)) -> str:
    """`path` itself, or for a folder the first of `names` that it holds."""
    if not os.path.isdir(path):
        return os.fspath(path)
    files = [os.path.join(path, name) for name in names]
    return next(filter(os.path.exists, files), files[0])


def _layout(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, dict) and value:
        rows = [f"{inner}{_layout(str(key), '')}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and any(isinstance(item, dict | list | tuple) for item in value):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
