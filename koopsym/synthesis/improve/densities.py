"""A density that stands alone: the degrees rise until some b and α leave a margin, and the law is proved."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.claims.density import RantzerDensity
from koopsym.certificate.estimates.bordered import inner_points, is_inside, lifted
from koopsym.certificate.estimates.region import section
from koopsym.certificate.estimates.rests import Rest, other_rests
from koopsym.certificate.record import Record, with_route
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.improve import settings
from koopsym.synthesis.pose.models import confidence_sets
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.semialgebraic import points_of, start_set
from koopsym.synthesis.prove.known_law import prove_law
from koopsym.synthesis.prove.margin import Layout, Trial, largest_margin
from koopsym.synthesis.prove.settings import MAX_REGIONAL_GRAM, SAMPLED_POINTS
from koopsym.synthesis.rounding.digits import short_poly
from koopsym.synthesis.rounding.settings import DIGITS
from koopsym.synthesis.start.linear import Linearisation

log = logging.getLogger(__name__)


class Solved(NamedTuple):
    """A `trial`, and the `weights` with its largest `margin`."""

    margin: float
    weights: list[Poly]
    trial: Trial


def density_certificate(problem: Problem, layouts: Iterable[Layout]) -> Record | None:
    """For the first of the `layouts` that has one, within a budget of work."""
    spent: list[float] = []
    for layout in layouts:
        if not _holds_starts(problem, layout) or contracting_rest(problem, layout) is not None:
            continue
        found = (each for each in _climb(problem, layout, spent) if each.margin > settings.LEAST_MARGIN)
        for first in islice(found, settings.PROVED_STEPS):
            # A thin margin gives a slow law, so one more step is tried.
            rivals = [first, *islice(found, first.margin < settings.GOOD_MARGIN)]
            for solved in sorted(rivals, key=lambda each: -each.margin):
                solved = _brisker(problem, solved)
                if record := _robust(problem, solved.trial) or _proved(problem, solved):
                    return with_route(record, program="margin")
    return None


def _holds_starts(problem: Problem, layout: Layout) -> bool:
    statement = problem.record(layout.candidates[0])
    return not statement.start or bool(is_inside(statement, points_of(start_set(statement))).all())


def contracting_rest(problem: Problem, layout: Layout) -> Rest | None:
    """Under a given law, another point of rest where ∇·f < 0. There p = ab ∇·f, whatever a, b and α are."""
    if any(problem.is_free):
        return None
    record = problem.record(layout.candidates[0], problem.base_weights)
    rests = (rest for rest in other_rests(record) if rest.growths.sum() < 0)
    return min(rests, key=lambda rest: rest.growths.max(), default=None)  # a sink before a saddle


def _climb(problem: Problem, layout: Layout, spent: list[float]) -> Iterator[Solved]:
    """The best b and α at each step. Only the leading ones go on to the next."""
    candidates = [
        replace(each, alpha=alpha) for each in layout.candidates for alpha in _alphas(problem, each)
    ]
    for a_degree, law_degree, repulsion in _steps(problem, layout) if candidates else ():
        trials = [Trial(each, a_degree, law_degree, layout, repulsion) for each in candidates]
        if sum(spent) + (work := len(trials) * _work(problem, trials[0])) > settings.MOST_DENSITY_WORK:
            continue
        spent.append(work)
        log.info("seeking a density with a of degree %d and a law of degree %d", a_degree, law_degree)
        found = sorted(
            (Solved(*largest_margin(problem, t), t) for t in trials), key=lambda each: -each.margin
        )
        log.debug("its margin is %.3g, with alpha = %s", found[0].margin, found[0].trial.candidate.alpha)
        yield found[0]
        if abs(found[0].margin) > settings.LEAST_MARGIN and found[0].weights:  # or the order is only noise
            candidates = [each.trial.candidate for each in found[: settings.KEPT_CANDIDATES]]


def _robust(problem: Problem, trial: Trial) -> Record | None:
    """What served the estimate, solved again for the widest box of models that is affordable."""
    for models in confidence_sets(problem):
        box = tuple(replace(entry, loadings=()) for entry in models.coefficients)
        posed = replace(problem, confidence_set=replace(models, coefficients=box))
        if _work(posed, trial) <= settings.MOST_ROBUST_WORK:
            log.info("seeking a density for %d uncertain coefficients", len(box))
            solved = Solved(*largest_margin(posed, trial), trial)
            if solved.margin > settings.LEAST_MARGIN and (record := _proved(posed, solved)):
                return record
    return None


def _alphas(problem: Problem, candidate: Candidate) -> list[sp.Rational]:
    """The user's; or the smallest few that let the quadratic part of p be positive."""
    if problem.design.alpha:
        return [problem.design.alpha]
    near = problem.near if problem.design.angles else problem
    count, linear = len(near.model.states), Linearisation.of(near)
    b = near.circles.ring.from_dict(dict(section(problem.record(candidate).b, count)))
    alphas = (sp.Rational(share) * count / 2 for share in settings.ALPHA_SHARES)
    passing = (
        alpha
        for alpha in alphas
        if not linear.can_screen(b) or linear.passes_screen(b, alpha, 0, near.design)
    )
    return list(islice(passing, settings.TRIED_ALPHAS))


