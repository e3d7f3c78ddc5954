"""Why there is no certificate, and what to try next."""

from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import poles_left_of, quadratic_form
from koopsym.certificate.wording.scope import letter
from koopsym.polynomials import degree
from koopsym.polynomials.printer import readable
from koopsym.sos import Program
from koopsym.synthesis.explanation.obstacles import Failure, unreached_part
from koopsym.synthesis.linear import Linearisation, doubling, passes_screen
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.ansatz import dense_ansatz
from koopsym.synthesis.program.joint import is_feasible
from koopsym.synthesis.program.solving import is_solvable, solve
from koopsym.synthesis.search.whole_space import controller_degree, lowest_field_degree
from koopsym.synthesis.units import state_scales


def breakdown(cause: str) -> Failure:
    """A solver's own failure."""
    reason = f"The solver failed, which says nothing about the plant: {cause.rstrip('.')}."
    return Failure(reason, ("Run koopsym doctor, check any solver options, or choose another --solver.",))


def _solver_works(problem: Problem) -> bool:
    """Whether the solver, with the user's options, can solve a program that surely has a solution."""
    x = sp.Symbol("x")
    program = Program([x])
    shift = program.scalar("shift")
    program.add_sos(x**6 - 3 * x**3 + x + shift)
    program.minimize(shift)
    return is_solvable(program, problem.design)


def explain(problem: Problem, scopes: list[str]) -> Failure:
    """The likeliest cause after a search in `scopes` has found nothing."""
    design = problem.design
    if not _solver_works(problem):
        return breakdown("with these settings it cannot solve a small test program")
    if design.b is not None and (failure := _indefinite(problem) or _unsuitable_density(problem)):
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
    if design.solver_options:
        advice.insert(0, "Leave out the solver options: they may have stopped the solver short.")
    if any(problem.is_free):
        advice.append(f"Raise the controller's degree: --controller-degree {controller_degree(problem) + 2}.")
    if "regional" in scopes:
        reason = f"The search found no exactly provable density or decreasing b for any region{keeping}."
    else:
        reason = f"The search found no exactly provable global density{keeping}."
        advice.append("Ask for a region instead: --scope regional.")
        needed = len(problem.model.states) + lowest_field_degree(problem) - 1
        if design.b is None and design.alpha is not None and 2 * design.alpha <= needed:
            reason += (
                " Integrability fails for every quadratic b, which needs an alpha above "
                f"{sp.Rational(needed, 2)},"
                " and no b of a higher degree was found."
            )
    suspected = Linearisation.of(problem, state_scales(problem)).slowest_fixed_mode() >= 0
    if suspected and not poles_left_of(unreached_part(problem)):
        reason += " The linearisation has a pole on the imaginary axis that feedback does not move."
        advice.insert(
            0,
            "Check that this mode can come to rest at all. Unless nonlinear terms damp it or carry an input "
            "to it, no option helps: add damping, or an actuator that acts on it.",
        )
    return Failure(reason, tuple(advice))


def _indefinite(problem: Problem) -> Failure | None:
    """Whether the user's b is no sum of squares, whatever the plant."""
    if (b := problem.design.b) is None or degree(b) == 2:
        return None
    program = Program(b.ring.symbols)
    program.add_sos(b)
    if solve(program, problem.design, exact=True).status.value == "proved":
        return None
    reason = f"{letter(problem.model, 'b')} must be a sum of squares, and no proof of that was found."
    return Failure(reason, ("Leave out --b, so that it is searched.",))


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
            f"{letter(problem.model, 'b')} = {readable(b.as_expr())} does not suit this plant: along the "
            f"direction ({along}), {unaided}b {slowly}."
        )
        if rate == 0 and _has_solution_with_zero_p(problem):
            reason += " The SOS constraint holds only with p the zero polynomial, which proves nothing."
        return Failure(reason, (search,))
    if design.alpha is not None and not passes_screen(linear, P, design.alpha, 0, design):
        larger = (
            alpha for alpha in doubling(2 * design.alpha, 14) if passes_screen(linear, P, alpha, 0, design)
        )
        reason = (
            f"{letter(problem.model, 'alpha')} = {design.alpha} is too small for this b: no gain makes "
            "the quadratic part of p positive."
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
        problem.model,
        replace(problem.design, input_limit=None, saturate=False, decay_rate=None),
        fixed=problem.fixed,
    )
    alpha = problem.design.alpha or sp.Integer(len(problem.model.states) + order)
    candidate = Candidate(problem.design.b, alpha, None, dense_ansatz(problem, order))
    return is_feasible(bare, candidate, allow_zero=True) and not is_feasible(bare, candidate)
