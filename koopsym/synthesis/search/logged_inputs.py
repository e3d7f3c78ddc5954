"""A log shows how far its inputs went. By default a law keeps within that, where a useful region allows."""

import math
from dataclasses import replace

import numpy as np

from koopsym.certificate.balls import bracket
from koopsym.polynomials.rationals import ceil_significant, floor_significant
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.search.regions import RegionSearch

_USEFUL = 0.2
"""The share of the box's radius, or else of the unlimited region's, that the limited region must keep."""


def region_search(problem: Problem, box: np.ndarray) -> RegionSearch:
    """The search under the user's limits; with none, under the logged range if that leaves enough."""
    free, model = RegionSearch(problem, box), problem.model
    # A loop's law is fixed before its region is sought, even where it is designed.
    design = problem.design
    has_loop = any(value is not None for value in (design.rate_filter, design.sample_time, design.loop_delay))
    if design.input_limit or not model.input_range or not (any(problem.is_free) or has_loop):
        return free
    limits = []
    for (low, high), held in zip(model.input_range, model.equilibrium.input, strict=True):
        below, above = bracket(held)
        digits = 3 + max(0, math.ceil(math.log10(abs(above) / (high - low)))) if above and low < high else 3
        ends = ceil_significant(above + low, digits), floor_significant(below + high, digits)
        limits.append(ends if ends[0] < below and above < ends[1] else None)
    if not any(limits):
        return free
    limited = RegionSearch(replace(problem, design=replace(problem.design, input_limit=tuple(limits))), box)
    radius = limited.ellipsoid.log_radius - math.log(_USEFUL)
    is_useful = radius > np.log(np.abs(box).min(axis=1)).mean() or radius > free.ellipsoid.log_radius
    return limited if is_useful else free
