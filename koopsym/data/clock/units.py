"""What a column of times counts: the unit that is given, named or evident, or else the doubt about it."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from koopsym.data.readers.request import Table
from koopsym.errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SECOND = r"(?:s|se[ck]s?|seconds?|sekunden?|secondes?|segundos?)"
_SPELLINGS = {
    "s": _SECOND,
    "ms": rf"(?:m|milli ?){_SECOND}|millis",
    "us": rf"(?:[uμ]|mi[ck]ro ?){_SECOND}|micros",
    "ns": rf"(?:n|nano ?){_SECOND}|nanos",
    "min": r"mins?|minut(?:e|es|en|os)",
    "h": r"h|hrs?|hours?|stunden|heures|horas",
    "d": r"d|days?|tage|jours",
}
_EPOCH = (9e8, 4.2e9)  # seconds since 1970 from 1998 to 2103, and since LabVIEW's 1904 up to 2037
_SERIAL_DAYS = ((36526, 73050), (730486, 767011))  # the years 2000 to 2100 in a spreadsheet, and in MATLAB
_ABSURD_STEP, _LONG_STEP, _NOTED_STEP = 1e6, 1e3, 5  # seconds: refused, warned of, remarked on
_COUNTER = re.compile(r"^[xikn]$|sample|index|seq|count|tick|frame|cycle", re.IGNORECASE)
_REMEDY = "give its unit with --time-unit s|ms|us|ns|min|h|d (time_unit= in Python)"


@dataclass(frozen=True)
class Clock:
    """A log's times, in counts of `unit` seconds, with a sentence each on their reading and on any doubt."""

    counts: np.ndarray
    unit: float = 1.0
    reading: str = ""
    warning: str = ""


def stated_clock(table: Table, step: float | None) -> Clock:
    """The times of a log with no time column: at the given `step`, or else the one that it states."""
    counts = np.arange(len(table), dtype=float)
    if step:
        return Clock(counts, step)
    if not table.step:
        raise InputError("give either the time column or the step dt")
    return Clock(counts, table.step, f"The step of {table.step:g} s is the one that the file states.")


def column_clock(table: Table, counts: np.ndarray, name: str, given: str | None) -> Clock:
    """The times in `counts`, the column `name` of `table`. A `given` unit overrules what the file shows."""
    if table.dated:
        if given not in (None, "s"):
            raise InputError(f"the time column {name} holds dates or durations, which take no time unit")
        return Clock(counts)
    known = counts[np.isfinite(counts)]
    steps = np.diff(known)
    if not (steps > 0).any():
        return Clock(counts)
    step, whole = float(np.median(steps[steps > 0])), np.array_equal(known, np.rint(known))
    unit, reason = (SECONDS[given], "") if given else _stated_unit(table, step, whole)
    if unit:
        doubtful = not given and (step * unit >= _ABSURD_STEP or known[0] * unit > _EPOCH[1])
    elif unit := _epoch_unit(known):
        # A counter since power-up passes through the same values, but in far longer steps.
        reason, doubtful = ", since they count from 1970", step * unit >= _LONG_STEP
    elif step >= _ABSURD_STEP:
        raise InputError(f"read as seconds, the time column {name} has a step of {step:.3g} s; {_REMEDY}")
    else:
        unit, doubtful = 1.0, step >= _LONG_STEP or _is_unlike_seconds(table, known[0], step, whole)
        if step >= _NOTED_STEP and not doubtful:  # as usual for a slow process as for a count of milliseconds
            return Clock(counts, 1.0, f"The time column {name} was read in seconds; if it is not, {_REMEDY}.")
    called = next((key for key in SECONDS if SECONDS[key] == unit), f"counts of {unit:g} s")
    reading = f"Times were converted from {called}{reason}." if unit != 1 else ""
    warning = bool(doubtful) * (
        f"The time column {name} was read in {'seconds' if unit == 1 else called}, which makes the step "
        f"{step * unit:.4g} s. If that is wrong, so is every rate: {_REMEDY}."
    )
    counts = _unwrapped(counts, step) if whole else counts
    if unit <= 1 and known[0] * unit > _EPOCH[0]:
        # A float this large blurs the digits below a microsecond, and would hide the grid of the others.
        return Clock(np.round((counts - known[0]) * unit, 6), 1.0, reading, warning)
    return Clock(counts, unit, reading, warning)


