"""What follows a solve that proved too little: exact evidence for its claim, or a more precise solve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq

from koopsym.sos import precise
from koopsym.sos.numeric import Numeric
from koopsym.sos.problem import Identity, Problem
from koopsym.sos.prover import CHECKED, Finding, compile_problem, solve_problem
from koopsym.sos.solvers import Engine
from koopsym.sos.status import Status
from koopsym.sos.terms import ONE, ZERO, Terms, exact
from koopsym.sos.witness import Witness

_LOOSE = 1e-5


def settle(problem: Problem, finding: Finding, engine: Engine, slacks: Sequence[float]) -> Finding:
    """`finding`, or a better one."""
    if finding.status is Status.INFEASIBLE or (finding.status is Status.PROVED and finding.optimum is None):
        return finding
    numeric = compile_problem(problem)
    if finding.status is Status.PROVED and not _is_loose(problem, finding, numeric, slacks[0]):
        return finding
    if finding.status is Status.NUMERICALLY_UNBOUNDED and _is_unbounded(problem, engine):
        reason = "a solution, and a direction in which it improves without limit, were checked exactly"
        return Finding(Status.UNBOUNDED, reason)
    doubtful = finding.status is Status.NUMERICALLY_INFEASIBLE
    if doubtful and (refuted := _refute(numeric, engine, False)):
        return refuted
    if proof := _prove_precisely(problem, numeric, engine, slacks[0]):
        return Finding(Status.PROVED, CHECKED, *proof)
    if finding.status is not Status.PROVED and engine.automatic and precise.is_affordable(numeric):
        return _refute(numeric, engine, True) or finding
    return finding


def _is_loose(problem: Problem, finding: Finding, numeric: Numeric, slack: float) -> bool:
    assert problem.objective and finding.witness and finding.optimum is not None
    gap = abs(float(problem.objective.cost(finding.witness.scalars)) - finding.optimum)
    if abs(finding.optimum) < _LOOSE * min(1.0, numeric.cost.unit):  # zero has no relative error
        return gap > max(_LOOSE, slack) * min(1.0, numeric.cost.unit)
    return gap > max(_LOOSE, slack) * abs(finding.optimum)


def _prove_precisely(
    problem: Problem, numeric: Numeric, engine: Engine, slack: float
) -> tuple[Witness, float | None] | None:
    if not (engine.automatic and precise.is_affordable(numeric)):
        return None
    engine.record(precise.NAME)
    return precise.prove_precisely(problem, numeric, slack)


def _solution(problem: Problem, engine: Engine, precisely: bool) -> Witness | None:
    """A checked solution of `problem`, which has no objective."""
    finding = solve_problem(problem, engine, True, (_LOOSE,))
    if finding.status is Status.PROVED:
        return finding.witness
    if precisely and finding.status is not Status.INFEASIBLE:
        proof = _prove_precisely(problem, compile_problem(problem), engine, _LOOSE)
        return proof[0] if proof else None
    return None


def _is_unbounded(problem: Problem, engine: Engine) -> bool:
    """Whether there is a solution, and a solution without the constants along which the cost falls."""
    if problem.objective is None or problem.objective.absolute:
        return False
    feasibility = replace(problem, objective=None, short=(False,) * len(problem.short))
    falling = Identity("the fall", {0: ONE}, {j: {0: c} for j, c in problem.objective.linear.items()})
    ray = replace(feasibility, identities=(*(replace(i, constant={}) for i in problem.identities), falling))
    return all(_solution(each, engine, True) for each in (ray, feasibility))


def _refute(numeric: Numeric, engine: Engine, precisely: bool) -> Finding | None:
    """Farkas's alternative, posed as a program of its own and proved like any other.

    It asks for a combination of the equations that has no scalars, that is nonnegative on all semidefinite
    Gram matrices, and whose right side is -1.
    """
    form = numeric.form
    scales, row_units = (
        [exact(2.0 ** round(v)) for v in np.log2(u)] for u in (numeric.scales, numeric.row_units)
    )
    places = {a: (n, 1 << 8 * i) for n, block in enumerate(form.blocks) for i, a in enumerate(block.members)}
    quadratics: list[dict[int, Terms]] = [{} for _ in form.blocks]
    scalars: dict[int, dict[int, Terms]] = {}
    right: dict[int, Terms] = {}
    for index, (row, unit) in enumerate(zip(form.rows, row_units, strict=True)):
        for (a, b), value in row.gram.items():
            terms = quadratics[places[a][0]].setdefault(index, {})
            terms[places[a][1] + places[b][1]] = value * scales[a] * scales[b] / unit
        for scalar, value in row.free.items():
            scalars.setdefault(scalar, {})[index] = {0: value / unit}
        if row.target:
            right[index] = {0: row.target / unit}
    identities = [Identity("a moment matrix", {}, parts, 2) for parts in quadratics]
    identities += [Identity("a scalar", {}, parts) for parts in scalars.values()]
    identities.append(Identity("the right side", {0: ONE}, right))
    variables = sp.symbols(f"u:{max(numeric.sizes, default=1)}")
    witness = _solution(
        Problem(variables, tuple(identities), (False,) * len(form.rows), None), engine, precisely
    )
    if witness is None:
        return None
    functional: dict[tuple[int, int], fmpq] = {
        (row.identity, row.monomial): witness.scalars.get(index, ZERO) / unit
        for index, (row, unit) in enumerate(zip(form.rows, row_units, strict=True))
    }
    reason = "a dual certificate, checked exactly, shows that there is no solution"
    return Finding(Status.INFEASIBLE, reason, functional=functional)
