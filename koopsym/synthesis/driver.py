"""The search, from top to bottom: which laws are tried, and how each becomes a verified record."""

import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import filterfalse, islice

import numpy as np
import sympy as sp

from koopsym.certificate.record import Record, provenance_entry
from koopsym.errors import LimitError
from koopsym.options import Design
from koopsym.parallel import in_order
from koopsym.polynomials import Poly, degree
from koopsym.synthesis import settings
from koopsym.synthesis.explain.causes import breakdown, cause
from koopsym.synthesis.explain.notes import with_notes, without_certificate
from koopsym.synthesis.explain.obstacles import obstacle, scopes
from koopsym.synthesis.improve.boxes import narrowed_boxes
from koopsym.synthesis.improve.effort import frugal_candidates
from koopsym.synthesis.improve.laws.for_cost import CostLaws
from koopsym.synthesis.improve.laws.for_loop import tuned
from koopsym.synthesis.improve.levels import density_candidates, highest_levels
from koopsym.synthesis.improve.regions import Regions
from koopsym.synthesis.objective import Objective
from koopsym.synthesis.pose.models import as_box, as_ellipsoids, model_sets, pose
from koopsym.synthesis.pose.offsets import with_offset
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import region_box
from koopsym.synthesis.prove.bounds import filling_the_box, with_bounds
from koopsym.synthesis.prove.joint import prove
from koopsym.synthesis.prove.known_law import prove_law
from koopsym.synthesis.prove.solving import SolverBreakdown
from koopsym.synthesis.rounding.digits import short_level
from koopsym.synthesis.rounding.region import Proposal, rounded_region
from koopsym.synthesis.start.paper import paper_laws, takes_paper_route
from koopsym.synthesis.start.whole_space import global_candidates
from koopsym.systems import System

log = logging.getLogger(__name__)


def search(
    system: System, design: Design, executor: Executor | None, law: tuple[Poly, ...] | None = None
) -> Record:
    """The best verified record for `system`, or the verdict `none`. An audit gives the weights of its `law`."""
    problem = with_offset(pose(system, design, law))
    if failure := obstacle(problem):
        return without_certificate(system, problem, failure)
    tried = [problem]

    def certify(posed: Problem | None) -> Record | None:
        if posed is None:
            return None
        tried.append(posed)
        return None if posed is not problem and obstacle(posed) else _certificate(posed, executor)

    try:
        # The plain design is the first that is certified. Other laws have to beat it.
        if plain := next(filter(None, map(certify, _first_laws(problem))), None):
            problem = replace(problem, offset=tried[-1].offset)
            plain = plain if design.cost is None else filling_the_box(problem, plain)
            objective = Objective(problem, plain)
            if ranked := objective.ranked(_rivals(problem, plain, objective, certify)):
                record = with_bounds(problem, ranked) if design.cost is not None else ranked[0]
                return with_notes(problem, record, objective, ranked[0])
        return without_certificate(system, problem, cause(tried[-1]))
    except SolverBreakdown as error:
        return without_certificate(system, problem, breakdown(str(error)))


def _first_laws(problem: Problem) -> Iterator[Problem | None]:
    """The problem with its law left open, or with one that is chosen beforehand."""
    if problem.fixed:
        yield problem
    elif takes_paper_route(problem):
        yield from paper_laws(problem)
    else:
        if not (problem.loop and problem.loop.rates):  # an open law would read the rates
            if problem.offset and problem.design.cost is not None:  # a constant input costs without end
                yield replace(problem, offset=None)
            yield problem
        if problem.loop:
            yield tuned(problem)


def _rivals(
    problem: Problem, plain: Record, objective: Objective, certify: Callable[[Problem | None], Record | None]
) -> Iterator[Record | None]:
    """Certificates that may do better by the objective, and the plain one; the likeliest best first."""
    is_tuned = provenance_entry(plain, "route").get("law") == "loop"
    if objective.cost is not None:
        if not is_tuned:
            yield from _cheaper(problem.about(plain), plain, objective)
        if problem.loop:
            yield certify(tuned(problem, objective.cost))
    yield plain
    if (
        objective.effort
        and objective.shortfall(plain).cost
        and not is_tuned
        and not takes_paper_route(problem)
    ):
        posed = problem.about(plain)
        yield from map(partial(prove, posed), frugal_candidates(posed, plain, objective.effort))
    if problem.loop and not is_tuned and not problem.fixed and objective.shortfall(plain).reserve:
        yield certify(tuned(problem))


