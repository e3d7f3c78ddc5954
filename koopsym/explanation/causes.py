"""Why there is no certificate, and what to try next."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import sympy as sp

from koopsym.certificate.loop import Loop
from koopsym.certificate.stability import poles_left_of
from koopsym.certificate.wording.loop import about, timing
from koopsym.certificate.wording.scope import letter
from koopsym.explanation import settings
from koopsym.explanation.saddles import cause_on_circles
from koopsym.explanation.starts import uncovered_start, without_start
from koopsym.options import FLAGS, Design
from koopsym.polynomials import degree
from koopsym.polynomials.printer import readable
from koopsym.sos import Program
from koopsym.synthesis.driver import Progress, search
from koopsym.synthesis.improve.laws.for_loop import tuned_laws
from koopsym.synthesis.pose.loop import linear_loop
from koopsym.synthesis.pose.obstacles import Failure, obstacle, scopes, unreached_part
from koopsym.synthesis.pose.posable_sets import described
from koopsym.synthesis.pose.problem import STATED, Candidate, Problem
from koopsym.synthesis.pose.uncovered import sign_changes
from koopsym.synthesis.prove.ansatz import dense_ansatz
from koopsym.synthesis.prove.joint import is_feasible
from koopsym.synthesis.prove.settings import MAX_REGIONAL_GRAM
from koopsym.synthesis.prove.solving import is_solvable, solve
from koopsym.synthesis.settings import NOISE
from koopsym.synthesis.start.linear import Linearisation
from koopsym.synthesis.start.paper import paper_degree, paper_laws, takes_paper_route
from koopsym.synthesis.start.settings import SMALL_GRAM
from koopsym.synthesis.start.whole_space import controller_degree
from koopsym.systems.intervals import names_of


def breakdown(cause: str) -> Failure:
    """A solver's own failure."""
    reason = f"The solver failed, which says nothing about the plant: {cause.rstrip('.')}."
    return Failure(reason, ("Run koopsym doctor, check any solver options, or choose another --solver.",))


def _solver_works(problem: Problem) -> bool:
    """Whether the solver, with the user's options, can solve a program that surely has a solution."""
    x = sp.Symbol("x")
    program = Program([x])
    shift = program.scalar("shift")
    program.add_sos(x**2 * (x**2 - x - 2) ** 2 + x + shift)
    program.minimize(shift)
    return is_solvable(program, problem.design)


def cause(problem: Problem) -> Failure:
    """The likeliest one, after nothing was found."""
    design = problem.design
    if failure := obstacle(problem):
        return failure
    if design.angles:
        outcome = search(without_start(problem), None, Progress()) if design.start else None
        return uncovered_start(problem, outcome.record) if outcome else cause_on_circles(problem)
    if takes_paper_route(problem):
        return _first_order_failure(problem)
    if problem.loop and not problem.fixed:
        law = next(tuned_laws(problem), None)
        return cause(law) if law else _no_linear_law(problem, problem.loop)
    if not _solver_works(problem):
        return breakdown("with these settings it cannot solve a small test program")
    if design.b is not None and (failure := _indefinite(problem) or _unsuitable_density(problem)):
        return failure._replace(reason=f"Likely cause: {failure.reason}")
    if design.start and "regional" in scopes(problem) and (outcome := search(without_start(problem), None, Progress())):
        return uncovered_start(problem, outcome.record)
    valued = (name for name in STATED if FLAGS[name].form not in ("switch", "names", "texts"))
    asked = [name.replace("_", " ") for name in valued if getattr(design, name)]
    keeping = f" that keeps the {' and the '.join(asked)}" if asked else ""
    advice = [f"Relax the {' or the '.join(asked)}."] if asked else []
    if sets := [*(f"avoids {described(each)}" for each in design.avoid), *_other_sets(design)]:
        keeping += f"{' and' if asked else ' that'} {'; '.join(sets)}"
    if design.b is not None or design.alpha is not None:
        advice.append("Leave out --b and --alpha, so that they are searched.")
    advice.append("Give another b (--b), or let a be a polynomial (--a-degree 2).")
    if (
        unknown := [p for p in problem.written.intervals if p not in design.schedule]
        if problem.written
        else []
    ):
        told = "" if not any(problem.is_free) else ", or tell the controller their values with --schedule"
        keeping += f", for all values of {names_of(unknown)} at once"
        advice.insert(0, f"Narrow the intervals{told}.")
    if design.solver_options:
        advice.insert(0, "Leave out the solver options: they may have stopped the solver short.")
    if any(problem.is_free):
        advice.append(f"Raise the controller's degree: --controller-degree {controller_degree(problem) + 2}.")
    if "regional" in scopes(problem):
        reason = f"The search found no exactly provable density or Lyapunov function for any region{keeping}."
    else:
        sought = "Lyapunov function" if problem.family else "density"
        reason = f"The search found no exactly provable global {sought}{keeping}."
        advice.append("Ask for a region instead: --scope regional.")
        if (design.b_degree or 2) > 2 and any(problem.is_free) and design.b is design.alpha is None:
            reason += (
                f" b_degree={design.b_degree} (--b-degree) was not used: with the law unknown, the global "
                "program is not convex in b, so only ellipsoids were tried."
            )
        needed = len(problem.model.states) + problem.lowest_field_degree() - 1
        if design.b is None and design.alpha is not None and 2 * design.alpha <= needed:
            reason += (
                " Integrability fails for every quadratic b, which needs an alpha above "
                f"{sp.Rational(needed, 2)},"
                " and no b of a higher degree was found."
            )
    if problem.family and not problem.fixed and problem.family.cover.written.intervals:
        reason += "".join(
            f" Likely cause: t{remark[1:].rstrip()}" for _, remark in islice(sign_changes(problem), 1)
        )
    suspected = Linearisation.of(problem).slowest_fixed_mode >= 0
    if suspected and not poles_left_of(unreached_part(problem)):
        reason += " The linearisation has a pole on the imaginary axis that feedback does not move."
        advice.insert(
            0,
            "Check that this mode can come to rest at all. Unless nonlinear terms damp it or carry an input "
            "to it, no option helps: add damping, or an actuator that acts on it.",
        )
    return Failure(reason, tuple(advice))


