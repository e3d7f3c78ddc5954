"""The box that a region grows in. It follows the region, so that more room does not give less.

Equations are replaced by polynomials on it, and a smaller box has a tighter remainder. Where the user gave no
end, a default one gives way too.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.approximation import relative_errors
from koopsym.certificate.estimates.extent import ranges
from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.regions import Regions
from koopsym.synthesis.improve.sampled.worst_points import many
from koopsym.synthesis.pose.models import clear_box, covered, enclosure_degree, on_box
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import start_reach
from koopsym.synthesis.pose.settings import DEFAULT_REACH, EQUATIONS_REACH
from koopsym.synthesis.pose.units import search_box, state_scales
from koopsym.synthesis.settings import NOISE

log = logging.getLogger(__name__)


def boxed_regions(problem: Problem) -> Iterator[Regions]:
    """Those of each box. A clipped law that is part of the equations is clipped further while that gains."""
    found = []
    for regions in _fitted_boxes(problem):
        yield regions
        found.append(regions)
    if not (found and problem.family and problem.statement.is_closed and problem.design.saturate):
        return
    whole, best = _room(problem), max(found, key=lambda regions: regions.rough.score)
    for share in map(sp.Rational, settings.CLIPPED_SHARES):
        shares = tuple(sp.S.One if limit is None else share for limit in problem.design.input_limit or ())
        box = np.clip(settings.CURVED_ROOM * best.box, whole[:, :1], whole[:, 1:])
        try:
            further = Regions(covered(problem, replace(problem.family.cover, shares=shares), box), box)
        except InputError:  # too steep on this box, or too many vertices
            return
        if further.rough.score < best.rough.score + settings.BOX_GAIN:
            return
        yield (best := further)


def _room(problem: Problem, widening: float | np.ndarray = 1) -> np.ndarray:
    """The user's box and the data's range, with a default for each open end; clear of any poles."""
    box = search_box(problem, _default_reach(problem) * widening)
    return clear_box(problem, box) if problem.equations else box


def _default_reach(problem: Problem) -> float:
    return EQUATIONS_REACH if problem.equations else DEFAULT_REACH


def _fitted_boxes(problem: Problem) -> Iterator[Regions]:
    """From a box on which the equations are well approximated, to wherever the region grows or shrinks."""
    whole, widening = _room(problem), np.ones(len(problem.model.states))
    is_curved = not many(len(whole)) or (problem.design.b_degree or 2) > 2 or bool(problem.design.start)
    rooms = [settings.CURVED_ROOM] if is_curved else list(settings.ELLIPSOID_ROOMS)
    box, best = _within(problem, whole, settings.COARSEST_FIT), None
    for _ in range(settings.MOST_BOXES):
        if (regions := _regions_on(problem, box, whole, best)) is None:
            if best:
                return
            box = _more_accurate(problem, box)
            continue
        yield regions
        score, box = regions.rough.score, regions.box
        if not best and score == -np.inf:
            if not _enclosed(regions.problem).any():
                return
            box = _more_accurate(problem, box)
            continue
        gain = score - best.rough.score if best else np.inf
        best = regions if not best or gain > 0 else best
        if gain < settings.BOX_GAIN * min(1, settings.FEW_STATES / len(box)):
            rooms.pop(0)
        if (held := _to_widen(best, whole, widening)).any():
            whole = _room(problem, widening := widening * np.where(held, settings.DEFAULT_WIDENING, 1))
        while rooms and _is_like(box := _about(best, whole, rooms[0]), best.box):
            rooms.pop(0)
        if not rooms:
            return


def _regions_on(
    problem: Problem, box: np.ndarray, whole: np.ndarray, earlier: Regions | None
) -> Regions | None:
    """A state on which no remainder depends keeps its `whole` range. None if the equations are too steep."""
    if not problem.equations:
        return Regions(problem, box, earlier) if earlier else Regions.with_default_limits(problem)
    log.info("approximating the equations about the region" if earlier else "approximating the equations")
    try:
        posed = on_box(problem, box)
    except LimitError:
        raise
    except InputError:
        return None
    return Regions(posed, np.where(_enclosed(posed)[:, None], box, whole), earlier)


def _enclosed(problem: Problem) -> np.ndarray:
    """For each state, whether a remainder depends on it."""
    box = problem.equations.box if problem.equations else [None] * len(problem.model.states)
    return np.array([ends is not None for ends in box])


def _about(regions: Regions, whole: np.ndarray, room: float) -> np.ndarray:
    """The box that leaves this much `room` about the ellipsoid and any starts, in the enclosed states."""
    reach = np.maximum(regions.extent, settings.LEAST_BOX_SHARE * regions.half_widths)
    reach = room * np.maximum(reach, start_reach(regions.problem.statement))
    reach[~_enclosed(regions.problem)] = np.inf
    return np.clip(whole, -reach[:, None], reach[:, None])


def _is_like(box: np.ndarray, other: np.ndarray) -> bool:
    narrowest, widest = settings.BOX_SETTLED
    return bool(narrowest < (box / other).min() and (box / other).max() < widest)


def _to_widen(regions: Regions, whole: np.ndarray, widening: np.ndarray) -> np.ndarray:
    """The states that a default end holds, while the plant itself holds another.

    If it holds none, the region may well grow with its gains for ever. A cost is averaged over the region, a
    loop's law is tuned for the box, and data or sets give it a size of their own.
    """
    design, model = regions.problem.design, regions.problem.model
    has_sets = design.avoid or design.keep or design.start
    is_plain = design.cost is None and not (regions.problem.loop or model.data_range or has_sets)
    held = _at_default_ends(regions.problem, (reach := regions.extent)[:, None], whole)
    is_free = reach < settings.TOUCHING * np.abs(whole).min(axis=1)
    return held & (widening < settings.DEFAULT_WIDENING**settings.MOST_WIDENINGS) & is_plain & is_free.any()


def _at_default_ends(problem: Problem, reach: np.ndarray, box: np.ndarray) -> np.ndarray:
    """For each state, whether its `reach` on either side touches an end of `box` that is only a default."""
    widenings = settings.DEFAULT_WIDENING ** np.arange(settings.MOST_WIDENINGS + 1)
    defaults = np.array([search_box(problem, _default_reach(problem) * each) for each in widenings])
    is_default = np.isinf(search_box(problem, np.inf)) & np.isclose(defaults, box).any(axis=0)
    return (is_default & (reach >= settings.TOUCHING * np.abs(box))).any(axis=1)


def with_default_ends(regions: Regions, record: Record) -> Record:
    """`record`, with a note of the states in which its region ends at a default."""
    reach = np.abs(ranges(record.b, record.level))
    if not (held := _at_default_ends(regions.problem, reach, regions.box)).any():
        return record
    notes = dict(record.provenance["settings"])
    notes["search"] = {**notes["search"], "default_ends": np.flatnonzero(held).tolist()}
    return replace(record, provenance={**record.provenance, "settings": notes})


def _more_accurate(problem: Problem, box: np.ndarray) -> np.ndarray:
    """`box` with its worst approximations a good deal better; or all of it smaller, if they are good."""
    errors = relative_errors(problem.system, box, enclosure_degree(problem))
    wanted = min(errors.max() / settings.ACCURACY_GAIN, settings.COARSEST_FIT)
    return box / settings.BOX_CUT if wanted < settings.FINEST_FIT else _within(problem, box, wanted)


def _within(problem: Problem, box: np.ndarray, error: float) -> np.ndarray:
    """`box`, narrowed in the states whose functions have a larger relative `error`.

    The widest give way first, to fixed multiples of their natural sizes, so a wider `box` ends the same.
    """
    sizes, step = state_scales(problem), np.log(settings.NARROWING)
    for _ in range(settings.MOST_NARROWINGS if problem.equations else 0):
        if not (coarse := relative_errors(problem.system, box, enclosure_degree(problem)) > error).any():
            break
        widest = (np.abs(box).max(axis=1) / sizes)[coarse].max()
        share = settings.NARROWING ** (np.floor(np.log(widest) / step + NOISE) + 1)
        room = np.where(coarse, share * sizes, np.inf)[:, None]
        box = np.clip(box, -room, room)
    return box
