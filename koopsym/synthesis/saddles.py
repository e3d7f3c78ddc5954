"""The search where the closed loop must have saddles, so that only a density can prove convergence."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.bordered import inner_points
from koopsym.certificate.estimates.extent import extent, level_within, ranges
from koopsym.certificate.estimates.region import boundary_points, uniform_points
from koopsym.certificate.record import Record
from koopsym.certificate.sets import Border
from koopsym.polynomials import Poly, to_rational
from koopsym.polynomials.numeric import evaluate
from koopsym.synthesis import settings
from koopsym.synthesis.improve.densities import density_certificate
from koopsym.synthesis.improve.regions import Regions
from koopsym.synthesis.pose.models import within_the_log
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import region_box
from koopsym.synthesis.prove.margin import Layout, Scales, efforts
from koopsym.synthesis.rounding.digits import short_ellipsoid, short_level
from koopsym.synthesis.rounding.region import rounded_region
from koopsym.synthesis.start.circles import layouts_on_circles
from koopsym.synthesis.start.holes import holes_of
from koopsym.synthesis.start.linear import Linearisation


def on_circles(problem: Problem) -> Record | None:
    """A certificate whose region holds every angle."""
    found = (density_certificate(posed, layouts_on_circles(posed)) for posed in _variants(problem))
    return next(filter(None, found), None)


def round_obstacles(problem: Problem, shaped: Record | None) -> Record | None:
    """One whose region has holes, unless the `shaped` one, in which b decreases, is enough."""
    if why_no_density(problem) or (shaped and problem.design.start):
        return None
    least = _volume(shaped) if shaped else 0.0
    for posed in _variants(problem):
        if record := density_certificate(posed, _layouts_with_holes(posed, least)):
            return None if shaped and shaped.confidence_set and not record.confidence_set else record
    return None


def why_no_density(problem: Problem) -> str:
    """What keeps an obstacle from standing inside the region; nothing if a density may be tried."""
    design = problem.design
    reasons = {
        "a cost": design.cost is not None,
        "a clipped law": design.saturate,
        "a sampled loop": problem.loop,
        "interval parameters, or a law that is not rational": problem.family,
        "equations that are not rational": problem.plant.errors,
    }
    return next((name for name, applies in reasons.items() if applies), "")


def _variants(problem: Problem) -> Iterator[Problem]:
    """Within a log's inputs, where that is the default, and then without."""
    return filter(None, [within_the_log(problem), problem])


def _volume(record: Record) -> float:
    return inner_points(record, settings.VOLUME_POINTS, np.random.default_rng(0))[1]


def _stands_inside(hole: Poly, b: Poly, level: sp.Rational) -> bool:
    """Whether the hole is in the region b ≤ `level`, with starts all round it."""
    edge = boundary_points(b, level, settings.VOLUME_POINTS, np.random.default_rng(0))
    inner = uniform_points(b, level, settings.VOLUME_POINTS)[0]
    return bool((evaluate(hole, edge) > 0).all() and (evaluate(hole, inner) <= 0).any())


def _layouts_with_holes(problem: Problem, least: float) -> Iterator[Layout]:
    """Ellipsoids with the obstacles cut out, of those that are worth trying beside the volume `least`."""
    box, design = region_box(problem), problem.design
    linear = Linearisation.of(problem, np.abs(box).min(axis=1))
    indices = [index for index in holes_of(problem, box, linear.speed)[0] if index < len(design.avoid)]
    others = tuple(each for index, each in enumerate(design.avoid) if index not in indices)
    if not indices:
        return
    cut = problem.with_options(avoid=tuple(design.avoid[index] for index in indices), keep=())
    for b, level in _ellipsoids(problem.with_options(avoid=others, alpha=None, a_degree=0), box, linear):
        sizes = extent(b, level)
        linear = Linearisation.of(problem, sizes)
        holes = holes_of(cut, ranges(b, level), linear.speed)[1]
        candidate = Candidate(b, None, level, border=Border(holes=tuple(hole.as_expr() for hole in holes)))
        worth = settings.WORTH_A_DENSITY[any(_stands_inside(hole, b, level) for hole in holes)]
        if holes and _volume(statement := problem.record(candidate)) > worth * least:
            effort = efforts(statement, settings.DENSITY_EFFORT * linear.input_sizes)
            yield Layout([candidate], Scales(sizes, linear.speed, effort))


def _ellipsoids(
    problem: Problem, box: np.ndarray, linear: Linearisation
) -> Iterator[tuple[Poly, sp.Rational]]:
    """The descent's for `problem`, which has no obstacle. A given law has saddles, and stops that short."""
    seeds = []
    if not any(problem.is_free):
        forms = [np.eye(len(box)), *(found.P for found in [linear.regulator(0)] if found)]
        shapes = (
            [problem.design.b]
            if problem.design.b
            else [short_ellipsoid(P, linear.sizes, problem.plant.ring) for P in forms]
        )
        seeds = [(b, short_level(level_within(b, box))) for b in shapes]
    elif (regions := Regions(problem)).ellipsoid.log_radius > -math.inf:
        seeds = [
            (found[0].b, found[0].level)
            for found in [rounded_region(regions.grower, regions.ellipsoid)]
            if found
        ]
    for share, (b, level) in product(settings.DENSITY_LEVELS, seeds):
        yield b, short_level(level * to_rational(share))
