"""Why there is no certificate, and what to try next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import poles_left_of, quadratic_form
from koopsym.polynomials import degree
from koopsym.sos import Program
from koopsym.synthesis.ansatz import dense_ansatz
from koopsym.synthesis.design import Design, input_room
from koopsym.synthesis.global_search import controller_degree, lowest_field_degree
from koopsym.synthesis.linear import Linearisation, doubling
from koopsym.synthesis.modes import rightmost_pole, state_matrix, unreached_part
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program import DensityProgram, growth_of
from koopsym.synthesis.regional_search import SMALLEST_REACH
from koopsym.synthesis.screen import passes_screen
from koopsym.synthesis.units import half_widths, state_scales

_DOUBT = 1e-3  # how far, relative to the plant's speed, rounding may have moved a repeated pole


class Failure(NamedTuple):
    """A cause, and things to try."""

    reason: str
    advice: tuple[str, ...]


def obstacle(problem: Problem) -> Failure | None:
    """A cause that rules out every candidate, so that no search is needed."""
    design, model = problem.design, problem.model
    if failure := _fixed_pole(problem):
        return failure
    for name, held, room in zip(
        model.inputs, model.equilibrium.input, input_room(model, design), strict=False
    ):
        if room <= 0:
            reason = (
                f"Holding the equilibrium takes {name} = {held}, which leaves nothing of the input limit."
            )
            return Failure(reason, ("Raise the input limit, or choose another operating point.",))
    if model.data_range and half_widths(problem, 1).min() <= 0 and design.scope != "global":
        reason = "The equilibrium is not strictly inside the data's range, so no region around it is."
        return Failure(reason, ("Record data on both sides of the operating point.",))
    return global_obstacle(problem) if design.scope == "global" else None


def _fixed_pole(problem: Problem) -> Failure | None:
    """A pole that is unstable or too slow whatever the feedback. Floats only decide whether to look."""
    linear, rate = Linearisation.of(problem, state_scales(problem)), problem.design.decay_rate
    if linear.slowest_fixed_mode() < -float(rate or 0) - _DOUBT * linear.rate:
        return None
    worst = rightmost_pole(unreached := unreached_part(problem))
    if problem.fixed:
        pole, advice = "The closed loop has a pole", "Change the controller's linear gains."
    elif problem.model.inputs:
        pole, advice = "The linearisation has a pole that no input can move,", "Check G, or add an actuator."
    else:
        pole, advice = "There is no input, and the linearisation has a pole", "Record or declare an input."
    # A proof must cover the rounded equations too, but their poles are not quite those of the real ones.
    rounded = " once irrational constants are rounded" if linear.perturbations else ""
    if worst > 0:
        consequence = "no certificate can be found" if rounded else "the equilibrium is unstable"
        return Failure(f"{pole} with real part {worst:+.4g}{rounded}: {consequence}.", (advice,))
    if rate is not None and not poles_left_of(unreached, rate):
        reason = f"{pole} with real part {worst:.4g}{rounded}, so the decay rate {rate} cannot be proved."
        return Failure(reason, (f"Ask for a decay rate below {abs(worst):.4g}." if worst else advice,))
    return None


def global_obstacle(problem: Problem) -> Failure | None:
    """A cause that rules out a global certificate."""
    design, regional = problem.design, "Ask for a region instead: --scope regional."
    if problem.equations:
        return Failure(
            "The equations are not polynomial, and their approximation holds only in a region.", (regional,)
        )
    b_degree, needed = (
        degree(design.b) if design.b else 2,
        len(problem.model.states) + lowest_field_degree(problem) - 1,
    )
    if design.alpha is not None and design.alpha * b_degree <= needed:
        reason = (
            f"Integrability fails: a global certificate needs alpha * deg b > n + deg v - 1, and here "
            f"{design.alpha * b_degree} is not above {needed}, so trajectories could escape to infinity."
        )
        return Failure(
            reason, (f"Use an alpha above {sp.Rational(needed, b_degree)}, or leave it out.", regional)
        )
    polynomial_under_limit = design.input_limit and problem.a_degree == 0 and not problem.fixed
    if polynomial_under_limit and rightmost_pole(state_matrix(problem)) > 0:
        reason = "The plant needs feedback, and no polynomial feedback keeps an input limit everywhere."
        return Failure(reason, (regional, "Allow a rational controller: --a-degree 2."))
    return None


def explain(problem: Problem, scopes: list[str]) -> Failure:
    """The likeliest cause after a search in `scopes` has found nothing."""
    design = problem.design
    if design.b is not None and (failure := _slow_growth(design, scopes) or _unsuitable_density(problem)):
        return failure._replace(reason=f"Likely cause: {failure.reason}")
    asked = [
        name
        for name, value in (("input limit", design.input_limit), ("decay rate", design.decay_rate))
        if value
    ]
    keeping = f" that keeps the {' and the '.join(asked)}" if asked else ""
    advice = [f"Relax the {' or the '.join(asked)}."] if asked else []
    if design.b is not None or design.alpha is not None:
        advice.append("Leave out --b and --alpha, so that they are searched.")
    advice.append("Give another b (--b), or let a be a polynomial (--a-degree 2).")
    if not problem.fixed and problem.model.inputs:
        advice.append(f"Raise the controller's degree: --controller-degree {controller_degree(problem) + 2}.")
    if "regional" in scopes:
        box = "the data's range" if problem.model.data_range else "the box"
        if asked and not problem.model.data_range:
            advice.append("Give a smaller --box; by default it is several times each state's natural size.")
        where = (
            f"region{keeping} and reaches {100 * SMALLEST_REACH:g}% of {box}"
            if asked
            else "region, however small"
        )
        reason = f"The search found no exactly provable density for any {where}."
    else:
        reason = f"The search found no exactly provable global density{keeping}."
        advice.append("Ask for a region instead: --scope regional.")
    suspected = Linearisation.of(problem, state_scales(problem)).slowest_fixed_mode() >= 0
    if suspected and not poles_left_of(unreached_part(problem)):
        reason += " The linearisation has a pole on the imaginary axis that feedback does not move."
    return Failure(reason, tuple(advice))


def _slow_growth(design: Design, scopes: list[str]) -> Failure | None:
    """Whether the user's b fails the verifier's test of definiteness, whatever the plant."""
    if design.b is None or degree(design.b) == 2:
        return None
    powers = growth_of(design.b, "regional" not in scopes)
    ring = design.b.ring
    floor, program = sum((power**2 for power in powers), ring.zero), Program(ring.symbols)
    share = program.unknown([ring.one], "share")
    program.add_sos(share * -floor + design.b)
    program.maximize(share)
    if (program.solve(solver=design.solver, exact=False).objective or 0) > 1e-7:
        return None
    reason = f"b must be at least a positive multiple of {floor.as_expr()}, and no proof of that was found."
    return Failure(reason, ("Add such terms to b, or leave out --b, so that it is searched.",))


def _unsuitable_density(problem: Problem) -> Failure | None:
    """What the quadratic part of p says against the user's b or α."""
    design, b = problem.design, problem.design.b
    linear = Linearisation.of(problem, state_scales(problem))
    if b is None or not linear.natural_rate() or definiteness(quadratic_form(b)) < 1:
        return None
    P = linear.form_of(b)
    rate, direction = linear.best_rate(P)
    search = "Leave out --b, so that it is searched."
    if rate <= (design.decay_rate or 0):
        direction = direction * linear.sizes
        along = ", ".join(f"{entry + 0:.3g}" for entry in np.round(direction / max(direction, key=abs), 9))
        unaided = "" if problem.fixed else "no input acts on b and "
        slowly = "does not decrease" if rate <= 0 else f"shows a decay rate of at most {rate:.3g}"
        reason = (
            f"b = {b.as_expr()} does not suit this plant: along the direction ({along}), {unaided}b {slowly}."
        )
        if rate == 0 and _has_solution_with_zero_p(problem):
            reason += " The SOS constraint holds only with p the zero polynomial, which proves nothing."
        return Failure(reason, (search,))
    if design.alpha is not None and not passes_screen(linear, P, design.alpha, 0, design.solver):
        larger = (
            alpha
            for alpha in doubling(2 * design.alpha, 14)
            if passes_screen(linear, P, alpha, 0, design.solver)
        )
        reason = (
            f"alpha = {design.alpha} is too small for this b: no gain makes the quadratic part of p positive."
        )
        return Failure(
            reason, (*(f"Try --alpha {alpha}." for alpha in [next(larger, None)] if alpha), search)
        )
    return None


def _has_solution_with_zero_p(problem: Problem) -> bool:
    order = controller_degree(problem)
    if problem.gram_size(order) > 30:
        return False
    bare = Problem(
        problem.model, replace(problem.design, input_limit=None, decay_rate=None), fixed=problem.fixed
    )
    alpha = problem.design.alpha or sp.Integer(len(problem.model.states) + order)
    candidate = Candidate(problem.design.b, alpha, None, dense_ansatz(problem, order))
    program = DensityProgram(bare, candidate, allow_zero=True)
    return program.is_feasible() and not DensityProgram(bare, candidate).is_feasible()
