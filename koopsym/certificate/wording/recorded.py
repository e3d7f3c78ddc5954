"""A record's free text. No check covers it, so every output sets it apart and says so."""

from collections.abc import Iterable

from koopsym.certificate.record import Record
from koopsym.polynomials.printer import printable

UNCHECKED = "recorded, not checked"


def warnings(record: Record) -> list[str]:
    """What the search and the fit warned of."""
    return _lines([*record.warnings, *record.model.warnings])


def reason(record: Record) -> list[str]:
    """Why the search found no certificate."""
    return [] if record.verification else _lines([record.reason])


def advice(record: Record) -> list[str]:
    """What to try next."""
    return _lines(record.advice)


def confidence(record: Record) -> list[str]:
    """Why the plant is thought to lie in the confidence set."""
    if not record.verification or not (stated := record.confidence_set):
        return []
    level = (
        f"That the plant lies in the set is a statistical statement, at a nominal level of "
        f"{float(100 * stated.confidence):.12g}%."
    )
    return _lines([level, stated.covers, stated.excludes])


def _lines(texts: Iterable[str]) -> list[str]:
    """Each text once and on one line, so that no part of it can pose as a line of ours."""
    return list(dict.fromkeys(filter(None, (printable(" ".join(text.split())) for text in texts))))
