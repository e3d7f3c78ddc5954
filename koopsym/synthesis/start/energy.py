"""Regions that hold every angle: levels of the plant's energy, or of a form in the other states."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.bordered import lifted
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, lie_derivative
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate, float_matrix
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.rounding.digits import quadratic, short_level, short_poly
from koopsym.synthesis.rounding.settings import LEVEL_DIGITS
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.linear import Linearisation


class Band(NamedTuple):
    """`function` ≤ `level`, in which the states that are no angles `reach` so far."""

    function: Poly
    level: sp.Rational
    reach: np.ndarray


def bands(problem: Problem, free: list[int], natural: np.ndarray) -> Iterator[Band]:
    """Falling levels of each function. A weak motor needs the energy, so that is first unless far smaller."""
    count, generator = len(problem.model.states), np.random.default_rng(problem.design.seed)
    points = generator.uniform(-np.pi, np.pi, (settings.ENERGY_POINTS, count)) * natural[:count]
    points, room = lifted(problem.statement, points), _room(problem, free, natural)
    functions = filter(None, [_energy(problem, free, natural, points), _regulated(problem, free, room)])
    found = [own for f in dict.fromkeys(functions) if (own := list(_levels(problem, f, free, room, points)))]
    largest = max((own[0].reach.prod() for own in found), default=0)
    for own in sorted(found, key=lambda own: own[0].reach.prod() < settings.KEPT_BAND * largest):
        yield from own


def _levels(
    problem: Problem, function: Poly, free: list[int], room: np.ndarray, points: np.ndarray
) -> Iterator[Band]:
    potential = evaluate(function, points * np.isin(np.arange(points.shape[1]), free, invert=True))
    widths = np.sqrt(np.diag(np.linalg.inv(float_matrix(quadratic_form(function))[np.ix_(free, free)])))
    highest, least = ((room / widths) ** 2).min(), settings.LEAST_ENERGY * np.ptp(potential)
    if not any(any(problem.design.box[k]) for k in free):  # the data's range gives way to the whole circle
        highest = max(highest, least * settings.AMPLE_ENERGY)
    lowest = potential.min() - settings.ENERGY_DOUBT * np.ptp(potential)
    for span in (share * highest for share in settings.ENERGY_SHARES):
        if span > least and (level := short_level(lowest + span)) > 0:
            yield Band(function, level, widths * np.sqrt(span))


def _regulated(problem: Problem, free: list[int], room: np.ndarray) -> Poly:
    """LQR's form for the other states alone, on which the angles then act as a bounded disturbance."""
    whole = Linearisation.of(problem.near, np.ones(len(problem.model.states)))
    linear = Linearisation.scaled(whole.A[np.ix_(free, free)], whole.B[free] / whole.input_sizes, room)
    regulator, form = linear.regulator(0, settings.BAND_EFFORT), np.zeros((len(whole.A),) * 2)
    form[np.ix_(free, free)] = (regulator.P if regulator else np.eye(len(free))) / np.outer(room, room)
    return quadratic(form / form[free[0], free[0]], problem.circles.ring, LEVEL_DIGITS)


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
    form = float_matrix(quadratic_form(energy))[np.ix_(free, free)]
    scaled = np.linalg.eigvalsh(form * np.outer(natural[free], natural[free]))
    return energy if scaled[0] > settings.ENERGY_RIDGE * scaled[-1] else None
