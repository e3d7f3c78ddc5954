"""The step that an instrument states among the settings above its table."""

import re
from collections.abc import Sequence

from koopsym.data.readers.tables.cells import tidy

_INTERVAL = (
    r"sampl(?:e|ing) ?(?:interval|period)|(?:x ?|time ?)?increment|[xt] ?inc|delta[ _]?[xt]|dt|hresolution"
)
_RATE = r"sampl(?:e|ing) ?(?:rate|frequency)"
_SETTING = re.compile(
    rf"(?:(?P<interval>{_INTERVAL})|{_RATE}) *(?:[(\[](?P<unit>[^)\]]+)[)\]])? *(?:[:=] *(?P<value>.*))?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"(?:CH[0-9]:)? *\+?([0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]+)?) *(.*)")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
_INTERVAL_UNIT = re.compile(r"(?:([nuµμm]?)(?i:s|secs?|seconds?))?")
_RATE_UNIT = re.compile(r"(?:([kMG]?)(?i:hz|sa?/s|sps))?")


def stated_step(rows: Sequence[Sequence[str]]) -> float | None:
    """The step in seconds, if the settings in `rows` state one and agree on it.

    A value follows its name in the same cell or the next one, or stands under it at the end of a header.
    """
    steps = []
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        for index, cell in enumerate(cells):
            if setting := _SETTING.fullmatch(tidy(cell)):
                under = below[index : index + 1] if tidy(cell).lower() == "increment" else []
                texts = map(tidy, [setting["value"] or "", *cells[index + 1 :]])
                value, beside, *_ = [text for text in texts if text] + ["", ""]
                if under and not _QUANTITY.fullmatch(value):
                    value, beside = tidy(under[0]), ""
                steps.append(_seconds(value, setting["unit"] or beside, bool(setting["interval"])))
    found = [step for step in steps if step]
    return found[0] if found and max(found) < 1.001 * min(found) else None


def _seconds(value: str, beside: str, is_interval: bool) -> float | None:
    quantity, form = _QUANTITY.fullmatch(value), _INTERVAL_UNIT if is_interval else _RATE_UNIT
    if not quantity or _THOUSANDS.fullmatch(quantity[1]):
        return None
    beside = beside if re.fullmatch(r"[^\W\d][\w/]*", beside) else ""
    if not (unit := form.fullmatch(quantity[2] or beside)):
        return None
    size = float(quantity[1].replace(",", ".")) * _PREFIXES[unit[1] or ""]
    return None if not 0 < size < 1e15 else size if is_interval else 1 / size
