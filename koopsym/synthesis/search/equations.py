"""The box on which equations are replaced by polynomials. A smaller box has a tighter remainder."""

import logging
import math
from dataclasses import replace

import numpy as np

from koopsym.certificate import Record
from koopsym.errors import InputError, LimitError
from koopsym.synthesis.approximation import admissible_box, approximate
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.search.regions import RegionSearch
from koopsym.synthesis.units import search_box

log = logging.getLogger(__name__)

_DEFAULT_REACH = 4
"""With no box, a region may reach this many times each state's natural size."""
_CHEAP_GRAM = 36
_BOXES = 8


def on_box(problem: Problem, box: np.ndarray) -> Problem:
    """The real equations as polynomials on `box`, of the highest degree that stays cheap."""
    count = len(box)
    cheap = (order for order in (11, 9, 7, 5) if math.comb(count + (order + 1) // 2, count) <= _CHEAP_GRAM)
    model, equations = approximate(problem.system, box, next(cheap, 3))
    return replace(problem, model=model, equations=equations)


def search_equations(local: Problem) -> Record | None:
    """Shrink the box for as long as that lets the region grow, then prove the largest."""
    box = admissible_box(local.system, search_box(local, _DEFAULT_REACH))
    searches: list[RegionSearch] = []
    for _ in range(_BOXES):
        log.info("approximating the equations on the box %s", np.round(box, 3).tolist())
        try:
            search = RegionSearch(on_box(local, box), box)
        except LimitError:
            raise
        except InputError:  # too steep on this box
            box = box / 3
            continue
        best = max((found.ellipsoid.log_radius for found in searches), default=-np.inf)
        if search.ellipsoid.log_radius == -np.inf == best and search.problem.plant.errors:
            box = box / 3
            continue
        if searches and search.ellipsoid.log_radius < best + 0.03:
            break
        searches.append(search)
        tighter = np.clip(
            box, *np.outer([-1.5, 1.5], np.maximum(search.extent, np.abs(box).max(axis=1) / 5))[..., None]
        )
        if not search.problem.plant.errors or (tighter / box).min() > 0.8:
            break
        box = tighter
    return next(filter(None, (search.run() for search in reversed(searches))), None)
