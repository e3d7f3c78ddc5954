"""Interval parameters, and a law that is not rational in the states, as a family of plants."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from koopsym.certificate.claims.written import signs_of, singular_parts
from koopsym.certificate.family import Cover
from koopsym.certificate.family.ranges import is_defined
from koopsym.errors import InputError
from koopsym.options import Design
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.synthesis.pose import settings
from koopsym.systems import System
from koopsym.systems.entries import symbols_of
from koopsym.systems.written import Written


def checked_schedule(value: Any, system: System) -> tuple[sp.Symbol, ...]:
    """The interval parameters that `value` names."""
    if value is None:
        return ()
    if not isinstance(value, str | sp.Symbol | list | tuple | set):
        raise InputError(f'schedule must list names of parameters, such as ["m"], not be {value!r}')
    intervals = system.written.intervals if system.written else {}
    names = [p.name for p in symbols_of(value, "scheduled parameters")]
    for name in (name for name in names if name not in map(str, intervals)):
        if name in system.parameters:
            raise InputError(f"schedule names {name!r}, which has no interval of its own; give it one")
        known = f"they are {', '.join(map(readable_name, intervals))}" if intervals else "there are none"
        raise InputError(f"schedule names {name!r}, which is not an interval parameter; {known}")
    return tuple(p for p in intervals if p.name in names)


def require_defined(written: Written, law: sp.ImmutableMatrix | None) -> None:
    """Refuse a plant or a law that is singular at the operating point, for some value of the parameters."""
    origin = dict.fromkeys(written.states, sp.S.Zero)
    for part in singular_parts(written, law):
        with suppress(InputError):
            if is_defined(
                substituted(part, dict.fromkeys(part.free_symbols - written.intervals.keys(), sp.S.Zero)),
                written.intervals,
            ):
                continue
        names = " and ".join(readable_name(p) for p in written.intervals if part.has(p))
        what = (
            "the mass matrix is singular"
            if any((1 / d).has(part) for d in written.determinants)
            else f"{readable(part)} is not smooth"
        )
        remedy = (
            f" for some value of {names}; narrow the interval"
            if names
            else "; give another with --equilibrium, by the value of at least one state or input"
        )
        raise InputError(f"{what} at the operating point{remedy}")
    for entry in law or ():
        if not is_zero(substituted(entry, written.signed), entry.free_symbols - written.intervals.keys()):
            raise InputError(
                f"the controller is {readable(entry.xreplace(origin))} at the equilibrium; it is in "
                "deviations, so drop its constant term or give --equilibrium"
            )


def first_cover(written: Written, system: System, design: Design, law: sp.ImmutableMatrix | None) -> Cover:
    """With the intervals cut until the divisors keep their sign, and further where that is cheap."""
    is_read = law is not None and (design.input_limit or design.cost is not None)
    shares = (sp.S.One,) * len(system.inputs) if is_read else ()
    cover = Cover(written, system, (1,) * len(written.intervals), law, shares)
    for finer in finer_covers(cover, settings.MOST_CUT_VERTICES):
        is_blended = any(function.has(*system.states) for function, _ in cover.bounded)
        if _keeps_sign(cover) and not (is_blended and _size(finer) <= settings.CHEAP_VERTICES):
            break
        cover = finer
    return cover


def finer_covers(cover: Cover, most: int) -> Iterator[Cover]:
    """With each interval halved again and again, unless its hull is exact, up to the `most` vertices."""
    hull = cover.hulls[0]
    curved = [
        k > 1 or any(f.has(p) for f in hull.coefficients)
        for p, k in zip(hull.cell, hull.degrees, strict=False)
    ]
    for _ in range(settings.MOST_HALVINGS * any(curved[: len(cover.pieces)])):
        pieces = tuple(count * (1 + is_cut) for count, is_cut in zip(cover.pieces, curved, strict=False))
        if math.prod(pieces) * hull.size > most:
            return
        yield (cover := replace(cover, pieces=pieces))


def _size(cover: Cover) -> int:
    return math.prod(cover.pieces) * cover.hulls[0].size


def _keeps_sign(cover: Cover) -> bool:
    """Whether the vertices' divisors do at the origin. With coefficients, that is known only later."""
    if any(hull.coefficients for hull in cover.hulls):
        return True
    origin = dict.fromkeys(cover.middle.states, sp.S.Zero)
    divisors = [vertex.divisor.xreplace(origin) for hull in cover.hulls for vertex in hull.vertices()]
    return all(is_defined(part, {}) for part in signs_of(divisors))
