"""The search, from top to bottom: which laws are tried, and how each becomes a verified record."""

import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np

from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.parallel import in_order
from koopsym.polynomials import degree, to_rational
from koopsym.synthesis import settings
from koopsym.synthesis.improve.boxes import boxed_regions, with_default_ends
from koopsym.synthesis.improve.effort import frugal_candidates
from koopsym.synthesis.improve.laws.for_cost import CostLaws
from koopsym.synthesis.improve.laws.for_loop import tuned_laws
from koopsym.synthesis.improve.levels import highest_levels
from koopsym.synthesis.improve.regions import Regions
from koopsym.synthesis.objective import Objective, log_volume, loses_volume
from koopsym.synthesis.pose.models import as_box, as_ellipsoids, model_sets, pose
from koopsym.synthesis.pose.obstacles import obstacle, scopes
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.prove.bounds import filling_the_box, with_bounds
from koopsym.synthesis.prove.joint import prove
from koopsym.synthesis.prove.known_law import prove_as_stated, prove_law
from koopsym.synthesis.prove.settings import CHEAP_ROWS
from koopsym.synthesis.rounding.digits import short_level
from koopsym.synthesis.rounding.levels import start_level
from koopsym.synthesis.rounding.region import Proposal, rounded_region
from koopsym.synthesis.saddles import on_circles, round_obstacles
from koopsym.synthesis.start.paper import paper_laws, takes_paper_route
from koopsym.synthesis.start.scheduled import reference, scheduled_law
from koopsym.synthesis.start.whole_space import global_candidates

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """A verified `record`, in continuous time. The `objective` ranked `best` first, before any bounds."""

    record: Record
    objective: Objective
    best: Record


class Progress:
    """The `best` certificate so far, for a search that is interrupted."""

    best: Record | None = None

    def keep(self, record: Record | None) -> None:
        """Take a verified `record`, if there is one."""
        if record is None or record is self.best:
            return
        self.best = record
        if record.level is not None and log.isEnabledFor(logging.INFO):
            volume = math.exp(log_volume(record))
            log.info("proved a region with a volume of about %.3g; Ctrl-C would keep it", volume)


def search(problem: Problem, executor: Executor | None, progress: Progress) -> Outcome | None:
    """The best certificate that is found."""
    if problem.design.angles:
        return _alone(problem, None if obstacle(problem) else on_circles(problem))
    if problem.design.schedule and any(problem.is_free) and not obstacle(problem):
        return _scheduled(problem, executor, progress)
    shaped = _best(problem, executor, progress)
    if problem.design.avoid and not obstacle(problem):
        return _alone(problem, round_obstacles(problem, shaped and shaped.record)) or shaped
    return shaped


def _alone(problem: Problem, record: Record | None) -> Outcome | None:
    return Outcome(record, Objective(problem, record), record) if record else None


def _scheduled(problem: Problem, executor: Executor | None, progress: Progress) -> Outcome | None:
    """With a law in the parameters; or with one without them, if that keeps far more of the region."""
    fixed, values = reference(problem)
    if not (designed := _best(fixed, executor, Progress(), bounds=False)):
        return _best(problem, executor, progress)

    def scheduled() -> Outcome | None:
        with suppress(InputError):  # it divides by a gain that is zero somewhere, or has too many vertices
            law = scheduled_law(problem, designed.record, values)
            closed = pose(problem.system, problem.design, written=problem.written, closing=law)
            return _best(replace(closed, source="schedule"), executor, progress)
        return None

    # A plant that needs no feedback should not be given some, merely to match it to the reference.
    attempts: list[Callable[[], Outcome | None]] = [scheduled, partial(_best, problem, executor, progress)]
    if not any(designed.record.controller or ()):
        attempts.reverse()
    if (first := attempts[0]()) and not loses_volume(first.record, designed.record):
        return first
    second = attempts[1]()
    return second if not first or (second and loses_volume(first.record, second.record)) else first


