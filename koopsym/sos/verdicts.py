"""What follows a solve that proved too little: exact evidence for its claim, or a more precise solve."""

from collections.abc import Sequence
from dataclasses import replace

from koopsym.sos.algebra.terms import ONE
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.statement import Identity, Statement
from koopsym.sos.precise import route as precise
from koopsym.sos.prover import CHECKED, Finding, compile_statement, solve_statement
from koopsym.sos.refutation.duals import dual_certificate
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine
from koopsym.sos.status import Status

_LOOSE = 1e-5


def settle(statement: Statement, finding: Finding, engine: Engine, slacks: Sequence[float]) -> Finding:
    """`finding`, or a better one."""
    if finding.status is Status.INFEASIBLE or (finding.status is Status.PROVED and finding.optimum is None):
        return finding
    scaled = compile_statement(statement)
    if finding.status is Status.PROVED and not _is_loose(statement, finding, scaled, slacks[0]):
        return finding
    if finding.status is Status.NUMERICALLY_UNBOUNDED and _is_unbounded(statement, engine):
        reason = "a solution, and a direction in which it improves without limit, were checked exactly"
        return Finding(Status.UNBOUNDED, reason)
    doubtful = finding.status is Status.NUMERICALLY_INFEASIBLE
    if doubtful and (refuted := _refute(scaled, engine, False)):
        return refuted
    if proof := _prove_precisely(statement, scaled, engine, slacks[0]):
        return Finding(Status.PROVED, CHECKED, *proof)
    if finding.status is not Status.PROVED and engine.automatic and precise.is_affordable(scaled):
        return _refute(scaled, engine, True) or finding
    return finding


def _is_loose(statement: Statement, finding: Finding, scaled: ScaledForm, slack: float) -> bool:
    assert statement.objective and finding.witness and finding.optimum is not None
    gap = abs(float(statement.objective.cost(finding.witness.scalars)) - finding.optimum)
    if abs(finding.optimum) < _LOOSE * min(1.0, scaled.cost.unit):  # zero has no relative error
        return gap > max(_LOOSE, slack) * min(1.0, scaled.cost.unit)
    return gap > max(_LOOSE, slack) * abs(finding.optimum)


def _prove_precisely(
    statement: Statement, scaled: ScaledForm, engine: Engine, slack: float
) -> tuple[Witness, float | None] | None:
    if not (engine.automatic and precise.is_affordable(scaled)):
        return None
    engine.record(precise.NAME)
    return precise.prove_precisely(statement, scaled, slack)


def _solution(statement: Statement, engine: Engine, precisely: bool) -> Witness | None:
    """A checked solution of `statement`, which has no objective."""
    finding = solve_statement(statement, engine, True, (_LOOSE,))
    if finding.status is Status.PROVED:
        return finding.witness
    if precisely and finding.status is not Status.INFEASIBLE:
        proof = _prove_precisely(statement, compile_statement(statement), engine, _LOOSE)
        return proof[0] if proof else None
    return None


def _is_unbounded(statement: Statement, engine: Engine) -> bool:
    """Whether there is a solution, and a solution without the constants along which the cost falls."""
    if statement.objective is None or statement.objective.absolute:
        return False
    feasibility = replace(statement, objective=None, short=(False,) * len(statement.short))
    falling = Identity("the fall", {0: ONE}, {j: {0: c} for j, c in statement.objective.linear.items()})
    ray = replace(feasibility, identities=(*(replace(i, constant={}) for i in statement.identities), falling))
    return all(_solution(each, engine, True) for each in (ray, feasibility))


def _refute(scaled: ScaledForm, engine: Engine, precisely: bool) -> Finding | None:
    functional = dual_certificate(scaled, lambda alternative: _solution(alternative, engine, precisely))
    reason = "a dual certificate, checked exactly, shows that there is no solution"
    return Finding(Status.INFEASIBLE, reason, functional=functional) if functional else None