def _brisker(problem: Problem, solved: Solved) -> Solved:
    """Solved again while the law makes points of rest that barely repel, with those among the layout's."""
    for _ in range(settings.REPULSION_ROUNDS):
        trial, record = solved.trial, problem.record(solved.trial.candidate, solved.weights)
        repulsion = trial.repulsion or settings.REPULSIONS[-2]
        least = settings.SLOW_REPULSION * repulsion * trial.layout.scales.speed
        slow = [rest.point for rest in other_rests(record) if rest.growths.max() < least]
        if not slow:
            break
        again = trial._replace(
            layout=trial.layout._replace(rests=[*trial.layout.rests, *slow]), repulsion=repulsion
        )
        if (
            better := Solved(*largest_margin(problem, again), again)
        ).margin < settings.KEPT_DENSITY_MARGIN * solved.margin:
            break
        solved = better
    return solved


def _steps(problem: Problem, layout: Layout) -> list[tuple[int, int, float]]:
    """The degrees of a's factor and of c, rising; at the highest that is cheap, ever less repulsion."""
    design = problem.design
    is_steered = sum(problem.is_free) == len(problem.model.states) and not design.angles
    is_bounded = not is_steered or any(ends != (None, None) for ends in problem.input_room)
    ladder = settings.RATIONAL_DEGREES if is_bounded else settings.POLYNOMIAL_DEGREES
    asked = ((design.a_degree or a, design.controller_degree or c) for a, c in ladder)
    pairs = dict.fromkeys((a, c * any(problem.is_free)) for a, c in asked)
    fitting = [
        pair
        for pair in pairs
        if _rows(problem, Trial(layout.candidates[0], *pair, layout)) <= MAX_REGIONAL_GRAM
    ]
    cheap = [
        pair
        for pair in fitting
        if _rows(problem, Trial(layout.candidates[0], *pair, layout)) <= settings.CHEAP_DENSITY
    ]
    first, *weaker = settings.REPULSIONS if layout.rests else (0.0,)
    steps = [(*pair, first) for pair in cheap] + [(*pair, share) for pair in cheap[-1:] for share in weaker]
    return steps + [(*pair, min(first, settings.REPULSIONS[-2])) for pair in fitting[len(cheap) :]]


def _rows(problem: Problem, trial: Trial) -> int:
    """Those of the largest Gram matrix, before any reduction."""
    order = (
        problem.with_options(a_degree=trial.a_degree).field_degree(trial.law_degree)
        + degree(trial.candidate.b)
        - 1
    )
    return math.comb(problem.circles.ring.ngens + (order + 1) // 2, (order + 1) // 2)


def _work(problem: Problem, trial: Trial) -> float:
    border = trial.candidate.border
    sides = 2 + len(border.holes if border else ())
    return (
        _rows(problem, trial) ** settings.WORK_POWER * sides**2 * (1 + len(problem.plant.perturbations)) ** 2
    )


def _proved(problem: Problem, solved: Solved) -> Record | None:
    """With the fewest digits that keep most of the margin; or with more, if those are not proved."""
    margin, weights, trial = solved
    statement = problem.record(trial.candidate)
    points = lifted(statement, inner_points(statement, SAMPLED_POINTS, np.random.default_rng(0))[0])
    room = settings.ROUNDING_MARGIN * margin * trial.layout.scales.speed * evaluate(statement.b, points)
    room *= float(constant_term(problem.base_weights[0]) ** 2 / constant_term(weights[0]))
    whole = _rounded(problem, weights, DIGITS[-1], points)

    def is_near(digits: int) -> bool:
        change = [
            new - old for new, old in zip(_rounded(problem, weights, digits, points), whole, strict=True)
        ]
        return bool(
            (
                np.abs(evaluate(RantzerDensity(statement, change).p(problem.plant.nominal), points)) <= room
            ).all()
        )

    fewest = next(digits for digits in DIGITS if digits >= settings.LEAST_DENSITY_DIGITS and is_near(digits))
    records = (
        problem.record(trial.candidate, _rounded(problem, weights, digits, points))
        for digits in (fewest, fewest + 2)
    )
    return next(filter(None, (prove_law(problem, record) for record in records)), None)


def _rounded(problem: Problem, weights: list[Poly], digits: int, points: np.ndarray) -> list[Poly]:
    """With a's factor 1 at the equilibrium. A given law is only multiplied by that factor."""
    base = problem.base_weights
    factor = weights[0].exquo(base[0])
    unit = constant_term(factor)
    parts = [factor - unit, *(c - factor * own for c, own in zip(weights[1:], base[1:], strict=True))]
    first, *others = (short_poly(part.quo_ground(unit), digits, points) if part else part for part in parts)
    return [(first + 1) * base[0], *((first + 1) * own + c for own, c in zip(base[1:], others, strict=True))]