def _best(
    problem: Problem, executor: Executor | None, progress: Progress, bounds: bool = True
) -> Outcome | None:
    """The first certificate is the plain design. Its rivals are ranked beside it, and the best is kept."""
    for posed in () if obstacle(problem) else _first_laws(problem):
        if plain := _certificate(posed, executor, progress):
            progress.keep(None if problem.loop else plain)  # only the ranking shows that a law holds its loop
            objective = Objective(replace(problem, offset=posed.offset), filling_the_box(problem, plain))
            ranked = objective.ranked(_rivals(objective, posed, executor, progress))
            if not ranked:
                return None
            progress.keep(ranked[0])
            return Outcome(
                with_bounds(objective.problem, ranked) if bounds else ranked[0], objective, ranked[0]
            )
    return None


def _first_laws(problem: Problem) -> Iterator[Problem]:
    """The problem with its law left open, or with one that is chosen beforehand."""
    if takes_paper_route(problem):
        yield from paper_laws(problem)
    elif problem.fixed or not problem.filtered_rates:  # an open law would read the rates
        if problem.offset and problem.design.cost is not None:  # a constant input costs without end
            yield replace(problem, offset=None)
        yield problem
    yield from tuned_laws(problem)


def _rivals(
    objective: Objective, first: Problem, executor: Executor | None, progress: Progress
) -> Iterator[Record | None]:
    """The plain certificate, which is for `first`, among those that may beat it; the likeliest best first."""
    problem, plain = objective.problem, objective.plain
    if objective.cost is not None:
        yield from _cheaper(objective)
        yield from (_certificate(law, executor, progress) for law in tuned_laws(problem, objective.cost))
    yield plain
    if not first.fixed:
        yield from (prove(problem.about(plain), candidate) for candidate in frugal_candidates(objective))
        if objective.missing_reserve(plain):
            yield from (_certificate(law, executor, progress) for law in tuned_laws(problem))


def _cheaper(objective: Objective) -> Iterator[Record]:
    """For each kind of law that lowers the cost, the first that keeps the delay reserve and the volume."""
    plain, alpha = objective.plain, objective.problem.design.alpha
    laws, balances = CostLaws(objective.problem.about(plain), plain), plain.balances.get("decrease", ())
    whole = Candidate(plain.b, alpha, plain.level, every_start=plain.every_start, balances=balances)

    def records(law: Problem) -> Iterator[Record | None]:
        """With the plain design's whole region, one of the law's own, or a smaller one."""
        if not objective.missing_reserve(law.record(whole)):
            log.info("certifying a law that lowers the cost")
            with suppress(LimitError):  # its proof would be too large
                yield prove_law(law, law.record(whole))
                yield _regional_certificate(Regions(law))
                for level in laws.inner_levels:
                    yield prove_law(law, law.record(replace(whole, level=level)))

    for kind in laws:
        found = (record for law in kind for record in records(law) if record)
        yield from islice(filterfalse(objective.loses_volume, found), 1)


def _certificate(nominal: Problem, executor: Executor | None, progress: Progress) -> Record | None:
    """For the widest set of models, and then the widest scope, that has one."""
    for problem, smallest in () if obstacle(nominal) else model_sets(nominal):
        for scope in scopes(problem):
            # A density that stands alone, as a given α or the whole space calls for, needs a box of models.
            posed = as_box(problem) if scope == "global" or problem.design.alpha else as_ellipsoids(problem)
            if posed is None:
                continue
            with suppress(LimitError) if problem.confidence_set else nullcontext():  # a set may be too large
                if scope == "global":
                    record = _global_certificate(posed, executor)
                else:
                    record = _boxed_certificate(posed, smallest, progress)
                if record:
                    return record
    return None


def _global_certificate(problem: Problem, executor: Executor | None) -> Record | None:
    if not problem.design.saturate:
        tasks = ((problem, candidate) for candidate in global_candidates(problem))
        return next(filter(None, in_order(prove, tasks, executor)), None)
    # The Lyapunov function of an unlimited law may survive its clipping.
    smooth = _global_certificate(problem.with_options(saturate=False, input_limit=None), executor)
    if smooth is None or not smooth.every_start:
        return None
    candidate = Candidate(smooth.b, None, None, every_start=True)
    return prove_law(problem, problem.record(candidate, smooth.weights()))


