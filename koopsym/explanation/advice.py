"""What a user who has a certificate might try next."""

import math
from collections.abc import Iterator

import numpy as np

from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import ball_volume, boundary_points, uniform_points
from koopsym.certificate.record import Record, provenance_entry
from koopsym.explanation import settings
from koopsym.koopman import Model
from koopsym.koopman.diagnostics.summary import WARNING
from koopsym.polynomials.printer import readable_name
from koopsym.synthesis.driver import Outcome
from koopsym.synthesis.improve.regions import Regions
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.prove.attempts import has_too_many_pieces


def advice_on(problem: Problem, record: Record) -> Iterator[str]:
    """Why the law is what it is, where that may surprise, and the options that change it."""
    design = problem.design
    yield from time_unit(problem)
    if any(problem.is_free) and not any(record.weights()[1:]) and design.cost is None:
        where = "everywhere" if record.level is None else "in this region"
        yield (
            f"The law is zero because the model needs no feedback {where}: the holding input alone brings it "
            "to rest, and the default design is the shortest law that does. For a faster return give "
            "--decay-rate, or --cost to weigh speed against effort."
        )
    if not problem.fixed and not all(problem.is_free):
        names = ", ".join(
            readable_name(u) for u, free in zip(record.model.inputs, problem.is_free, strict=True) if not free
        )
        yield (
            f"The law leaves {names} alone: the holding input is at or next to an end of the limit, so a "
            "smooth law has no room. Choose an operating point further inside."
        )
    yield from default_limit(problem, record)
    if record.level is not None and not record.has_pieces and has_too_many_pieces(problem.about(record)):
        yield (
            "The law exceeds no limit in the region, so clipping (--saturate) acts only outside it: with so "
            "many inputs and states, the search keeps the law within its limits."
        )
    if (
        design.input_limit
        and not (record.saturate or record.is_closed)
        and not has_too_many_pieces(problem.about(record).with_options(saturate=True))
        and _limit_costs_most(problem, record)
    ):
        yield (
            "Keeping the law itself within the input limit seems to cost most of the region. With --saturate "
            "the law is clipped instead, and the region is often much larger."
        )


def time_unit(problem: Problem) -> Iterator[str]:
    """A doubt about the time's unit scales every rate, so it has to travel with the result."""
    if isinstance(model := problem.model, Model):
        notes = (note for note in model.diagnostics.notes if not note.startswith(WARNING))
        yield from (note for note in notes if "--time-unit" in note)


def default_limit(problem: Problem, record: Record) -> Iterator[str]:
    """That a limit which the user did not give was kept."""
    if record.input_limit and not problem.design.input_limit:
        yield (
            "The input limit is the logged range, which is the default for a log; --input-limit sets another."
        )


def default_box(outcome: Outcome) -> Iterator[str]:
    """That the region ends at a box which the user did not give."""
    record, plain = outcome.record, outcome.objective.plain
    held = provenance_entry(plain, "settings", "search").get("default_ends")
    if record.level is None or not isinstance(held, list):
        return
    shares = extent(record.b, record.level) / extent(plain.b, plain.level)  # another law may reach less far
    if names := ", ".join(readable_name(record.model.states[k]) for k in held if shares[k] > settings.AS_FAR):
        yield f"The region ends at the default box in {names}. A larger --box may give a larger one."


def _limit_costs_most(problem: Problem, record: Record) -> bool:
    if record.level is None or problem.design.b is not None:
        return False
    edge = boundary_points(record.b, record.level, settings.SAMPLED_POINTS, np.random.default_rng(0))
    inputs = feedback(record)(edge)
    ends = ((index, end) for index, pair in enumerate(record.clip_bounds) for end in pair if end)
    if not any((inputs[:, index] / float(end)).max() > settings.NEAR_LIMIT for index, end in ends):
        return False
    free = problem.about(record).with_options(input_limit=None)
    free = free.with_law(record.weights(), "given") if problem.loop else free
    count, regions = len(record.model.states), Regions(free)
    radius = (regions.start or regions.grower.ellipsoid()).log_radius
    limited = uniform_points(record.b, record.level, settings.SAMPLED_POINTS)[1]
    return count * radius + math.log(ball_volume(count)) > limited + math.log(2)
