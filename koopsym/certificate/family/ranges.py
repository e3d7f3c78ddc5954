"""Facts about a function of states and parameters, proved on their box in ball arithmetic."""

from collections.abc import Mapping
from typing import TypeAlias

import sympy as sp

from koopsym.certificate.equations.remainders import Ranges, is_near, is_smooth
from koopsym.polynomials import ring_of
from koopsym.polynomials.rings import to_coefficient
from koopsym.systems.written import Ends, shifted

Box: TypeAlias = Mapping[sp.Symbol, Ends | None]


def is_defined(function: sp.Expr, box: Box) -> bool:
    """Whether `function` is shown to have no pole or branch point there."""
    centred = _centred(function, box)
    return centred is not None and is_smooth(*centred)


def stays_within(function: sp.Expr, ends: Ends, box: Box) -> bool:
    """Whether `function` is shown to lie between the `ends`."""
    if (centred := _centred(function, box)) is None:
        return False
    middle = ring_of(centred[1] or [sp.Dummy()])(to_coefficient(sum(ends) / 2))
    return is_near(*centred, middle, ((ends[1] - ends[0]) / 2,), False)


def _centred(function: sp.Expr, box: Box) -> tuple[sp.Expr, tuple[sp.Symbol, ...], Ranges] | None:
    """The function about the box's middle, in plain symbols, which have no sign; None if one has no range."""
    used = {x: ends for x, ends in box.items() if ends and function.has(x)}
    if function.free_symbols - used.keys():
        return None
    plain = sp.symbols(f"z:{len(used)}")
    moves = {x: z - x + sum(ends) / 2 for z, (x, ends) in zip(plain, used.items(), strict=True)}
    return (
        shifted(function, moves),
        plain,
        tuple(((low - high) / 2, (high - low) / 2) for low, high in used.values()),
    )
