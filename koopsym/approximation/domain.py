"""Where the equations are smooth: the operating point, and the largest box about it."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np
import sympy as sp

from koopsym.approximation import settings
from koopsym.certificate.equations.remainders import is_smooth
from koopsym.certificate.equations.terms import moving_states, split
from koopsym.errors import InputError
from koopsym.polynomials import to_rational
from koopsym.polynomials.printer import readable, readable_name
from koopsym.systems import System
from koopsym.systems.operating_point import is_nonzero, unproved_rest


@lru_cache(maxsize=8)
def require_operating_point(system: System) -> None:
    """Refuse equations that are singular at the origin, or not at rest there."""
    for atom, used in _atoms(system):
        if not _is_smooth(system, atom, used, np.zeros((len(used), 2))):
            raise InputError(
                f"{readable(atom)} is not smooth at the operating point; give another with --equilibrium, "
                "by the value of at least one state or input"
            )
    if moving := moving_states(system):
        rates = dict(
            zip(system.states, system.F.xreplace(dict.fromkeys(system.states, sp.S.Zero)), strict=True)
        )
        if not (shown := [state for state in moving if is_nonzero(rates[state])]):
            raise InputError(unproved_rest(moving[0], rates[moving[0]]))
        name = readable_name(shown[0])
        raise InputError(
            f"the operating point is not an equilibrium: d/dt {name} is not zero there; "
            "give one with --equilibrium, or use --equilibrium auto"
        )


def admissible_box(system: System, box: np.ndarray, parts: Iterable[sp.Expr] = ()) -> np.ndarray:
    """The largest part of `box`, of shape (n, 2), that stays clear of poles and branch points.

    They are those of the `system`, and of any further `parts`.
    """
    require_operating_point(system)
    box = np.array(box, dtype=float)
    for atom, used in _atoms(system, parts):

        def is_clear(shares: np.ndarray, atom: sp.Expr = atom, used: list[int] = used) -> bool:
            return _is_smooth(system, atom, used, shares * box[used] / settings.POLE_CLEARANCE)

        shares = _largest_shares(is_clear, np.ones_like(box[used]))
        box[used] *= shares
    return box


def require_smooth(system: System, box: np.ndarray) -> None:
    """Refuse a box that holds a pole or a branch point."""
    for atom, used in _atoms(system):
        if not _is_smooth(system, atom, used, box[used]):
            raise InputError(f"the box holds a pole or branch point of {readable(atom)}; give a smaller box")


def _atoms(system: System, parts: Iterable[sp.Expr] = ()) -> Iterator[tuple[sp.Expr, list[int]]]:
    for atom in sorted(
        dict.fromkeys((*split(system).atoms, *parts)), key=lambda atom: len(atom.free_symbols)
    ):
        yield atom, [j for j, x in enumerate(system.states) if x in atom.free_symbols]


def _is_smooth(system: System, atom: sp.Expr, used: list[int], box: np.ndarray) -> bool:
    ranges = tuple((to_rational(low), to_rational(high)) for low, high in box.tolist())
    return is_smooth(atom, tuple(system.states[j] for j in used), ranges)


def _largest_shares(is_clear: Callable[[np.ndarray], bool], whole: np.ndarray) -> np.ndarray:
    """How much of each side to keep: what is clear along its axis, shrunk evenly, then regrown by turns."""
    if is_clear(whole):
        return whole
    sides = list(np.eye(whole.size).reshape(-1, *whole.shape))
    alone = sum(_furthest(is_clear, 0 * whole, side) for side in sides) * whole
    shares = _furthest(is_clear, 0 * whole, alone)
    for side in sides:
        shares = _furthest(is_clear, shares, np.where(side, alone, shares))
    return shares


def _furthest(is_clear: Callable[[np.ndarray], bool], start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The last clear point on the way from `start`, which is clear, to `end`; to within a few per cent."""
    low, high = 0.0, 1.0
    if is_clear(end):
        return end
    for _ in range(settings.CLEARANCE_HALVINGS[bool(start.any())]):
        middle = (low + high) / 2
        low, high = (middle, high) if is_clear(start + middle * (end - start)) else (low, middle)
        if low >= settings.CLEARANCE_ACCURACY * high:
            break
    return start + low * (end - start)