def _cheaper(problem: Problem, plain: Record, objective: Objective) -> Iterator[Record]:
    """For each kind of law that lowers the cost, the first that keeps the delay reserve and the volume."""
    laws = CostLaws(problem, plain)

    def records(law: Problem) -> Iterator[Record | None]:
        """With the plain design's whole region, one of the law's own, or a smaller one."""
        whole = Candidate(plain.b, problem.design.alpha, plain.level, every_start=plain.every_start)
        whole = replace(whole, balances=plain.balances.get("decrease", ()))
        if not objective.missing_reserve(law.record(whole)):
            log.info("certifying a law that lowers the cost")
            with suppress(LimitError):  # its proof would be too large
                yield prove_law(law, law.record(whole))
                yield _regional_certificate(Regions(law, region_box(law)))
                yield from (
                    prove_law(law, law.record(replace(whole, level=level))) for level in laws.inner_levels
                )

    for kind in laws:
        found = (record for law in kind for record in records(law) if record)
        yield from islice(filterfalse(objective.loses_volume, found), 1)


def _certificate(nominal: Problem, executor: Executor | None) -> Record | None:
    """For the widest set of models, and then the widest scope, that has one."""
    for problem, smallest in model_sets(nominal):
        for scope in scopes(problem):
            # A density that stands alone, as a given α or the whole space calls for, needs a box of models.
            posed = as_box(problem) if scope == "global" or problem.design.alpha else as_ellipsoids(problem)
            if posed is None:
                continue
            try:
                if scope == "global":
                    record = _global_certificate(posed, executor)
                elif posed.equations:
                    record = next(filter(None, map(_regional_certificate, narrowed_boxes(posed))), None)
                else:
                    record = _regional_certificate(
                        Regions.with_default_limits(posed, region_box(posed)), smallest
                    )
            except LimitError:
                if problem is nominal:
                    raise
                continue
            if record:
                return record
    return None


def _global_certificate(problem: Problem, executor: Executor | None) -> Record | None:
    if problem.design.saturate:  # the Lyapunov function of an unlimited law may survive its clipping
        smooth = _global_certificate(problem.with_options(saturate=False, input_limit=None), executor)
        if smooth is None or not smooth.every_start:
            return None
        return prove_law(
            problem, problem.record(Candidate(smooth.b, None, None, every_start=True), smooth.weights())
        )
    tasks = ((problem, candidate) for candidate in global_candidates(problem))
    return next(filter(None, in_order(prove, tasks, executor)), None)


def _regional_certificate(regions: Regions, smallest: float = 0.0) -> Record | None:
    """The largest region that is proved, if it reaches the share `smallest` of the box."""
    problem, design, plant = regions.problem, regions.problem.design, regions.problem.plant
    if (regions.extent / regions.half_widths).max() < smallest and not plant.perturbations:
        return None
    has_density_program = problem.is_convex and not plant.errors
    has_fixed_b = design.b is not None or (design.b_degree or 2) == 2
    if not (plant.perturbations or (design.alpha and has_density_program and has_fixed_b)):
        for proposal in _proposals(regions):
            if record := _proved(problem, *proposal):
                return record
    if has_density_program:
        seed = (
            rounded_region(regions.grower, regions.ellipsoid)
            if regions.ellipsoid.log_radius > -np.inf
            else None
        )
        for start in density_candidates(problem, regions.box, seed[0] if seed else None):
            for candidate in highest_levels(problem, start, smallest):
                if record := prove(problem, candidate):
                    return record
    return None


def _proposals(regions: Regions) -> Iterator[Proposal]:
    """Each region, rounded, at each step back; in the order of what its proof would gain."""
    found, attempts, grower = list(regions), [], regions.grower
    for index, region in enumerate(found):
        (is_asked, worth), has_rival = (
            regions.worth(region),
            region.degree > 2 and regions.problem.design.b is None,
        )
        shares = (s for s in settings.RETREATS if not has_rival or s >= settings.LEAST_CURVED_RETREAT)
        attempts += [(is_asked, worth + math.log(share), share, index) for share in shares]
    rounded = cache(lambda index: rounded_region(grower, grower.sparser(found[index])))
    for *_, share, index in sorted(attempts, reverse=True):
        if proposal := rounded(index):
            candidate, weights = proposal
            # Near its boundary, b grows about as a power between 2 and its degree.
            factor = sp.Rational(share ** ((1 + degree(candidate.b) / 2) / len(regions.box)))
            yield replace(candidate, level=short_level(candidate.level * factor)), weights


def _proved(problem: Problem, candidate: Candidate, weights: list[Poly]) -> Record | None:
    """The proposal's own law; or that of the convex program, where b is given or an option is about that program."""
    log.info("proving a b of degree %d up to the level %.3g", degree(candidate.b), candidate.level)
    design = problem.design
    is_asked = design.b or design.alpha or design.slack or design.tolerance
    if is_asked and problem.is_convex and any(candidate.ansatz) and (record := prove(problem, candidate)):
        return record
    return prove_law(problem, problem.record(candidate, weights))
