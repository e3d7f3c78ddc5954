"""How much of a start set could be certified, when all of it could not."""

import sympy as sp

from koopsym.certificate.estimates.bordered import is_inside
from koopsym.certificate.record import Record
from koopsym.explanation import settings
from koopsym.polynomials import degree
from koopsym.synthesis.pose.obstacles import Failure
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import box_about, points_of, start_set
from koopsym.synthesis.pose.settings import DEFAULT_REACH, EQUATIONS_REACH
from koopsym.synthesis.pose.units import search_box


def without_start(problem: Problem) -> Problem:
    """`problem` with no start set and no cost, in the box that had grown to hold the starts."""
    if not problem.design.angles:
        box = search_box(problem, EQUATIONS_REACH if problem.equations else DEFAULT_REACH)
        problem = problem.with_options(box=tuple(tuple(map(sp.Rational, ends)) for ends in box.tolist()))
    return problem.with_options(start=(), cost=None)


def uncovered_start(problem: Problem, record: Record) -> Failure:
    """With the share of the start set of `problem` that lies in the region of the certified `record`."""
    design, starts = problem.design, start_set(problem.statement)
    outline = points_of(starts)
    points, whole = starts.uniform(box_about(outline), settings.START_DRAWS), "its volume"
    if len(points) < settings.LEAST_STARTS:
        points, whole = outline, "its sampled points"
    inside = is_inside(record, points)
    share = f"an estimated {inside.mean():.0%} of {whole}"
    if inside.all() and is_inside(record, outline).all():
        share = "every sampled point of it, so an estimated 100%, but that was not proved"
    elif inside.mean() >= 1 - 1 / 100:
        share = f"an estimated 99% or more of {whole}, but not all"
    reason = (
        "No certified region was found that holds the whole start set. The best one that was found without "
        f"that requirement holds {share}."
    )
    advice = ["Shrink the start set, or leave out --start to get that region."]
    if design.input_limit:
        advice.append(
            "Widen the input limit" + ("." if design.saturate else ", or clip the law: --saturate.")
        )
    if any(end is not None for ends in design.box for end in ends):
        advice.append("Widen the box: a region needs room about the starts, and for their paths.")
    if design.b is not None or design.alpha is not None:
        advice.append("Leave out --b and --alpha, so that they are searched.")
    elif record.is_sublevel_set:
        advice.append(f"Raise the degree of b: --b-degree {max(degree(record.b), design.b_degree or 2) + 2}.")
    return Failure(reason, tuple(advice))
