"""The box on which equations are replaced by polynomials. A smaller box has a tighter remainder."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.synthesis.approximation import admissible_box, approximate, relative_errors
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.search.fixed_law import is_hopeless
from koopsym.synthesis.search.regions import RegionSearch
from koopsym.synthesis.units import search_box

log = logging.getLogger(__name__)

_DEFAULT_REACH = 4
"""With no box, a region may reach this many times each state's natural size."""
_CHEAP_GRAM = 36
_BOXES = 8
_COARSE, _FINE = 0.03, 1e-4
"""The relative errors at which a box that allowed no region is tried again: at most, and at least."""


def on_box(problem: Problem, box: np.ndarray) -> Problem:
    """The real equations as polynomials on `box`, of the highest degree that stays cheap."""
    model, equations = approximate(problem.system, box, _cheap_degree(len(box)))
    return replace(problem, model=model, equations=equations)


def _cheap_degree(count: int) -> int:
    cheap = (order for order in (11, 9, 7, 5) if math.comb(count + (order + 1) // 2, count) <= _CHEAP_GRAM)
    return next(cheap, 3)


def search_equations(local: Problem) -> Record | None:
    """Narrow the box for as long as that lets the region grow, then prove the largest.

    Only the states on which a remainder depends give way; the others keep their whole range.
    """
    box = admissible_box(local.system, search_box(local, _DEFAULT_REACH))
    searches: list[RegionSearch] = []
    for _ in range(_BOXES):
        log.info("approximating the equations on the box %s", np.round(box, 3).tolist())
        try:
            search = RegionSearch(on_box(local, box), box)
        except LimitError:
            raise
        except InputError:  # too steep on this box
            box = _more_accurate(local, box)
            continue
        best = max((found.ellipsoid.log_radius for found in searches), default=-np.inf)
        equations = search.problem.equations
        assert equations is not None
        is_lost = best == -np.inf and (
            is_hopeless(search.problem, box) or search.ellipsoid.log_radius == best
        )
        if is_lost and any(equations.box):
            box = _more_accurate(local, box)
            continue
        if searches and search.ellipsoid.log_radius < best + 0.03:
            break
        searches.append(search)
        room = 1.5 * np.maximum(search.extent, np.abs(box).max(axis=1) / 5)[:, None]
        room[[ends is None for ends in equations.box]] = np.inf
        tighter = np.clip(box, -room, room)
        if (tighter / box).min() > 0.8:
            break
        box = tighter
    return next(filter(None, (search.run() for search in reversed(searches))), None)


def _more_accurate(local: Problem, box: np.ndarray) -> np.ndarray:
    """`box` with its worst approximations a good deal better; or all of it smaller, if they are good."""
    errors = partial(relative_errors, local.system, highest_degree=_cheap_degree(len(box)))
    wanted = min(errors(box).max() / 8, _COARSE)
    if wanted < _FINE:
        return box / 3
    for _ in range(100):
        if not (coarse := errors(box) > wanted).any():
            break
        room = np.where(coarse, 0.8, 1)[:, None] * np.abs(box).max(axis=1, keepdims=True)
        box = np.clip(box, -room, room)
    return box