def _boxed_certificate(problem: Problem, smallest: float, progress: Progress) -> Record | None:
    """That of the best box, if it reaches the share `smallest` of it. A modest one may come first."""
    found, modest = [], None
    for regions in boxed_regions(problem):
        found.append(regions)
        if len(regions.box) >= settings.LONG_SEARCH and not (
            progress.best or problem.design.alpha or problem.loop
        ):
            progress.keep(modest := _modest_certificate(regions))
    for regions in sorted(found, key=lambda regions: -regions.rough.score):
        if (regions.extent / regions.half_widths).max() < smallest and not problem.plant.perturbations:
            return None
        if record := _regional_certificate(regions, smallest, modest):
            return with_default_ends(regions, record)
    return modest and (prove_law(problem.about(modest), modest) or modest)


def _modest_certificate(regions: Regions) -> Record | None:
    if regions.rough.log_radius == -np.inf or not (proposal := rounded_region(regions.grower, regions.rough)):
        return None
    (candidate, weights), problem = proposal, regions.problem
    share = settings.MODEST_LEVELS[problem.gram_size(1) > CHEAP_ROWS]
    level = max(short_level(candidate.level * to_rational(share)), start_level(problem, candidate.b))
    log.info("proving a modest region first")
    return prove_as_stated(problem, problem.record(replace(candidate, level=level), weights))


def _regional_certificate(
    regions: Regions, smallest: float = 0.0, known: Record | None = None
) -> Record | None:
    """The largest region that is proved, of those above a `known` one or the share `smallest` of the box."""
    problem, design, plant = regions.problem, regions.problem.design, regions.problem.plant
    is_papers = problem.is_convex and design.alpha and (design.b or (design.b_degree or 2) == 2)
    # Where b is given, or an option is about the convex program, that program has the last word on the law.
    is_solved_again = problem.is_convex and (design.b or design.alpha or design.slack or design.tolerance)
    for candidate, weights in () if is_papers or plant.perturbations else _proposals(regions):
        if known and log_volume(candidate) < log_volume(known):
            return None
        log.info("proving a b of degree %d up to the level %.3g", degree(candidate.b), candidate.level)
        record = prove(problem, candidate) if is_solved_again and any(candidate.ansatz) else None
        if record := record or prove_law(problem, problem.record(candidate, weights)):
            return record
    if known or not problem.is_convex:
        return None
    seed = regions.ellipsoid.log_radius > -np.inf and rounded_region(regions.grower, regions.ellipsoid)
    candidates = highest_levels(problem, regions.box, seed[0] if seed else None, smallest)
    return next(filter(None, (prove(problem, candidate) for candidate in candidates)), None)


def _proposals(regions: Regions) -> Iterator[Proposal]:
    """Each region, rounded, at each step back; in the order of what its proof would gain."""
    found, attempts, grower = list(regions), [], regions.grower
    for index, region in enumerate(found):
        is_asked, worth = regions.worth(region)
        least = settings.LEAST_CURVED_RETREAT if region.degree > found[0].degree else 0
        attempts += [(is_asked, worth + math.log(s), s, index) for s in settings.RETREATS if s >= least]
    rounded = cache(lambda index: rounded_region(grower, grower.sparser(found[index])))
    tried, count = set(), min(len(regions.box), settings.RETREAT_STATES)
    for *_, share, index in sorted(attempts, reverse=True):
        if proposal := rounded(index):
            candidate, weights = proposal
            # Near its boundary, b grows about as a power between 2 and its degree.
            factor = to_rational(share ** ((1 + degree(candidate.b) / 2) / count))
            level = max(short_level(candidate.level * factor), start_level(grower.problem, candidate.b))
            if level <= candidate.level and (index, level) not in tried:
                tried.add((index, level))
                yield replace(candidate, level=level), weights
