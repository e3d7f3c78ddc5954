"""Causes that rule out every certificate. A refusal is a claim too, so they are decided exactly."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym.certificate.claims.sampled import is_stable
from koopsym.certificate.estimates.delays import LinearLoop, margin_of
from koopsym.certificate.loop import Loop
from koopsym.certificate.stability import jacobian, poles_left_of
from koopsym.certificate.wording.loop import about, timing
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.models import near_equilibrium
from koopsym.synthesis.pose.modes import unmoved_mode
from koopsym.synthesis.pose.offsets import idle_directions, resting_directions, with_offset
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.uncovered import doubtful_values
from koopsym.synthesis.pose.units import half_widths
from koopsym.synthesis.settings import NOISE
from koopsym.synthesis.start.linear import Linearisation
from koopsym.systems.intervals import corners, listed, names_of

_REGIONAL = "Ask for a region instead: --scope regional."


class Failure(NamedTuple):
    """A cause, and things to try."""

    reason: str
    advice: tuple[str, ...]


def obstacle(problem: Problem, is_whole: bool = True) -> Failure | None:
    """A cause that rules out every candidate. Unless its model `is_whole`, only the linear part is used."""
    if problem.design.angles:
        return obstacle(problem.near, is_whole=False)
    design, model = problem.design, problem.model
    inputs = (
        held + u
        for held, u in zip(problem.statement.system.equilibrium.input, problem.input_at_rest, strict=True)
    )
    for name, held, (low, high) in zip(model.inputs, inputs, problem.input_room, strict=True):
        if (low or 0) > 0 or (high or 0) < 0 or (design.saturate and 0 in (low, high)):
            where = "at the end of" if 0 in (low, high) else "outside"
            if held.free_symbols:
                moving = names_of(sorted(held.free_symbols, key=str))
                where = f"which for some value of {moving} is not shown to be inside"
            elif _is_too_near(held, low, high):
                where = "not shown, at the nine digits that are used, to be inside"
            value = f"{readable_name(name)} = {readable(held)}, {where} the input limit"
            if problem.fixed:
                reason = f"At the equilibrium the controller gives {value}."
            elif resting_directions(problem):
                reason = f"The holding input is {value}, and no other that suits was found."
            else:
                reason = f"Holding the equilibrium takes {value}."
            return Failure(reason, ("Widen the input limit, or choose another operating point.",))
    if not (problem.written and problem.written.intervals) and (failure := _fixed_pole(problem, is_whole)):
        if problem.fixed and problem.filtered_rates:
            return failure._replace(
                reason=failure.reason.replace("The closed", "With the rate filter, the closed")
            )
        return failure
    if problem.family and problem.family.cover.written.intervals and (failure := _uncovered(problem)):
        return failure
    if (
        problem.fixed
        and problem.loop
        and not is_stable(replace(problem.statement, loop=problem.loop), problem.fixed)
    ):
        return _too_late(problem, problem.fixed, problem.loop)
    if model.data_range and half_widths(problem, 1).min() <= 0 and design.scope != "global":
        reason = "The equilibrium is not strictly inside the data's range, so no region around it is."
        return Failure(reason, ("Record data on both sides of the operating point.",))
    return global_obstacle(problem) if design.scope == "global" else None


def scopes(problem: Problem) -> list[str]:
    """Only known equations, or data that a polynomial explains exactly, are trusted beyond a box."""
    if problem.design.cost is not None or problem.design.avoid or problem.design.keep:
        return ["regional"]
    if problem.design.scope != "auto":
        return [problem.design.scope]
    return ["global", "regional"] if problem.model.is_exact and not global_obstacle(problem) else ["regional"]


def _uncovered(problem: Problem) -> Failure | None:
    """A value of the interval parameters at which that one plant has a pole that rules out a certificate."""
    assert problem.family is not None
    cover = problem.family.cover
    for values, remark in doubtful_values(problem):
        plant = cover.corner(cover.entries_at(values)).system
        alone = replace(problem, model=plant, equations=None, written=None, family=None)
        if not plant.is_polynomial:
            alone = near_equilibrium(alone)
        if failure := _fixed_pole(alone if problem.fixed else with_offset(replace(alone, offset=None))):
            cause = (
                failure.reason[0].lower() + failure.reason[1:]
                if failure.reason.startswith(("The", "From"))
                else failure.reason
            )
            advice = "Narrow the intervals, to leave that value out."
            return Failure(f"{remark}With {listed(values)}, {cause}", (advice, *failure.advice))
    return None


def _too_late(problem: Problem, weights: Sequence[Poly], loop: Loop) -> Failure:
    points = corners(problem.written.intervals if problem.written else {})
    pairs = zip(LinearLoop.each(problem.statement, weights), points, strict=True)
    linear, values = max(pairs, key=lambda pair: pair[0].growth(loop))
    growth, prompt = linear.growth(loop), replace(loop, delay=0 * loop.delay)
    found = (
        f"has a mode that grows at about {growth:.3g}/s" if growth > NOISE else "is not shown to be stable"
    )
    where = (
        ""
        if not values
        else f" with {listed(values)}"
        if growth > NOISE
        else " for every value of the parameters"
    )
    reason = f"When the law is {timing(loop)}, the linearised loop {found}{where}."
    if linear.growth(prompt) < 0 and (margin := margin_of(linear.stable_delays(prompt))):
        reason += f" Its delay margin is {about(margin)}."
    return Failure(reason, ("Shorten the delay or the sample time, or let synthesize design for them.",))


def _is_too_near(held: sp.Expr, low: sp.Rational | None, high: sp.Rational | None) -> bool:
    """Whether rounding `held` and the limit could account for the room (`low`, `high`) that is missing."""
    missing, size = max(low or 0, -(high or 0)), max(map(abs, bracket(held)))
    return bool(missing <= settings.LIMIT_ROUNDING * size and (missing or not held.is_Rational))


def _fixed_pole(problem: Problem, is_whole: bool = True) -> Failure | None:
    """A pole that is unstable or too slow whatever the feedback. Floats only decide whether to look."""
    linear, rate = Linearisation.of(problem), problem.required_rate
    if linear.slowest_fixed_mode < -float(rate) - settings.POLE_DOUBT * linear.speed:
        return None
    worst, is_final = rightmost_pole(unreached := unreached_part(problem)), True
    if problem.fixed:
        pole, advice = "The closed loop has a pole", "Change the controller's linear gains."
    elif not problem.model.inputs:
        pole, advice = "There is no input, and the linearisation has a pole", "Record or declare an input."
    elif not all(problem.is_free):
        pole = "An input has no room within its limit, and without it the linearisation has a fixed pole"
        advice, is_final = "Widen the input limit, or choose another operating point.", False
    elif idle_directions(problem):
        pole = (
            "At the holding input, and at each other one that was tried, the linearisation has a fixed pole"
        )
        advice, is_final = "Give another holding input with --equilibrium, or add an actuator.", False
    else:
        pole, advice = "The linearisation has a pole that no input can move,", "Check G, or add an actuator."
    # A proof must cover the polynomial model too, but its poles are not quite those of the real equations.
    rounded = " in the polynomial model of the equations" if problem.plant.errors else ""
    if worst > 0:
        smooth = " under any smooth feedback" if problem.model.inputs and not problem.fixed else ""
        consequence = (
            f"the equilibrium is unstable{smooth}" if is_final and not rounded else "no certificate was found"
        )
        return Failure(f"{pole} with real part {worst:+.4g}{rounded}: {consequence}.", (advice,))
    if problem.design.decay_rate is not None and not poles_left_of(unreached, rate):
        outcome = "cannot be proved" if is_final and not rounded else "was not reached"
        reason = f"{pole} with real part {worst:.4g}{rounded}, so the decay rate {rate} {outcome}."
        return Failure(reason, (f"Ask for a decay rate below {abs(worst):.4g}." if worst else advice,))
    if worst == 0 and is_whole and (mode := unmoved_mode(problem)):
        return Failure(f"{mode[0]} The linearisation has a pole on the imaginary axis.", mode[1])
    return None


def global_obstacle(problem: Problem) -> Failure | None:
    """A cause that rules out a global certificate, whatever the user has left open."""
    design = problem.design
    if problem.equations and (problem.plant.errors or any(problem.equations.box)):
        reason = (
            "The equations are not polynomial, and koopsym's approximation of them holds only in a region."
        )
        return Failure(reason, (_REGIONAL,))
    needed = len(problem.model.states) + problem.lowest_field_degree() - 1
    if design.alpha is not None and design.b is not None and design.alpha * degree(design.b) <= needed:
        reason = (
            "Integrability fails for this b and alpha: a global density needs alpha * deg b > n + "
            "deg v - 1, "
            f"and here {design.alpha * degree(design.b)} is not above {needed}."
        )
        least = sp.Rational(needed, degree(design.b))
        return Failure(reason, (f"Use an alpha above {least}, or leave it out.", _REGIONAL))
    is_bounded = all(None not in ends for ends in problem.input_room) and not design.saturate
    is_polynomial = problem.a_degree == 0 and any(problem.is_free) and not idle_directions(problem)
    if is_bounded and is_polynomial and rightmost_pole(state_matrix(problem)) > 0:
        reason = "The plant needs feedback, and no polynomial feedback keeps an input limit everywhere."
        return Failure(
            reason, (_REGIONAL, "Allow a rational controller (--a-degree 2), or a clipped one (--saturate).")
        )
    return None


def state_matrix(problem: Problem) -> fmpq_mat:
    """A of the model's linearisation, with a fixed controller as part of it."""
    return jacobian(problem.base_field) / constant_term(problem.base_weights[0])


