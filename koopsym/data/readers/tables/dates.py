"""Dates and clock times as seconds from the first."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from koopsym.errors import InputError

_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[AP]M)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"(?:(?P<iso>[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2})"
    r"|(?P<first>[0-9]{1,2})[-/.](?P<second>[0-9]{1,2})[-/.](?P<year>[0-9]{4}|[0-9]{2})"
    rf"|[0-9]{{1,2}}[- ]{_MONTH}[- ][0-9]{{2,4}}|{_MONTH} [0-9]{{1,2}},? [0-9]{{4}})"
)
_DATE_TIME = re.compile(
    rf"{_DATE}(?P<time>(?:T|,? +){_CLOCK} ?(?:Z|UTC|GMT|[+-][0-9]{{2}}:?(?:[0-9]{{2}})?)?)?", re.I
)
_ELAPSED = re.compile(
    r"(?:([0-9]+) days?,? )?(?:([0-9]+):)?([0-9]+):([0-9]{2}(?:[.,][0-9]+)?) ?([AP]M)?", re.I
)
_DAY = 86400.0
_DIVISIBLE = {"Y": "s", "M": "s", "as": "fs"}  # for the units that NumPy cannot divide by a second
MONTHS = "a duration in calendar months or years has no fixed length; save dates, or give the step dt"


def is_date(cell: str) -> bool:
    """Whether `cell` looks like a date, a clock time or both."""
    return bool(_DATE_TIME.fullmatch(cell) or _ELAPSED.fullmatch(cell))


def seconds_from_first(dates: np.ndarray) -> np.ndarray:
    """NumPy dates as seconds from the first, or durations as seconds; NaT becomes NaN."""
    unit = np.datetime_data(dates.dtype)[0]
    if unit == "M" and dates.dtype.kind == "m":
        raise InputError(MONTHS)
    if unit in _DIVISIBLE:  # dates follow the calendar; a duration's year is 365.2425 days, as in MATLAB
        dates = dates.astype(f"{dates.dtype.kind}8[{_DIVISIBLE[unit]}]")
    if dates.dtype.kind == "M":
        # Subtracting before dividing keeps the microseconds that a float since 1970 would lose.
        dates = dates - dates.flat[np.argmin(np.isnat(dates))]
    return np.asarray(dates / np.timedelta64(1, "s"))


def dates_to_seconds(cells: Sequence[str], where: Callable[[int], str]) -> np.ndarray:
    """A column of dates or clock times, in which missing ones are empty, as seconds from the first."""
    first = next(index for index, cell in enumerate(cells) if cell)
    form = _DATE_TIME if _DATE_TIME.fullmatch(cells[first]) else _ELAPSED
    parts = [form.fullmatch(cell) for cell in cells]
    for index, cell in enumerate(cells):
        if cell and not parts[index]:
            raise InputError(f"{where(index)}: {cell[:60]!r} is not a time like {cells[first]!r}")
    if form is _ELAPSED:
        return _clock_seconds(parts, where(first))
    readings, failure = [], first
    # Dates written with points have the day first everywhere.
    either = any(part and part["year"] and "." not in part[0][:3] for part in parts)
    for day_first in (True, False) if either else (True,):
        seconds = _date_seconds([_year_first(part, day_first) if part else "" for part in parts])
        if unread := [index for index in np.flatnonzero(np.isnan(seconds)).tolist() if cells[index]]:
            failure = max(failure, int(unread[0]))
        else:
            readings.append(seconds)
    if not readings:
        raise InputError(f"{where(failure)}: {cells[failure]!r} is not a valid date")
    if not np.array_equal(readings[0], readings[-1], equal_nan=True):
        raise InputError(
            f"{where(first)}: {cells[first]!r} may have the day or the month first, and the steps depend on "
            "which; write dates as YYYY-MM-DD, or give the step instead of a time column"
        )
    return readings[0]


def _year_first(date: re.Match[str], day_first: bool) -> str:
    time = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", date["time"] or "")
    if date["year"]:
        day, month = (date["first"], date["second"])[:: 1 if day_first else -1]
        # With a month above 12 the parser would quietly swap the two back.
        return f"{date['year'].rjust(4, '_').replace('__', '20')}-{month}-{day}{time}" * (int(month) <= 12)
    return date[0].removesuffix(date["time"] or "") + time


def _date_seconds(texts: list[str]) -> np.ndarray:
    import pandas as pd

    with suppress(ValueError):
        return seconds_from_first(
            pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None).to_numpy()
        )
    dates = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
    return seconds_from_first(dates.tz_localize(None).to_numpy())


def _clock_seconds(parts: Sequence[re.Match[str] | None], where: str) -> np.ndarray:
    known = [part for part in parts if part]
    if not any(part[2] or part[5] or not part[4].isdigit() for part in known):
        raise InputError(f"{where}: {known[0][0]!r} may be hours:minutes or minutes:seconds; write hh:mm:ss")
    whole, fraction = np.full(len(parts), np.nan), np.zeros(len(parts))
    for index, part in enumerate(parts):
        if part:
            days, hours, minutes, seconds, half = part.groups()
            if half:
                hours, minutes, seconds = (hours, minutes, seconds) if hours else (minutes, seconds, "0")
                hours = int(hours) % 12 + 12 * (half.upper() == "PM")
            whole[index] = int(days or 0) * _DAY + int(hours or 0) * 3600 + int(minutes) * 60
            fraction[index] = float(seconds.replace(",", "."))
    present = np.flatnonzero(~np.isnan(whole))
    steps = np.diff(whole[present], prepend=whole[present[0]])
    past_midnight = (steps < -23 * 3600) & (whole[present] - steps < _DAY)
    whole[present] += _DAY * np.cumsum(past_midnight)
    return np.asarray((whole - whole[present[0]]) + (fraction - fraction[present[0]]))
