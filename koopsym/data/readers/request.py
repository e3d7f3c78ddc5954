"""What the caller asks of a file, and how a selector finds its column."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from koopsym.errors import InputError

Selector = str | int
Run = dict[Selector, np.ndarray]

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_OTHER_TIME_UNIT = re.compile(r"[(\[] *([mµμun]s(ec)?|(milli|micro|nano)seconds|min|h) *[)\]]\s*$")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MOST_LISTED = 40


@dataclass(frozen=True)
class Request:
    """The arguments of `read_columns`, checked."""

    columns: tuple[Selector, ...]
    labels: tuple[Selector, ...]
    rows: slice
    encoding: str | None
    decimal: str | None

    @property
    def selectors(self) -> tuple[Selector, ...]:
        """Every column that is wanted, once."""
        return tuple(dict.fromkeys(self.columns + self.labels))

    @property
    def names(self) -> list[str]:
        """The selectors that need a header."""
        return [str(selector) for selector in self.selectors if as_number(selector) is None]

    def kept_rows(self, count: int) -> range:
        """The positions to read among `count` data rows."""
        if not count:
            raise InputError("there are no rows of numbers")
        if not (kept := range(count)[self.rows]):
            span = ":".join("" if end is None else str(end) for end in (self.rows.start, self.rows.stop))
            raise InputError(f"the row range {span} selects none of the {count} rows")
        return kept


def as_number(selector: Selector) -> int | None:
    """The column number that `selector` spells, if it spells one."""
    if isinstance(selector, str):
        return int(selector) if re.fullmatch(r"\s*[0-9]{1,9}\s*", selector) else None
    return int(selector)


def matches(name: str, headers: Sequence[str]) -> list[int]:
    """Where `name` is in `headers`: exactly, or else apart from case and spacing, or else without a unit."""
    for form in (str, _tidy, _folded):
        if found := [index for index, header in enumerate(headers) if form(header) == form(name)]:
            return found
    return [index for index, header in enumerate(headers) if _folded(_UNIT.sub("", header)) == _folded(name)]


def find_column(selector: Selector, headers: Sequence[str], width: int, hint: str = "") -> int:
    """The index of the selected column among `width`; `hint` ends the message if no header matches."""
    number = as_number(selector)
    found = matches(selector, headers) if isinstance(selector, str) and selector.strip() else []
    if number is not None and 1 <= number <= width:
        if found and found != [number - 1]:
            raise InputError(
                f"{selector!r} could be column number {number} or the header of column {found[0] + 1}; "
                "rename that header, or pass the number as an integer from Python"
            )
        return number - 1
    if len(found) == 1:
        if _OTHER_TIME_UNIT.search(headers[found[0]]) and not _UNIT.search(str(selector)):
            raise InputError(
                f"{selector!r} finds the column {headers[found[0]]!r}, which is not in seconds; "
                "give the step with --dt instead, or the name in full to read its numbers as they stand"
            )
        return found[0]
    if found:
        rivals = " and ".join(f"{index + 1} ({headers[index]!r})" for index in found)
        raise InputError(f"{selector!r} matches columns {rivals}; give the exact name or the number")
    numbered = f"the columns are numbered 1 to {width}"
    if not any(headers):
        lack = "there is no column" if number is not None else "no header names every column, so there is no"
        raise InputError(f"{lack} {selector!r}; {numbered}{hint}")
    known = f"the columns are {listing(headers)} (or 1 to {width})"
    raise InputError(f"there is no column {selector!r}{suggestion(str(selector), headers)}; {known}{hint}")


def listing(names: Sequence[str]) -> str:
    """`names` for a message, cut short if there are very many."""
    shown = ", ".join(repr(name[:60]) for name in names[:_MOST_LISTED] if name)
    return shown + (f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else "")


def suggestion(name: str, names: Sequence[str]) -> str:
    """A parenthesis that offers the nearest of `names`, if one is near."""
    close = difflib.get_close_matches(name, names, n=1, cutoff=0.75)
    return f" (did you mean {close[0]!r}?)" if close else ""


def label_codes(values: Sequence[object] | np.ndarray) -> np.ndarray:
    """An integer per label, in order of first appearance. Missing labels share a code of their own."""
    codes: dict[object, int] = {}
    items = values.tolist() if isinstance(values, np.ndarray) else values
    return np.array([codes.setdefault(item if item == item else None, len(codes)) for item in items], int)


def _tidy(name: str) -> str:
    with suppress(UnicodeError):  # UTF-8 arguments, as Python receives them in an ASCII locale
        name = name.encode(errors="surrogateescape").decode()
    return " ".join(unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).split())


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", _tidy(name).casefold().replace("’", "'"))
