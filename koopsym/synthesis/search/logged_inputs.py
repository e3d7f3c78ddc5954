"""A log shows how far its inputs went. By default a law keeps within that, where a useful region allows."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from koopsym.polynomials.balls import bracket
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.search.regions import RegionSearch

_USEFUL = 0.2
"""The share of the box's radius, or else of the unlimited region's, that the limited region must keep."""


def region_search(problem: Problem, box: np.ndarray) -> RegionSearch:
    """The search under the user's limits; with none, under the logged range if that leaves enough."""
    free = RegionSearch(problem, box)
    if (within := within_the_log(problem)) is None:
        return free
    limited = RegionSearch(within, box)
    return (
        limited if is_useful(limited.ellipsoid.log_radius, box, lambda: free.ellipsoid.log_radius) else free
    )


def is_useful(log_radius: float, box: np.ndarray, unlimited: Callable[[], float]) -> bool:
    """Whether a limited region is large enough. The `unlimited` one's log-radius is found only if needed."""
    radius = log_radius - math.log(_USEFUL)
    return bool(radius > np.log(np.abs(box).min(axis=1)).mean() or radius > unlimited())


def within_the_log(problem: Problem) -> Problem | None:
    """`problem` with the logged range as its input limit, where that is the default."""
    design, model = problem.design, problem.model
    # A loop's law is fixed before its region is sought, even where it is designed.
    has_loop = any(value is not None for value in (design.rate_filter, design.sample_time, design.loop_delay))
    if design.input_limit or not model.input_range or not (any(problem.is_free) or has_loop):
        return None
    limits = []
    for (low, high), held in zip(model.input_range, model.equilibrium.input, strict=True):
        below, above = bracket(held)
        digits = 3 + max(0, math.ceil(math.log10(abs(above) / (high - low)))) if above and low < high else 3
        ends = ceil_significant(above + low, digits), floor_significant(below + high, digits)
        limits.append(ends if ends[0] < below and above < ends[1] else None)
    return replace(problem, design=replace(design, input_limit=tuple(limits))) if any(limits) else None
