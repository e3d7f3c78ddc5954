"""The polynomial model of a problem, and the sets of models about it that a certificate tries to cover."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from koopsym.approximation import admissible_box, approximate, exact_model, model_degree
from koopsym.errors import InputError
from koopsym.options import Design
from koopsym.polynomials import Poly
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rings import constant_term
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.loop import loop_of
from koopsym.synthesis.pose.offsets import with_offset
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import column_rates, half_widths, monomial_size
from koopsym.synthesis.settings import NOISE
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.size import require_within_reach
from koopsym.systems.written import Written

log = logging.getLogger(__name__)


def pose(system: System, design: Design, law: Sequence[Poly] = (), written: Written | None = None) -> Problem:
    """The problem with a polynomial model that holds near the equilibrium. An audit gives its `law`."""
    require_within_reach(system)
    problem = Problem(system, design, loop=loop_of(system, design), written=written)
    if law:
        problem = problem.with_law(law, "given")
    if not system.is_polynomial:
        if cleared := exact_model(system):
            problem = replace(problem, model=cleared[0], equations=cleared[1])
        else:
            near = np.tile([-settings.NEAR_REACH, settings.NEAR_REACH], (len(system.states), 1))
            problem = on_box(problem, admissible_box(system, near))
    for state, rate in zip(system.states, problem.base_field, strict=True):
        if constant_term(rate):
            remedy = "give one with --equilibrium, or use --equilibrium auto"
            if any(problem.input_at_rest):
                remedy = "a controller is in deviations, so drop its constant term or give --equilibrium"
            raise InputError(
                f"the operating point is not an equilibrium: d/dt {readable_name(state)} is not zero "
                f"there; {remedy}"
            )
    return with_offset(problem)


def on_box(problem: Problem, box: np.ndarray) -> Problem:
    """The real equations as polynomials on `box`, of the highest degree that stays cheap."""
    model, equations = approximate(problem.system, box, model_degree(len(box)))
    return replace(problem, model=model, equations=equations)


def confidence_sets(problem: Problem) -> list[ConfidenceSet]:
    """Those that a certificate should cover, widest first."""
    sets = problem.model.confidence_sets if problem.design.robust else ()
    return list({models.coefficients: models for models in sets if models.coefficients}.values())


def model_sets(nominal: Problem) -> Iterator[tuple[Problem, float]]:
    """The confidence sets, then the estimate; each with the share of the box that a region must reach."""
    sets = confidence_sets(nominal)
    for models in sets:
        log.info("seeking a certificate for %d uncertain coefficients", len(models.coefficients))
        reach = settings.NARROW_REACH if models is sets[-1] else settings.WIDE_REACH
        yield replace(nominal, confidence_set=models), reach
    yield nominal, 0.0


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
