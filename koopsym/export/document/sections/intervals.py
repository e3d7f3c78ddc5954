"""Phrases on interval parameters, with their names as mathematics between dollar signs."""

from collections.abc import Iterable, Mapping

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.certificate.wording.scope import for_every_value, intervals_of
from koopsym.export.document.typeset.notation import Notation
from koopsym.systems.intervals import joined
from koopsym.systems.written import Ends

MIDDLE_MODEL = "a polynomial model at the middle of each interval"


def named(symbols: Iterable[sp.Symbol], n: Notation) -> str:
    """As in "$m$ and $l$"."""
    return joined(f"${n.names[symbol]}$" for symbol in symbols)


def memberships(intervals: Mapping[sp.Symbol, Ends], n: Notation) -> str:
    """Each name in its interval. An end that would be rounded gets a name, so that the scope stays exact."""
    items, values = [], list[str]()
    for symbol, ends in intervals.items():
        name = n.names[symbol]
        (low, below), (high, above) = (
            n.formulas.bound(end, rf"{{{name}}}^{{\mathrm{{{mark}}}}}")
            for end, mark in zip(ends, ("min", "max"), strict=True)
        )
        items.append(rf"${name} \in [{low}, {high}]$")
        values += below + above
    return joined(items) + f" (where {', '.join(values)})" * bool(values)


def every_value(record: Record, n: Notation) -> str:
    """What the summary's `for_every_value` says, after a space; or nothing."""
    intervals = intervals_of(record)
    return f" with every {memberships(intervals, n)}" if intervals else ""


def with_intervals(text: str, record: Record, n: Notation) -> str:
    """A sentence of the summary, for `prose`, to which a name as the user spelt it could be markup."""
    return text.replace(for_every_value(record), every_value(record, n))


def told(record: Record, n: Notation) -> str:
    """What a scheduled law is told."""
    return f"the true value{'s' * (len(record.schedule) > 1)} of {named(record.schedule, n)}"


def moving(values: Iterable[sp.Expr], record: Record) -> list[sp.Symbol]:
    """The interval parameters that stand in `values`."""
    held = sp.Tuple(*values).free_symbols
    return [symbol for symbol in intervals_of(record) if symbol in held]
