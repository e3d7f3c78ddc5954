"""What is said of a search for a density on circles or round obstacles."""

from collections.abc import Iterator

import numpy as np

from koopsym.certificate.estimates.bordered import inner_points
from koopsym.certificate.record import Record
from koopsym.explanation import settings
from koopsym.polynomials.printer import readable_name
from koopsym.synthesis.improve.densities import contracting_rest
from koopsym.synthesis.pose.obstacles import Failure
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.saddles import why_no_density
from koopsym.synthesis.start.circles import layouts_on_circles

_LOCAL = "Leave out --angles, for a region about the equilibrium; write any set in the angle itself."


def cause_on_circles(problem: Problem) -> Failure:
    """The likeliest one, after nothing was found."""
    design, model = problem.design, problem.model
    if (layout := next(layouts_on_circles(problem), None)) is None:
        reason = "No region in the box was found that holds every angle and has an edge that can be held."
        return Failure(reason, ("Widen the box for the states that are no angles.", _LOCAL))
    if (rest := contracting_rest(problem, layout)) is not None:
        rows = zip(model.states, rest.point + np.array(model.equilibrium.state, dtype=float), strict=True)
        where = ", ".join(
            f"{readable_name(x)} = {round(value, settings.DECIMALS) + 0:.3g}" for x, value in rows
        )
        why = (
            "which attracts the starts near it."
            if rest.growths.max() < 0
            else "and its divergence is negative there, which no density allows. "
            "Almost every start may converge all the same."
        )
        reason = f"Likely cause: the closed loop also rests at {where}, {why}"
        return Failure(reason, ("Let synthesize choose the law.", _LOCAL) if problem.fixed else (_LOCAL,))
    asked = [name for name in ("input_limit", "avoid", "keep", "start") if getattr(design, name)]
    keeping = f", with {' and '.join(asked)} as given" if asked else ""
    reason = f"The search found no exactly provable density for a region that holds every angle{keeping}."
    relax = ["Relax the input limit."] if design.input_limit else []
    return Failure(reason, (*relax, "Change the box, or give --a-degree and --controller-degree.", _LOCAL))


def beyond_the_data(record: Record) -> Iterator[str]:
    """Where a region on circles, which must hold every angle, leaves the range of the data."""
    model = record.model
    if not (record.angles and model.data_range):
        return
    points, spans = inner_points(record, settings.SAMPLES, np.random.default_rng(0))[0], []
    for x, values, ends, rest in zip(
        model.states, points.T, model.data_range, model.equilibrium.state, strict=True
    ):
        low, high = map(float, ends)
        spare, shift = settings.BEYOND_THE_LOG * (high - low), float(rest)
        name = readable_name(x)
        held = f"the data hold only {low + shift:.3g} to {high + shift:.3g}"
        if x in record.angles and high - low + 2 * spare < 2 * np.pi:
            spans.append(f"{name} goes all the way round, but {held}")
        elif x not in record.angles and max(low - values.min(), values.max() - high) > spare:
            spans.append(
                f"{name} goes from about {values.min() + shift:.3g} to {values.max() + shift:.3g}, but {held}"
            )
    if spans:
        yield f"The design LEAVES THE DATA, and extrapolates: in the region {'; '.join(spans)}."


def advice_on_obstacles(problem: Problem) -> Iterator[str]:
    """Why the starts behind an obstacle were not sought."""
    if problem.design.avoid and not problem.design.start and (why := why_no_density(problem)):
        yield (
            "The region stays on this side of each set to avoid. The starts behind one need a density, which "
            f"does not go with {why}."
        )
