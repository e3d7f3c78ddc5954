"""The box on which equations are replaced by polynomials. A smaller box has a tighter remainder."""

import logging
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.approximation import model_degree, relative_errors
from koopsym.errors import InputError, LimitError
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.regions import Regions
from koopsym.synthesis.pose.models import clear_box, covered, on_box
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import start_reach
from koopsym.synthesis.pose.settings import EQUATIONS_REACH
from koopsym.synthesis.pose.units import search_box

log = logging.getLogger(__name__)


def enclosed_regions(problem: Problem) -> list[Regions]:
    """The largest first. A clipped law that is part of the equations is clipped further while that gains."""
    found = narrowed_boxes(problem)
    if not (found and problem.family and problem.statement.is_closed and problem.design.saturate):
        return found
    whole = clear_box(problem, search_box(problem, EQUATIONS_REACH))
    for share in map(sp.Rational, settings.CLIPPED_SHARES):
        shares = tuple(sp.S.One if limit is None else share for limit in problem.design.input_limit or ())
        box = np.clip(settings.BOX_ROOM * found[0].box, whole[:, :1], whole[:, 1:])
        try:
            further = Regions(covered(problem, replace(problem.family.cover, shares=shares), box), box)
        except InputError:  # too steep on this box, or too many vertices
            break
        if further.ellipsoid.score < found[0].ellipsoid.score + settings.BOX_GAIN:
            break
        found.insert(0, further)
    return found


def narrowed_boxes(problem: Problem) -> list[Regions]:
    """The regions in ever narrower boxes, for as long as that lets them grow; the largest first.

    Only the states on which a remainder depends give way; the others keep their whole range.
    """
    box, found = clear_box(problem, search_box(problem, EQUATIONS_REACH)), list[Regions]()
    for _ in range(settings.MOST_BOXES):
        log.info("approximating the equations on a narrower box" if found else "approximating the equations")
        try:
            regions = Regions(on_box(problem, box), box)
        except LimitError:
            raise
        except InputError:  # too steep on this box
            box = _more_accurate(problem, box)
            continue
        assert (equations := regions.problem.equations) is not None
        best = found[0].ellipsoid.score if found else -np.inf
        if regions.ellipsoid.log_radius == best == -np.inf and any(equations.box):
            box = _more_accurate(problem, box)
            continue
        if found and regions.ellipsoid.score < best + settings.BOX_GAIN:
            break
        found.insert(0, regions)
        reach = np.maximum(regions.extent, settings.LEAST_BOX_SHARE * np.abs(box).max(axis=1))
        room = settings.BOX_ROOM * np.maximum(reach, start_reach(problem.statement))
        room[[ends is None for ends in equations.box]] = np.inf
        box, wider = np.clip(box, -room[:, None], room[:, None]), box
        if (box / wider).min() > settings.BOX_SETTLED:
            break
    return found


def _more_accurate(problem: Problem, box: np.ndarray) -> np.ndarray:
    """`box` with its worst approximations a good deal better; or all of it smaller, if they are good."""
    assert problem.equations is not None
    system, order = problem.equations.system, model_degree(len(box))
    wanted = min(relative_errors(system, box, order).max() / settings.ACCURACY_GAIN, settings.COARSEST_FIT)
    if wanted < settings.FINEST_FIT:
        return box / settings.BOX_CUT
    for _ in range(settings.MOST_NARROWINGS):
        if not (coarse := relative_errors(system, box, order) > wanted).any():
            break
        room = np.where(coarse, settings.NARROWING, 1)[:, None] * np.abs(box).max(axis=1, keepdims=True)
        box = np.clip(box, -room, room)
    return box
