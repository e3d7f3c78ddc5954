"""Sparse bases first, then fuller ones, and what a result in sparse bases says about the program."""

import logging
import math
from dataclasses import replace

from koopsym.errors import LimitError
from koopsym.polynomials import ring_of
from koopsym.sos.algebra.terms import as_poly, total_degree
from koopsym.sos.compile.restrictions import restrictions
from koopsym.sos.compile.scaling import variable_sizes
from koopsym.sos.compile.statement import Identity, Statement
from koopsym.sos.minimisers import CLOSE, LocalSearch, moments_of
from koopsym.sos.prover import size_of, solve_statement
from koopsym.sos.proving.attempt import Finding, Request
from koopsym.sos.solvers import Engine
from koopsym.sos.status import EXACT, Status

_UNDECIDED = (
    "no solution was found in sparse bases, which does not rule one out; "
    "the dense bases were not solved, and dense=True asks for them"
)
_RESTRICTED = "The optimum is that over sparse bases; dense=True asks for dense ones, which may do better."


def solve_in_turn(statement: Statement, engine: Engine, request: Request) -> Finding:
    """The first finding that fuller bases would not improve, or else the best."""
    findings: list[Finding] = []
    for each in restrictions(statement):
        try:
            finding = solve_statement(each, engine, request)
        except LimitError:
            if not findings:
                raise
            break
        if _is_final(each, finding, request):
            return finding
        findings.append(for_the_program(each, finding))
        logging.getLogger(__name__).debug("in these bases: %s", finding.status.value)
    return max(reversed(findings), key=lambda finding: _merit(statement, finding))


def for_the_program(restriction: Statement, finding: Finding) -> Finding:
    """A solution or a ray of a restriction is the program's too. Its optimum and its failure are not."""
    if not restriction.is_sparse:
        return finding
    if finding.status in (Status.INFEASIBLE, Status.NUMERICALLY_INFEASIBLE):
        return Finding(Status.UNKNOWN, _UNDECIDED)
    return finding if finding.optimum is None else replace(finding, notes=(*finding.notes, _RESTRICTED))


def _merit(statement: Statement, finding: Finding) -> tuple[bool, bool, float]:
    if finding.witness is None or statement.objective is None:
        return finding.status in EXACT, finding.witness is not None, -math.inf
    return finding.status in EXACT, True, -float(statement.objective.cost(finding.witness.scalars))


def _is_final(restriction: Statement, finding: Finding, request: Request) -> bool:
    if finding.status is not (Status.PROVED if request.exact else Status.NUMERICAL):
        return finding.status is Status.UNBOUNDED
    if restriction.objective is None or not restriction.is_sparse:
        return True
    allowed = (
        request.tolerance * size_of(finding)
        if request.tolerance
        else CLOSE * size_of(finding) + finding.error
    )
    return _shortfall(restriction, finding) <= allowed


def _loses_nothing(identity: Identity) -> bool:
    """A quadratic identity with constant multipliers is one sparse matrix, which splits over its cliques."""
    return identity.degree == 2 and all(
        max(map(total_degree, h), default=2) == 2 for h in identity.equalities
    )


def _shortfall(restriction: Statement, finding: Finding) -> float:
    """An estimate of how much better the optimum over the dense bases can be.

    Where the unknowns of an identity only shift it, as a bound does, evaluation at a point of its region can
    take the place of its dual solution, in any bases. The dual value changes by what the point leaves over.
    """
    assert finding.witness and finding.attempt and restriction.objective and finding.optimum is not None
    ring, duals, scalars = ring_of(restriction.variables), finding.attempt.duals(), finding.witness.scalars
    total = finding.optimum - float(restriction.objective.cost(scalars))  # what the proof gave up
    for number, identity in enumerate(restriction.identities):
        if identity.bases is None or _loses_nothing(identity):
            continue
        if (number, 0) not in duals or any(any(part) for part in identity.parts.values()):
            return math.inf
        above, on = (
            [as_poly(g, ring) for g in group] for group in (identity.inequalities, identity.equalities)
        )
        sizes = variable_sizes(replace(restriction, identities=(identity,)))
        search = LocalSearch(as_poly(identity.left_side(scalars), ring), above, on, sizes)
        ends = search.ends(moments_of(duals, number, restriction), scattered=False)
        total += abs(duals[number, 0]) * min((end.value for end in ends), default=math.inf)
    return total