def _stated_unit(table: Table, step: float, whole: bool) -> tuple[float | None, str]:
    """The seconds in one count, if the file's words tell, and the end of a sentence that says how."""
    for title in table.time_titles:
        if unit := _named_unit(unicodedata.normalize("NFKC", title)):
            return unit, f", as {title!r} says"
    title = table.time_titles[0].lstrip("%") if table.time_titles else ""
    if table.step and whole and step == 1 and not re.search("^t$|time|zeit", title, re.IGNORECASE):
        return table.step, ", the increment that the file states"
    is_ros = any(header.startswith("field") for header in table.headers)
    if is_ros and whole and step >= _LONG_STEP and re.fullmatch(r"time|field\..*stamp", title):
        return SECONDS["ns"], ", as ROS writes them"
    if whole and title.startswith("timestamp") and "timestamp_sample" in table.headers:
        return SECONDS["us"], ", as PX4 writes them"
    return None, ""


def _epoch_unit(counts: np.ndarray) -> float | None:
    """The unit in which `counts` are the dates of our era, if there is one."""
    low, high = np.percentile(counts, [5, 95])  # a few rows may come before the logger's clock was set
    return next((u for u in (1.0, 1e-3, 1e-6, 1e-9) if _EPOCH[0] < low * u <= high * u < _EPOCH[1]), None)


def _named_unit(title: str) -> float | None:
    """The seconds in the unit that `title` names: `t (ms)`, `t [10 ms]`, `time_us`, `TimeUS`, `millis`."""
    if bracket := re.search(r"[(\[{]([^()\[\]{}]+)[)\]}]\s*$", title):
        text = re.sub(r"^in | since .*|\.$", "", bracket[1].strip().casefold())
        multiple = re.fullmatch(r"([0-9]*\.?[0-9]+(?:e[+-]?[0-9]{1,2})?)? ?[x*]? ?(.+)", text)
        if multiple and (unit := _spelled(multiple[2])):
            return unit * float(multiple[1] or 1)
        title = title[: bracket.start()]
    spaced = re.sub(r"(?:(?<=[a-z]{2})|(?<=^t))(?=[A-Z])|(?i:(?<=time)|(?<=stamp))(?=[mun]s\b)", " ", title)
    words = re.findall(r"[^\W\d_]+", spaced.casefold())
    if words[-1:] == ["d"] or re.search(r"[0-9] ?[^\W\d_]", title):  # as in t_d or time_10ms
        return None
    # These name a unit only at the end, unlike in `day_time` or `US time`.
    words = [word for word in words[:-1] if not re.fullmatch(r".|us|second|min|hour|day", word)] + words[-1:]
    units = {_spelled(" ".join(words[-2:]))} - {None} or set(map(_spelled, words)) - {None}
    return units.pop() if len(units) == 1 else None


def _spelled(word: str) -> float | None:
    return next((SECONDS[unit] for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def _is_unlike_seconds(table: Table, start: float, step: float, whole: bool) -> bool:
    """Whether times with no unit look like a counter, or like the serial number of a day."""
    if whole:
        return any(map(_COUNTER.search, table.time_titles))
    is_day = any(low < start < high for low, high in _SERIAL_DAYS) and step < 0.05
    return is_day and (step < 1e-5 or abs(step - round(step, 5)) > 1e-9)


def _unwrapped(counts: np.ndarray, step: float) -> np.ndarray:
    """`counts` carried on where a 16-bit or 32-bit counter overflowed. Any other fall is a restart."""
    changes = np.diff(counts, prepend=counts[0])
    for period in (2.0**16, 2.0**32):
        overflows = (changes < -period / 2) & (changes > -period) & (changes + period < 1.6 * step)
        counts = counts + period * np.cumsum(overflows)
    return counts
