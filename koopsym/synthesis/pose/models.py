"""The polynomial model of a problem, and the sets of models about it that a certificate tries to cover."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy as sp

from koopsym.approximation import (
    admissible_box,
    approximate,
    exact_model,
    model_degree,
    require_operating_point,
)
from koopsym.approximation.families import approximate_family, exact_family, unboxed_states
from koopsym.approximation.models import model_of, rounded_box
from koopsym.certificate.claims.written import singular_parts
from koopsym.certificate.family import Cover
from koopsym.errors import InputError
from koopsym.options import Design
from koopsym.polynomials import Poly
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.polynomials.rings import constant_term
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.angles import require_on_circles
from koopsym.synthesis.pose.families import finer_covers, first_cover, require_defined
from koopsym.synthesis.pose.loop import loop_of
from koopsym.synthesis.pose.offsets import with_offset
from koopsym.synthesis.pose.posable_sets import require_posable_sets
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import column_rates, half_widths, monomial_size
from koopsym.synthesis.settings import NOISE
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.intervals import corners
from koopsym.systems.size import require_within_reach
from koopsym.systems.written import Written

log = logging.getLogger(__name__)


def pose(
    system: System,
    design: Design,
    law: Sequence[Poly] = (),
    written: Written | None = None,
    closing: sp.ImmutableMatrix | None = None,
) -> Problem:
    """The problem with a polynomial model that holds near the equilibrium.

    An audit gives the weights of its `law`; or one that has none, for `closing` the loop in the equations.
    """
    require_within_reach(system)
    if written:
        require_defined(written, closing)
    problem = Problem(system, design, loop=loop_of(system, design), written=written)
    if closing is not None:
        law = [design.a, *[design.a.ring.zero] * len(closing)]
    if law:
        problem = problem.with_law(law, "given")
    if design.angles:
        require_on_circles(problem)
    elif written and (written.intervals or closing is not None):
        require_operating_point(system)
        problem = covered(problem, first_cover(written, system, design, closing))
    elif _unboxed(problem) or not system.is_polynomial:
        problem = near_equilibrium(problem)
    for state, rate in zip(system.states, problem.base_field, strict=False):
        if constant_term(rate):
            remedy = "give one with --equilibrium, or use --equilibrium auto"
            if any(problem.input_at_rest):
                remedy = "a controller is in deviations, so drop its constant term or give --equilibrium"
            raise InputError(
                f"the operating point is not an equilibrium: d/dt {readable_name(state)} is not zero "
                f"there; {remedy}"
            )
    require_posable_sets(problem)
    return problem if design.angles else with_offset(problem)


def near_equilibrium(problem: Problem) -> Problem:
    """With a polynomial model of its equations: exact, or else on a small box."""
    if not _unboxed(problem) and (cleared := exact_model(problem.system)):
        return replace(problem, model=cleared[0], equations=cleared[1])
    return on_box(problem, clear_box(problem, _near(problem.system)))


def _near(system: System) -> np.ndarray:
    return np.tile([-settings.NEAR_REACH, settings.NEAR_REACH], (len(system.states), 1))


def _unboxed(problem: Problem) -> set[sp.Symbol]:
    """The states that need a box because the written plant may be singular in them, even if F is not."""
    parts = singular_parts(problem.written, None) if problem.written else []
    return unboxed_states(parts, problem.model.states, [{}])


def covered(problem: Problem, cover: Cover, box: np.ndarray | None = None) -> Problem:
    """With a family for `cover`: on `box`, or else one that holds at least near the equilibrium."""
    if box is not None or (family := exact_family(cover)) is None:
        box = _clear_box(cover.middle, cover.written, cover.law, _near(cover.middle)) if box is None else box
        family = approximate_family(cover, box, model_degree(len(box)))
    equations = family.members[0].equations
    return replace(problem, model=model_of(equations), equations=equations, family=family)


def clear_box(problem: Problem, box: np.ndarray) -> np.ndarray:
    """The part of `box` that stays clear of poles and branch points, at each corner of any intervals."""
    return _clear_box(problem.system, problem.written, problem.family and problem.family.cover.law, box)


def _clear_box(
    system: System, written: Written | None, law: sp.ImmutableMatrix | None, box: np.ndarray
) -> np.ndarray:
    parts = singular_parts(written, law) if written else []
    points = corners(written.intervals if written else {})
    return admissible_box(system, box, (substituted(part, values) for part in parts for values in points))


def enclosure_degree(problem: Problem) -> int:
    """The highest degree of a model of its equations."""
    design = problem.design
    is_plain = not (
        problem.family
        or problem.loop
        or design.cost is not None
        or design.alpha
        or design.b
        or design.a_degree
    )
    is_low = (design.b_degree or 2) == 2 and (design.controller_degree or 1) == 1
    return model_degree(len(problem.model.states), is_plain and is_low)


def on_box(problem: Problem, box: np.ndarray) -> Problem:
    """The real equations as polynomials on `box`, of the highest degree that stays cheap."""
    if problem.family:
        return covered(problem, problem.family.cover, box)
    model, equations = approximate(problem.system, box, enclosure_degree(problem))
    if needed := _unboxed(problem):
        rows = zip(model.states, equations.box, rounded_box(box), strict=True)
        equations = replace(equations, box=tuple(ends if x in needed else own for x, own, ends in rows))
    return replace(problem, model=model, equations=equations)


def confidence_sets(problem: Problem) -> list[ConfidenceSet]:
    """Those that a certificate should cover, widest first."""
    sets = problem.model.confidence_sets if problem.design.robust else ()
    return list({models.coefficients: models for models in sets if models.coefficients}.values())


def model_sets(nominal: Problem) -> Iterator[tuple[Problem, float]]:
    """Confidence sets, the estimate, a finer cover; with the share of the box that a region must reach."""
    sets = confidence_sets(nominal)
    for models in sets:
        log.info("seeking a certificate for %d uncertain coefficients", len(models.coefficients))
        reach = settings.NARROW_REACH if models is sets[-1] else settings.WIDE_REACH
        yield replace(nominal, confidence_set=models), reach
    yield nominal, 0.0
    for cover in (
        islice(finer_covers(nominal.family.cover, settings.MOST_CUT_VERTICES), 1) if nominal.family else ()
    ):
        log.info("cutting the intervals, for a tighter cover")
        yield covered(nominal, cover), 0.0


def as_box(problem: Problem) -> Problem | None:
    """With the box about its confidence set, as a density alone needs; None if that costs too much."""
    if (models := problem.confidence_set) is None:
        return problem
    entries = tuple(replace(entry, loadings=()) for entry in models.coefficients)
    boxed = replace(problem, confidence_set=replace(models, coefficients=entries))
    size = boxed.gram_size(problem.design.controller_degree or 1)
    return boxed if len(entries) * size * (size + 1) <= settings.MAX_BOX_ENTRIES else None


def as_ellipsoids(problem: Problem) -> Problem:
    """A stored box of models gives way to the ellipsoids about it that are tightest over the data."""
    if (models := problem.confidence_set) is None or not models.is_box:
        return problem
    sizes, entries = half_widths(problem, 1), []
    rates = column_rates(problem.plant.nominal, sizes)
    for row in range(len(sizes)):
        own = [entry for entry in models.coefficients if entry.row == row and entry.radius]
        inputs = [1.0 if entry.input is None else rates[0] / rates[entry.input + 1] for entry in own]
        effects = np.array([float(e.radius) * monomial_size(e.monomial, sizes / 2) for e in own]) * inputs
        # Semi-axes rₖ/√wₖ, with the weights w summing to 1, reach every corner of the box.
        for index, (entry, weight) in enumerate(zip(own, effects / effects.sum(), strict=True)):
            axis = ceil_significant(float(entry.radius) / np.sqrt(weight) * (1 + NOISE), settings.SET_DIGITS)
            entries.append(replace(entry, radius=axis, loadings=(*[0 * axis] * index, axis)))
    return replace(problem, confidence_set=replace(models, coefficients=tuple(entries)))


def within_the_log(problem: Problem) -> Problem | None:
    """`problem` with the logged range as its input limit, where that is the default."""
    model = problem.model
    # A loop's law is fixed before its region is sought, even where it is designed.
    if problem.design.input_limit or not model.input_range or not (any(problem.is_free) or problem.loop):
        return None
    limits = []
    for (low, high), held in zip(model.input_range, model.equilibrium.input, strict=True):
        (below, above), digits = bracket(held), settings.SET_DIGITS
        if above and low < high:  # the digits are those of the range's width
            digits += max(0, math.ceil(math.log10(abs(above) / (high - low))))
        ends = ceil_significant(above + low, digits), floor_significant(below + high, digits)
        limits.append(ends if ends[0] < below and above < ends[1] else None)
    return problem.with_options(input_limit=tuple(limits)) if any(limits) else None
