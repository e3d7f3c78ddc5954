"""First guesses on circles: b from LQR's ellipsoids, and a region with its holes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.optimize
import sympy as sp

from koopsym.certificate.estimates.rests import rests_of
from koopsym.certificate.sets import Border
from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import search_box
from koopsym.synthesis.prove.margin import Layout, Scales, efforts
from koopsym.synthesis.rounding.digits import short_ellipsoid
from koopsym.synthesis.settings import NOISE, TINY
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.energy import Band, bands
from koopsym.synthesis.start.holes import can_be_held, holes_of
from koopsym.synthesis.start.linear import Linearisation


def layouts_on_circles(problem: Problem) -> Iterator[Layout]:
    """The regions that hold every angle, the likeliest first."""
    angles = problem.design.angles
    free = [k for k, x in enumerate(problem.model.states) if x not in angles]
    linear = _balanced(problem.near, free)
    shapes = _shapes(problem, linear)
    if problem.fixed:  # a law that swings up may owe nothing to its own linear part
        shapes += _shapes(problem, _balanced(replace(problem, fixed=None).near, free))
    found = bands(problem, free, np.r_[linear.sizes, np.ones(len(angles))]) if free else [None]
    return filter(None, (_layout(problem, linear, list(dict.fromkeys(shapes)), band) for band in found))


def _layout(problem: Problem, linear: Linearisation, shapes: list[Poly], band: Band | None) -> Layout | None:
    """For the `band`, if its edge can be held. Without one, every state is an angle."""
    is_angle, written = (
        np.array([x in problem.design.angles for x in problem.model.states]),
        problem.circles.expression,
    )
    sizes = np.ones(len(is_angle))
    sizes[~is_angle] = band.reach if band else ()
    box = np.outer(np.where(is_angle, np.pi, settings.REACH_SPARE * sizes), [-1, 1])
    starts = np.random.default_rng(problem.design.seed).uniform(
        box[:, 0], box[:, 1], (settings.ENERGY_POINTS, len(box))
    )
    if band and not can_be_held(problem, to_coefficient(band.level) - band.function, starts):
        return None
    holes = tuple(map(written, holes_of(problem, box, linear.speed)[1]))
    natural = settings.CIRCLE_EFFORT * linear.input_sizes * (sizes / linear.sizes).max()
    sizes = np.r_[sizes, np.full(is_angle.sum(), 2)]  # 1 − cos θ reaches 2
    if band:
        reach = tuple(ceil_significant(size, 2) for size in box[~is_angle, 1])
        candidates = [
            Candidate(b, None, band.level, border=Border(written(band.function), reach, holes))
            for b in shapes
        ]
    elif holes:  # they need a region, so it has a level that b never reaches
        candidates = [Candidate(b, None, _highest(b, sizes), border=Border(holes=holes)) for b in shapes]
    else:
        candidates = [Candidate(b, None, None) for b in shapes]
    statement = problem.record(candidates[0])
    rests = [] if problem.fixed else rests_of(statement, lambda x: np.zeros((*x.shape[:-1], len(natural))))
    return Layout(candidates, Scales(sizes, linear.speed, efforts(statement, natural)), rests)


def _highest(b: Poly, sizes: np.ndarray) -> sp.Rational:
    return ceil_significant(
        2 * evaluate(b.ring.from_dict({t: abs(v) for t, v in b.items()}), sizes[None])[0], 1
    )


def _balanced(near: Problem, free: list[int]) -> Linearisation:
    """With a radian for each angle, and the sizes of the other states that even out the linearisation."""
    prior, sizes = np.log(np.abs(search_box(near, 1)).max(axis=1)[free]), np.ones(len(near.model.states))
    A = Linearisation.of(near, sizes).A

    def spread(logs: np.ndarray) -> float:
        sizes[free] = np.exp(logs)
        is_cycle = np.abs(np.linalg.eigvals(A)).max() > NOISE * np.abs(A).max()
        size = np.log(np.sum((A * sizes / sizes[:, None]) ** 2) + TINY) if is_cycle else 0
        return float(size + settings.SIZE_PRIOR * np.sum((logs - prior + 1) ** 2))

    spread(scipy.optimize.minimize(spread, prior).x if free else prior)
    return Linearisation.of(near, sizes)


def _shapes(problem: Problem, linear: Linearisation) -> list[Poly]:
    """The user's b; or LQR's ellipsoids made rounder, with sin θ for θ and 2 − 2 cos θ for θ²."""
    circles, identity = problem.circles, np.eye(len(linear.A))
    if problem.design.b is not None:
        return [circles.reduced(problem.design.b)]
    regulator, shapes = linear.regulator(0), []
    P = regulator.P if regulator else identity
    for share in settings.CIRCLE_ROUNDNESS:
        b = short_ellipsoid(
            P + share * np.linalg.eigvalsh(P)[0] * identity, linear.sizes, problem.near.circles.ring
        )
        b = circles.ring.from_dict({term + (0,) * len(circles.angles): value for term, value in b.items()})
        gens = circles.ring.gens
        shapes.append(
            circles.reduced(b + sum(gens[h] ** 2 * b.coeff(gens[s] ** 2) for s, h in circles.places))
        )
    return list(dict.fromkeys(shapes))
