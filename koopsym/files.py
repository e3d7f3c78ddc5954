"""Reading a JSON or TOML file, with a plain message if that fails."""

import json
import os
from pathlib import Path
from typing import Any

from koopsym.errors import InputError, LimitError

MAX_DOCUMENT_BYTES = 256 * 2**20


def read_document(path: str | os.PathLike[str]) -> str:
    """The text of a JSON or TOML file, in UTF-8 or in the encoding that its byte-order mark names."""
    try:
        if os.path.getsize(path) > MAX_DOCUMENT_BYTES:
            raise LimitError(f"{path} is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
        content = Path(path).read_bytes()
        return content.decode(json.detect_encoding(content))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text (byte {error.start})") from error


def read_json(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The JSON object in a file."""
    text = read_document(path)
    try:
        content = json.loads(text, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object")
    return content


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # With a repeated key, a person would read one value and the verifier check another.
    content = dict(pairs)
    if len(content) != len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {next(key for key in keys if keys.count(key) > 1)!r} appears twice")
    return content
