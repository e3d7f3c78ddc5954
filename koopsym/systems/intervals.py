"""Values at which interval parameters are tried. They guide and illustrate, and prove nothing."""

from collections.abc import Iterable, Mapping
from itertools import islice, product

import sympy as sp

from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.shown import worded
from koopsym.systems.written import Ends, Values

MAX_CORNERS = 128


def corners(intervals: Mapping[sp.Symbol, Ends]) -> list[Values]:
    """The middle, and then each corner."""
    middle = tuple((low + high) / 2 for low, high in intervals.values())
    points = dict.fromkeys([middle, *islice(product(*intervals.values()), MAX_CORNERS)])
    return [dict(zip(intervals, point, strict=True)) for point in points]


def listed(values: Values) -> str:
    """As in "m = 0.3 and l = 0.7"."""
    return joined(f"{readable_name(name)} = {worded(value)}" for name, value in values.items())


def names_of(parameters: Iterable[sp.Symbol]) -> str:
    """As in "m and l"."""
    return joined(map(readable_name, parameters))


def joined(texts: Iterable[str], word: str = "and") -> str:
    """As in "a, b and c"."""
    *first, last = texts
    return f"{', '.join(first)} {word} {last}" if first else last
