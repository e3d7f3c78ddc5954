"""First guesses on circles: b from LQR's ellipsoids, and a region from the plant's energy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.optimize
import sympy as sp

from koopsym.certificate.estimates.bordered import lifted
from koopsym.certificate.estimates.rests import rests_of
from koopsym.certificate.sets import Border
from koopsym.polynomials import Poly, lie_derivative
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import search_box
from koopsym.synthesis.prove.margin import Layout, Scales, efforts
from koopsym.synthesis.rounding.digits import quadratic, short_ellipsoid, short_level, short_poly
from koopsym.synthesis.rounding.settings import LEVEL_DIGITS
from koopsym.synthesis.settings import NOISE, TINY
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.holes import can_be_held, holes_of
from koopsym.synthesis.start.linear import Linearisation


def layouts_on_circles(problem: Problem) -> Iterator[Layout]:
    """The regions that hold every angle, the largest first."""
    states, angles = problem.model.states, problem.design.angles
    free = [k for k, x in enumerate(states) if x not in angles]
    linear, generator = _balanced(problem.near, free), np.random.default_rng(problem.design.seed)
    shapes = _shapes(problem, linear)
    if problem.fixed:  # a law that swings up may owe nothing to its own linear part
        shapes += _shapes(problem, _balanced(replace(problem, fixed=None).near, free))
    shapes, natural = list(dict.fromkeys(shapes)), np.r_[linear.sizes, np.ones(len(angles))]
    for function, level, reach in (
        _regions(problem, free, natural, shapes[0]) if free else [(None, None, np.zeros(0))]
    ):
        sizes = np.r_[np.ones(len(states)), np.full(len(angles), 2)]
        sizes[free] = reach
        box = np.outer(np.where([x in angles for x in states], np.pi, sizes[: len(states)]), [-1, 1])
        starts = generator.uniform(box[:, 0], box[:, 1], (settings.ENERGY_POINTS, len(box)))
        if function and not can_be_held(
            problem, to_coefficient(level) - function, settings.REACH_SPARE * starts
        ):
            continue
        bounds = tuple(ceil_significant(settings.REACH_SPARE * size, 2) for size in reach)
        written = problem.circles.expression
        holes = tuple(written(hole) for hole in holes_of(problem, box, linear.speed)[1])
        border = (
            Border(written(function), bounds, holes) if function else Border(holes=holes) if holes else None
        )
        effort = settings.CIRCLE_EFFORT * linear.input_sizes * max([1, *reach / linear.sizes[free]])
        candidates = [Candidate(b, None, level, border=border) for b in shapes]
        if holes and not function:  # a level that b never reaches, since holes need a region
            candidates = [replace(each, level=_highest(each.b, sizes)) for each in candidates]
        effort = efforts(problem.record(candidates[0]), effort)
        rests = rests_of(
            problem.record(candidates[0]), lambda x: np.zeros((*x.shape[:-1], len(problem.model.inputs)))
        )
        yield Layout(candidates, Scales(sizes, linear.speed, effort), [] if problem.fixed else rests)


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


def _regions(
    problem: Problem, free: list[int], natural: np.ndarray, b: Poly
) -> Iterator[tuple[Poly, sp.Rational, np.ndarray]]:
    """A function, a level and the other states' reach: of the energy, of b's part in them, of a ball."""
    ring, count = problem.circles.ring, len(problem.model.states)
    generator = np.random.default_rng(problem.design.seed)
    points = generator.uniform(-np.pi, np.pi, (settings.ENERGY_POINTS, count)) * natural[:count]
    points, room = lifted(problem.statement, points), _room(problem, free, natural)
    still = points * np.isin(np.arange(ring.ngens), free, invert=True)
    strip = np.zeros((ring.ngens, ring.ngens))
    strip[free, free] = room**-2
    energy = _energy(problem, free, natural, points)
    part = ring.from_dict({term: value for term, value in b.items() if sum(term[k] for k in free) == 2})
    for function in dict.fromkeys(
        short_poly(f / f.coeff(ring.gens[free[0]] ** 2), LEVEL_DIGITS, points)
        for f in (energy, part, quadratic(strip / strip.max(), ring, 2))
        if f
    ):
        potential = evaluate(function, still)
        form = np.array([[float(function.diff(i).diff(j).coeff(1)) / 2 for i in free] for j in free])
        widths = np.sqrt(np.diag(np.linalg.inv(form)))
        highest, least = ((room / widths) ** 2).min(), settings.LEAST_ENERGY * np.ptp(potential)
        if not any(
            any(problem.design.box[k]) for k in free
        ):  # the data's range gives way to the whole circle
            highest = max(highest, least * settings.AMPLE_ENERGY)
        for span in (share * highest for share in settings.ENERGY_SHARES if share * highest > least):
            lowest = potential.min() - settings.ENERGY_DOUBT * np.ptp(potential)
            if (level := short_level(lowest + span)) > 0:
                yield function, level, widths * np.sqrt(span)


def _room(problem: Problem, free: list[int], natural: np.ndarray) -> np.ndarray:
    """How far each state that is no angle may go: by the user's box, else by the data, else by its size."""
    ranges = problem.model.data_range or [(None, None)] * len(problem.design.box)
    sides = (
        [abs(end) for end in (problem.design.box[k] if any(problem.design.box[k]) else ranges[k]) if end]
        for k in free
    )
    return np.array(
        [min(ends, default=settings.CIRCLE_REACH * natural[k]) for k, ends in zip(free, sides, strict=True)],
        dtype=float,
    )


def _energy(problem: Problem, free: list[int], natural: np.ndarray, points: np.ndarray) -> Poly | None:
    """The quadratic form in the other states, plus a function of the angles, that the drift changes least."""
    ring, sines = problem.circles.ring, [s for s, _ in problem.circles.places]
    drift, is_free = problem.plant.nominal[0].components, np.isin(np.arange(ring.ngens), free)
    terms = [
        t
        for t in monomials(ring.ngens, 2, 1)
        if np.dot(t, is_free) == 2 or (not np.dot(t, is_free) and all(t[s] < 2 for s in sines))
    ]
    units = np.array([np.prod(natural ** np.array(term)) for term in terms])
    # Friction is even in the rates, and would bias the fit; what the energy must cancel is odd in them.
    rates = [lie_derivative(drift, ring.from_dict({term: 1})) for term in terms]
    columns = (
        np.column_stack([evaluate(r, points) - evaluate(r, points * np.where(is_free, -1, 1)) for r in rates])
        / units
    )
    trace = np.array([float(max(np.multiply(term, is_free)) == 2) for term in terms])
    rows = np.vstack(
        [columns / (np.linalg.norm(columns) or 1), settings.ENERGY_RIDGE * np.eye(len(terms)), trace]
    )
    found = np.linalg.lstsq(rows, np.eye(len(rows))[-1], rcond=None)[0] / units
    first = found[terms.index(tuple(2 * (k == free[0]) for k in range(ring.ngens)))]
    if not first > 0:
        return None
    energy = short_poly(
        ring.from_dict(
            {t: sp.QQ(*float(v / first).as_integer_ratio()) for t, v in zip(terms, found, strict=True)}
        ),
        LEVEL_DIGITS,
        points,
    )
    form = np.array([[float(energy.diff(i).diff(j).coeff(1)) for i in free] for j in free])
    scaled = np.linalg.eigvalsh(form * np.outer(natural[free], natural[free]))
    return energy if scaled[0] > settings.ENERGY_RIDGE * scaled[-1] else None
