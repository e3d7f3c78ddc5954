"""From a statement to a finding: the strategies, in the order in which they are tried."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from koopsym.sos.compile import compile_statement
from koopsym.sos.compile.pruning import Contradiction
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.statement import Statement
from koopsym.sos.precise.route import is_affordable
from koopsym.sos.proving import precise, quick
from koopsym.sos.proving.attempt import BEYOND_DOUBLES, DEFAULT_SLACKS, Attempt, Finding, Optimum, Request
from koopsym.sos.refutation.alternatives import dual_certificate, is_unbounded, rounded_dual
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine
from koopsym.sos.solvers.conic import Answer
from koopsym.sos.status import Status

Strategy = Callable[[Attempt], Finding | None]

QUICK: Sequence[Strategy] = (
    quick.from_the_centre,
    quick.on_the_support,
    quick.by_giving_way,
    quick.with_a_margin,
    quick.back_from_the_optimum,
    quick.on_the_boundary,
)
PRECISE: Sequence[Strategy] = (precise.by_refinement, precise.by_path_following)

_DOUBLES_REACH = 1e-9
_LOOSE = 1e-5  # a proof that gives up more of the optimum than this, unasked, is worth more digits
_EXTENDED = (
    "The model has variables or constraints that the program lacks. The solver's status and optimum are "
    "under them; the exact check does not cover them, and exact values may break them."
)
_NOT_REACHED = "An accuracy of {:g} was not reached: the program is too large or too degenerate to refine."
DOUBT = "The optimum may be inaccurate"


def solve_statement(statement: Statement, engine: Engine, request: Request) -> Finding:
    """Solve in the statement's own bases, and prove as much as `request` asks."""
    try:
        attempt = Attempt(statement, compile_statement(statement), engine, request)
    except Contradiction as contradiction:
        return Finding(Status.INFEASIBLE, str(contradiction))
    finest = request.slacks[0] < BEYOND_DOUBLES and request.exact and statement.objective
    if finest or (request.tolerance or 1.0) < _DOUBLES_REACH:
        finding = replace(_beyond_doubles(attempt), attempt=attempt)
    else:
        finding = _in_doubles(attempt)
        if request.tolerance and _is_doubtful(request, finding):
            finding = _with_precise_optimum(attempt, finding) or finding
        finding = _noted(request, finding)
    return _with_doubt(request, finding)


def settle(finding: Finding) -> Finding:
    """`finding`, or a better one: exact evidence for the solver's claim, or a proof in multiple precision."""
    attempt, status = finding.attempt, finding.status
    if attempt is None:
        return finding
    if status is Status.PROVED and not (
        _is_loose(attempt.request, finding) or _is_doubtful(attempt.request, finding)
    ):
        return finding
    better = _first(attempt, (_by_a_ray,)) if status is Status.NUMERICALLY_UNBOUNDED else None
    if status is Status.NUMERICALLY_INFEASIBLE:
        better = _first(attempt, (_by_a_dual,))
    better = better or _first(attempt, PRECISE if status is Status.PROVED else (*PRECISE, _by_a_precise_dual))
    return replace(better, attempt=attempt) if better else finding


def check_answer(
    scaled: ScaledForm, answer: Answer, is_extended: bool, engine: Engine, request: Request
) -> Finding:
    """What follows from an `answer` that was found elsewhere, under further constraints if `is_extended`."""
    if is_extended:
        engine.notes.append(_EXTENDED)
    attempt = Attempt(scaled.form.statement, scaled, engine, request)
    attempt.optimum = Optimum.of(scaled, answer)
    finding = _from_answer(attempt, is_extended)
    # The duals of further constraints are not known, so such a model's gap cannot be measured.
    return finding if is_extended else _with_doubt(request, replace(finding, attempt=attempt))


def _from_answer(attempt: Attempt, is_extended: bool) -> Finding:
    if not (attempt.request.exact and attempt.optimum.answer.usable):
        return attempt.estimate(attempt.optimum)
    if proof := _first(attempt, (quick.beside_the_answer,)):
        return proof
    if not is_extended and (proof := _first(attempt, (*QUICK, *PRECISE))):
        note = "The model's own values could not be made exact; these come from solving the program again."
        return replace(proof, notes=(note,))
    return attempt.estimate(attempt.optimum, "no exact one was found near it")


def _first(attempt: Attempt, strategies: Sequence[Strategy]) -> Finding | None:
    for strategy in strategies:
        if finding := strategy(attempt):
            logging.getLogger(__name__).debug("decided %s", strategy.__name__.strip("_").replace("_", " "))
            return finding
    return None