def _other_sets(design: Design) -> Iterator[str]:
    if design.keep:
        yield f"keeps {described(design.keep)}"
    if design.start:
        yield f"holds the starts where {described(design.start)}"


def _first_order_failure(problem: Problem) -> Failure:
    if any(paper_laws(problem)):
        reason = "A solver accepted the paper's constraint, but its controller could not be proved."
    elif (size := problem.gram_size(paper_degree(problem))) > MAX_REGIONAL_GRAM:
        reason = f"The unselected model needs Gram matrices of {size} rows; the limit is {MAX_REGIONAL_GRAM}."
    else:
        reason = "No solution was found for the paper's SOS constraint, with its first-order L = (K - I)/dt."
    return Failure(reason, ("Use the default --method refined, which removes the first-order error.",))


def _no_linear_law(problem: Problem, loop: Loop) -> Failure:
    reading = " reads the filtered rates and" if loop.rates else ""
    faster = ", or raise the rate filter" if loop.rates else ""
    reason = f"No linear law was found that{reading} keeps the linearised loop stable when {timing(loop)}"
    reason += ", with the decay rate that was asked for." if problem.required_rate else "."
    if (fastest := np.linalg.eigvals(linear_loop(problem.system, problem.base_weights).A).real.max()) > NOISE:
        reason += f" Left alone, a deviation doubles in {about(np.log(2) / fastest)}."
    relax = ["Relax the decay rate."] if problem.required_rate else []
    return Failure(reason, (f"Shorten the delay or the sample time{faster}.", *relax))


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
    linear = Linearisation.of(problem)
    if b is None or not linear.can_screen(b):
        return None
    rate, direction = linear.best_rate(b)
    searched = "Leave out --b, so that it is searched."
    if rate <= problem.required_rate:
        direction = direction * linear.sizes
        direction = np.round(direction / max(direction, key=abs), settings.DECIMALS)
        along = ", ".join(f"{entry + 0:.3g}" for entry in direction)
        unaided = "" if problem.fixed else "no input acts on b and "
        slowly = "does not decrease" if rate <= 0 else f"shows a decay rate of at most {rate:.3g}"
        reason = (
            f"{letter(problem.model, 'b')} = {readable(b.as_expr())} does not suit this plant: along the "
            f"direction ({along}), {unaided}b {slowly}."
        )
        if rate == 0 and _has_solution_with_zero_p(problem):
            reason += " The SOS constraint holds only with p the zero polynomial, which proves nothing."
        return Failure(reason, (searched,))
    if design.alpha is not None and not linear.passes_screen(b, design.alpha, 0, design):
        larger = linear.least_alpha(b, 2 * design.alpha, 0, design)
        reason = (
            f"{letter(problem.model, 'alpha')} = {design.alpha} is too small for this b: no gain makes "
            "the quadratic part of p positive."
        )
        return Failure(reason, (f"Try --alpha {larger}.", searched) if larger else (searched,))
    return None


def _has_solution_with_zero_p(problem: Problem) -> bool:
    order = controller_degree(problem)
    if problem.gram_size(order) > SMALL_GRAM:
        return False
    design = problem.design
    bare = Problem(problem.model, problem.design, fixed=problem.fixed).with_options(
        **{
            name: () if isinstance(getattr(design, name), tuple) and FLAGS[name].form != "ranges" else None
            for name in STATED
        }
    )
    alpha = problem.design.alpha or sp.Integer(len(problem.model.states) + order)
    candidate = Candidate(problem.design.b, alpha, None, dense_ansatz(problem, order))
    return is_feasible(bare, candidate, allow_zero=True) and not is_feasible(bare, candidate)