def unreached_part(problem: Problem) -> fmpq_mat:
    """A matrix whose eigenvalues are the poles that no input can move."""
    A = state_matrix(problem)
    count, gains = A.nrows(), compress(problem.plant.nominal[1:], problem.is_free)
    directions = [[constant_term(entry) for entry in gain.components] for gain in gains]
    reached: list[list[fmpq]] = []
    while directions:
        echelon, rank = fmpq_mat(reached + directions).rref()
        if rank == len(reached):
            break
        reached = echelon.tolist()[:rank]
        directions = (fmpq_mat(reached) * A.transpose()).tolist()
    # In a basis that starts with the reached directions, A is block triangular.
    pivots = {next(index for index, entry in enumerate(row) if entry) for row in reached}
    others = [[fmpq(int(i == j)) for j in range(count)] for i in range(count) if i not in pivots]
    basis = fmpq_mat(reached + others).transpose()
    rows = basis.solve(A * basis).tolist()[len(reached) :]
    return fmpq_mat(len(others), len(others), [entry for row in rows for entry in row[len(reached) :]])


def rightmost_pole(matrix: fmpq_mat) -> float:
    """The largest real part of an eigenvalue. It is 0 unless ball arithmetic proves its sign."""
    roots: list[Any] = matrix.charpoly().complex_roots()
    parts = (root.real for root, _multiplicity in roots)
    return max((float(part) if part > 0 or part < 0 else 0.0 for part in parts), default=-float("inf"))