def _in_doubles(attempt: Attempt) -> Finding:
    exact = attempt.request.exact
    finding = (_first(attempt, QUICK) or attempt.unproved()) if exact else attempt.estimate(attempt.optimum)
    open_still = finding.status is Status.UNKNOWN or (exact and finding.status is Status.NUMERICAL)
    if open_still and attempt.engine.become_careful():
        logging.getLogger(__name__).info("solving again with the more accurate solver")
        return _in_doubles(attempt.asking(attempt.request))
    finding = replace(finding, attempt=attempt)
    return settle(finding) if exact and attempt.request.thorough else finding


def _beyond_doubles(attempt: Attempt) -> Finding:
    """The request's slack, its tolerance or both need multiple precision."""
    request, fine = attempt.request, attempt.request.slacks[0] < BEYOND_DOUBLES
    if fine and attempt.statement.objective and (proof := _first(attempt, PRECISE)):
        return proof
    slacks = tuple(each for each in request.slacks if each >= _DOUBLES_REACH)
    finding = _in_doubles(
        attempt.asking(Request(True, request.thorough and not fine, slacks or DEFAULT_SLACKS))
    )
    if request.thorough and fine and finding.witness is None:
        finding = settle(finding)
    if finding.optimum is None or request.accuracy >= _DOUBLES_REACH:
        return _noted(request, finding)
    if not fine and (better := _with_precise_optimum(attempt, finding)):
        return better
    if not slacks and finding.status is Status.PROVED:
        reason = f"a solution was found, but none was proved within a slack of {request.slacks[0]:g}"
        finding = replace(finding, status=Status.NUMERICAL, reason=reason)
    return replace(finding, notes=(_NOT_REACHED.format(request.tolerance or request.slacks[0]),))


def _with_precise_optimum(attempt: Attempt, finding: Finding) -> Finding | None:
    optimum = precise.optimum_precisely(attempt)
    return None if optimum is None else replace(finding, optimum=optimum, error=0.0)


def _with_doubt(request: Request, finding: Finding) -> Finding:
    if not _is_doubtful(request, finding):
        return finding
    note = f"{DOUBT}: the solver's residuals allow an error of about {finding.error:.1e} in it."
    return replace(finding, notes=(*finding.notes, note))


def _is_doubtful(request: Request, finding: Finding) -> bool:
    """Whether the optimum may be off by more than the tolerance, or without one the slack."""
    return finding.error > (request.tolerance or request.slacks[0]) * size_of(finding)


def size_of(finding: Finding) -> float:
    """What a share of the optimum is a share of: zero has no relative error."""
    size, unit = (
        abs(finding.optimum or 0.0),
        min(1.0, finding.attempt.scaled.cost.unit if finding.attempt else 1.0),
    )
    return size if size >= _LOOSE * unit else unit


def _noted(request: Request, finding: Finding) -> Finding:
    """`finding`, with a note if its proof gives up more than the tolerance."""
    if request.tolerance and finding.status is Status.PROVED and _is_loose(request, finding):
        return replace(finding, notes=(_NOT_REACHED.format(request.tolerance),))
    return finding


def _is_loose(request: Request, finding: Finding) -> bool:
    attempt = finding.attempt
    objective = attempt.statement.objective if attempt else None
    if attempt is None or objective is None or finding.witness is None or finding.optimum is None:
        return False
    gap = abs(float(objective.cost(finding.witness.scalars)) - finding.optimum)
    return gap > max(request.tolerance or _LOOSE, request.slacks[0]) * size_of(finding)


def _by_a_ray(attempt: Attempt) -> Finding | None:
    if not is_unbounded(attempt.statement, lambda each: _solution(each, attempt.engine, True)):
        return None
    reason = "a solution, and a direction in which it improves without limit, were checked exactly"
    return Finding(Status.UNBOUNDED, reason)


def _by_a_dual(attempt: Attempt, precisely: bool = False) -> Finding | None:
    if attempt.statement.is_sparse:  # its dual certificate would say nothing about the program
        return None
    functional = next(filter(None, map(rounded_dual, attempt.search.centres[:1])), None)
    functional = functional or dual_certificate(
        attempt.scaled, lambda each: _solution(each, attempt.engine, precisely)
    )
    reason = "a dual certificate, checked exactly, shows that there is no solution"
    return Finding(Status.INFEASIBLE, reason, functional=functional) if functional else None


def _by_a_precise_dual(attempt: Attempt) -> Finding | None:
    return _by_a_dual(attempt, True) if attempt.engine.automatic and is_affordable(attempt.scaled) else None


def _solution(statement: Statement, engine: Engine, precisely: bool) -> Witness | None:
    """A checked solution of `statement`, which has no objective."""
    finding = solve_statement(statement, engine, Request())
    if precisely and finding.attempt and finding.status is not Status.PROVED:
        finding = _first(finding.attempt, PRECISE) or finding
    return finding.witness if finding.status is Status.PROVED else None
