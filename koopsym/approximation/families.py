"""An enclosure for each plant of a cover, and the ranges that the cover needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp

from koopsym.approximation import settings
from koopsym.approximation.models import approximate, exact_model, rounded_box
from koopsym.certificate.claims.written import positive_polynomials, signs_of, singular_parts
from koopsym.certificate.equations import Equations
from koopsym.certificate.family import Cover, Family, Member
from koopsym.certificate.family.ranges import Box, is_defined, stays_within
from koopsym.errors import InputError
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.systems.written import Ends


def exact_family(cover: Cover) -> Family | None:
    """One that needs no box, since all its plants are rational and its inputs polynomial; else None."""
    states = cover.middle.states
    if any(function.has(*states) for function, _ in cover.bounded):
        return None
    corners = cover.corners(ranges := _ranges(cover, {}))
    models = [exact_model(system) for corner in corners for system in (corner.system, *corner.inputs)]
    is_polynomial = all(system.is_polynomial for corner in corners for system in corner.inputs)
    if None in models or not is_polynomial or unboxed_states(_parts(cover, ranges), states, cover.cells):
        return None
    return _family(cover, ranges, [model[1] for model in models if model], (None,) * len(states))


def approximate_family(cover: Cover, box: np.ndarray, highest_degree: int) -> Family:
    """One on `box`, of shape (n, 2). A box that is too large raises InputError."""
    states, ends = cover.middle.states, rounded_box(box)
    whole = dict(zip(states, ends, strict=True))
    ranges, found = _ranges(cover, whole), []
    for part in _parts(cover, ranges):
        if not is_defined(part, {**whole, **cover.written.intervals}):
            raise InputError(f"the box may hold a zero of {readable(part.args[0])}; give a smaller box")
    for corner in cover.corners(ranges):
        found.append(approximate(corner.system, box, highest_degree)[1])
        found += (approximate(each, box, highest_degree, is_input=True)[1] for each in corner.inputs)
    needed = unboxed_states(_parts(cover, ranges), states, cover.cells)
    needed |= {x for function, _ in cover.bounded for x in function.free_symbols}
    needed |= {x for each in found for x, own in zip(states, each.box, strict=True) if own}
    return _family(cover, ranges, found, tuple(whole[x] if x in needed else None for x in states))


def unboxed_states(parts: Sequence[sp.Expr], states: tuple[sp.Symbol, ...], cells: list) -> set[sp.Symbol]:
    """The states that need a box, for ball arithmetic to show that the `parts` are defined."""
    rough = (part for part in parts if positive_polynomials(part, states, cells) is None)
    return {x for part in rough for x in states if part.has(x)}


def _parts(cover: Cover, ranges: tuple[Ends, ...]) -> list[sp.Expr]:
    return singular_parts(cover.written, cover.law) + signs_of([v.divisor for v in cover.vertices(ranges)])


def _family(cover: Cover, ranges: tuple[Ends, ...], found: list[Equations], box: tuple) -> Family:
    boxed, step = [replace(each, box=box) for each in found], 1 + len(cover.shares)
    members = (Member(boxed[k], tuple(boxed[k + 1 : k + step])) for k in range(0, len(boxed), step))
    return Family(cover, ranges, tuple(members))


def _ranges(cover: Cover, box: Box) -> tuple[Ends, ...]:
    return tuple(_range(function, {**box, **cell}) for function, cell in cover.bounded)


def _range(function: sp.Expr, box: Box) -> Ends:
    """A little beyond the sampled values, as far as the verifier needs."""
    used = {x: ends for x, ends in box.items() if ends and function.has(x)}
    count = max(int(settings.RANGE_POINTS ** (1 / max(len(used), 1))), 2) | 1
    grid = np.array(list(product(*(np.linspace(float(a), float(b), count) for a, b in used.values()))))
    with np.errstate(all="ignore"):
        values = numeric_function([function], list(used))(grid)
    if (np.abs(values) < settings.LARGEST_VALUE).all():
        for ends in _padded(float(values.min()), float(values.max())):
            if stays_within(function, ends, box):
                return ends
    raise InputError(f"{readable(function)} varies too fast; give a smaller box, or narrower intervals")


def _padded(low: float, high: float) -> Iterator[Ends]:
    size = max(-low, high, settings.LEAST_SLACK[1])
    for share in settings.RANGE_SPARES:
        spare = share * max(high - low, settings.LEAST_SLACK[0] * size)
        digits = 1 + int(np.log10(max(size / spare, 1)))
        yield floor_significant(low - spare, digits + 1), ceil_significant(high + spare, digits + 1)
