"""What the caller asks of a source, how a selector finds its column, and what a reader answers."""

import difflib
import numbers
import re
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from koopsym.errors import InputError

Selector = str | int
Columns = dict[Selector, np.ndarray]

CHANNEL = re.compile(r"(.+?)\s*(?::\s*([0-9]{1,9})|\[([0-9]{1,9})\])")
_UNIT = re.compile(r"\s*[(\[（][^()\[\]（）]*[)\]）]$")
_OTHER_TIME_UNIT = re.compile(r"[(\[（] *([mµμun]s(ec)?|(milli|micro|nano)seconds|min|h) *[)\]）]\s*$")
_BY_NUMBER = re.compile(r"col([0-9]{1,9})")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MOST_LISTED = 40
_LOCK = threading.RLock()


@dataclass(frozen=True)
class Table:
    """The selected columns of one run, and what their source shows of its time and its signals.

    Attributes:
        headers: those of every column, selected or not.
        time_titles: the time column's header, and any unit that is written apart from it.
        dated: whether the time column held dates or durations, which are now seconds.
        step: the step in seconds, if the source states one.
        signal_names: the source's own names for the channels of a selector.
    """

    columns: Columns
    headers: Sequence[str] = ()
    time_titles: Sequence[str] = ()
    dated: bool = False
    step: float | None = None
    signal_names: Mapping[Selector, Sequence[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass(frozen=True)
class Request:
    """The arguments of `read_columns`, checked, and which of the `columns` holds the times, if one does."""

    columns: tuple[Selector, ...]
    labels: tuple[Selector, ...]
    rows: slice
    encoding: str | None
    decimal: str | None
    time: Selector | None = None

    def __post_init__(self) -> None:
        if not self.columns + self.labels:
            raise InputError("name at least one column to read")
        for selector in self.columns + self.labels:
            if isinstance(selector, bool) or not isinstance(selector, str | numbers.Integral):
                raise InputError(f"a column is given by its name or its number, not by {selector!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        rows = self.rows
        ends = (rows.start, rows.stop, rows.step) if isinstance(rows, slice) else ("",)
        if not all(end is None or isinstance(end, numbers.Integral) for end in ends):
            raise InputError(f"rows must be a range of whole numbers, such as slice(500, None), not {rows!r}")
        if rows.step is not None and rows.step < 1:
            raise InputError("the step of the row range must be positive")

    @property
    def selectors(self) -> tuple[Selector, ...]:
        """Every column that is wanted, once."""
        return tuple(dict.fromkeys(self.columns + self.labels))

    @property
    def names(self) -> list[str]:
        """The selectors that need a header."""
        return [
            str(selector)
            for selector in self.selectors
            if as_number(selector) is None and not _BY_NUMBER.fullmatch(str(selector))
        ]

    def kept_rows(self, count: int) -> range:
        """The positions to read among `count` data rows."""
        if not count:
            raise InputError("there are no rows of numbers")
        if not (kept := range(count)[self.rows]):
            span = ":".join("" if end is None else str(end) for end in (self.rows.start, self.rows.stop))
            raise InputError(f"the row range {span} selects none of the {count} rows")
        return kept

    def find(self, selector: Selector, headers: Sequence[str], width: int, hint: str = "") -> int:
        """The index of the selected column among `width`; `hint` ends the message if no header matches."""
        index = _find_column(selector, headers, width, hint)
        is_short = as_number(selector) is None and not _UNIT.search(str(selector))
        if (
            is_short
            and selector != self.time
            and _OTHER_TIME_UNIT.search("".join(headers[index : index + 1]))
        ):
            raise InputError(
                f"{selector!r} finds the column {headers[index]!r}, which is not in seconds; only a log's "
                "time column is converted, so give the name in full to read its numbers as they stand"
            )
        return index


def as_number(selector: Selector) -> int | None:
    """The column number that `selector` spells, if it spells one."""
    if isinstance(selector, str):
        return int(selector) if re.fullmatch(r"\s*[0-9]{1,9}\s*", selector) else None
    return int(selector)


def matches(name: str, headers: Sequence[str]) -> list[int]:
    """Where `name` is in `headers`: exactly, or else apart from case and spacing, or else without a unit."""
    for form in (str, _tidy, _folded, _unmarked):
        if found := [index for index, header in enumerate(headers) if form(header) == form(name)]:
            return found
    return [index for index, header in enumerate(headers) if _folded(_UNIT.sub("", header)) == _folded(name)]


def _find_column(selector: Selector, headers: Sequence[str], width: int, hint: str) -> int:
    number = as_number(selector)
    found = matches(selector, headers) if isinstance(selector, str) and selector.strip() else []
    if number is not None and 1 <= number <= width:
        if found and found != [number - 1]:
            raise InputError(
                f"{selector!r} could be column number {number} or the header of column {found[0] + 1}; "
                f"write col{number} or col{found[0] + 1}"
            )
        return number - 1
    if len(found) == 1:
        return found[0]
    if not found and (spelled := _BY_NUMBER.fullmatch(str(selector))) and 1 <= int(spelled[1]) <= width:
        return int(spelled[1]) - 1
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


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report a library's failure on a broken file, which can be of any type, as bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"this is not a readable {kind} ({error})") from error


@contextmanager
def quietly() -> Iterator[None]:
    """Ignore a library's warnings. Threads take turns, or one would restore the filter that another set."""
    with _LOCK, warnings.catch_warnings(action="ignore"):
        yield


def missing_extra(what: str, extra: str) -> str:
    """The advice to install the optional reader of `what`."""
    return f"reading {what} takes an optional library: pip install 'koopsym[{extra}]'"


def _unmarked(name: str) -> str:
    """`name` without the sign, as in `%time`, that makes a comment of the header line."""
    return _folded(name.lstrip("#%/ ") or name)


def _tidy(name: str) -> str:
    with suppress(UnicodeError):  # UTF-8 arguments, as Python receives them in an ASCII locale
        name = name.encode(errors="surrogateescape").decode()
    return " ".join(unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).split())


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", _tidy(name).casefold().replace("’", "'"))
