"""Strategies in multiple precision. Each finds the optimum and an interior point, and steps between them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopsym.sos.algebra.terms import ZERO, exact
from koopsym.sos.compile import compile_statement
from koopsym.sos.compile.pruning import Contradiction
from koopsym.sos.compile.statement import Statement
from koopsym.sos.interior.newton import is_refinable, refined_optimum
from koopsym.sos.precise.route import follow_path, is_affordable
from koopsym.sos.proving.attempt import BEYOND_DOUBLES, Attempt, Finding
from koopsym.sos.rounding.segment import Segment

NAME = "multiprecision"

Finder = Callable[[Attempt], Segment | None]


def by_refinement(attempt: Attempt) -> Finding | None:
    """Refine the solver's optimum by Newton's method."""
    return _prove(attempt, _refine) if attempt.statement.objective else None


def by_path_following(attempt: Attempt) -> Finding | None:
    """Solve again from the start. This needs no strict complementarity, and sees the thinnest interior."""
    asked = attempt.request.tolerance or attempt.request.accuracy < BEYOND_DOUBLES
    return _prove(attempt, _follow) if attempt.engine.automatic or asked else None


def optimum_precisely(attempt: Attempt) -> float | None:
    """The optimum alone, to the request's accuracy."""
    linear = _on(attempt, attempt.statement.with_linear_objective())
    segment = _refine(linear) or _follow(linear)
    return None if segment is None else segment.optimum


def _refine(attempt: Attempt) -> Segment | None:
    if not is_refinable(attempt.scaled) or attempt.inner is None or not attempt.best.answer.usable:
        return None
    best, inner = attempt.best, attempt.inner
    values = refined_optimum(best.scaled, best.x, best.answer.dual, attempt.request.accuracy)
    if values is None:
        return None
    attempt.engine.record(NAME)
    floats = np.multiply(inner.x, inner.scaled.units).tolist()
    inside = dict(zip(inner.scaled.unknowns, map(exact, floats), strict=True))
    form = best.scaled.form
    return Segment(form, inside | form.fixed, values | form.fixed, min(1.0, best.scaled.cost.unit))


def _follow(attempt: Attempt) -> Segment | None:
    if not is_affordable(attempt.scaled):
        return None
    attempt.engine.record(NAME)
    return follow_path(attempt.scaled, attempt.request.accuracy)


def _prove(attempt: Attempt, find: Finder) -> Finding | None:
    statement, slack = attempt.statement, attempt.request.slacks[0]
    segment = find(_on(attempt, statement.with_linear_objective()))
    if segment is None:
        return None
    # The step inside would give every term of an l1 objective a tiny coefficient, unless its zeros are fixed.
    weights = statement.objective.absolute if statement.objective else {}
    negligible = 1e-3 * slack * abs(segment.optimum or segment.floor)
    zeros = {
        j for j, weight in weights.items() if float(weight * abs(segment.best.get(j, ZERO))) < negligible
    }
    with suppress(Contradiction):
        sparse = find(_on(attempt, statement.without(zeros).with_linear_objective())) if zeros else None
        close = sparse and float(sparse.least_cost - segment.least_cost) < 100 * negligible
        if sparse and close and (proof := attempt.proof(sparse.roundings(0.9 * slack), segment.optimum)):
            return proof
    return attempt.proof(segment.roundings(slack), segment.optimum)


def _on(attempt: Attempt, statement: Statement) -> Attempt:
    if statement is attempt.statement:
        return attempt
    request = replace(attempt.request, tolerance=attempt.request.accuracy)
    return Attempt(statement, compile_statement(statement), attempt.engine, request)
