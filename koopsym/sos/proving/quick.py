"""Strategies in double precision. Each looks for a point with definite Gram matrices, and rounds it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopsym.sos.algebra.terms import ZERO
from koopsym.sos.compile.pruning import Contradiction, prune
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.centre import is_inside
from koopsym.sos.interior.search import InteriorSearch, Point
from koopsym.sos.proving.attempt import ROOMY, Attempt, Finding, Optimum
from koopsym.sos.rounding.nearby import round_boundary, round_interior
from koopsym.sos.solvers.conic import Outcome

_SPENT_ON_MARGIN = 0.7  # of the slack; the rest is for rounding
_THIN = 1e-4


def from_the_centre(attempt: Attempt) -> Finding | None:
    """Without an objective: round the most interior solution."""
    if attempt.statement.objective is not None or attempt.inner is None:
        return None
    return attempt.proof(round_interior(attempt.inner, None, attempt.engine))


def on_the_support(attempt: Attempt) -> Finding | None:
    """For an l1 objective: with the optimum's zeros fixed, little is left to solve."""
    slack = attempt.request.slacks[0]
    if not attempt.scaled.cost.absolute.any() or slack < ROOMY:
        return None
    best = attempt.optimum
    if best.answer.outcome is not Outcome.SOLVED:
        return None
    return _round(attempt, _centres(attempt, _sparse_forms(best), _budget(best, slack)), best, slack)


def by_giving_way(attempt: Attempt) -> Finding | None:
    """For a bound, the only unknown: to loosen it often makes the optimum's own matrices definite."""
    scaled, slack = attempt.scaled, attempt.request.slacks[0]
    if len(attempt.statement.short) > 1 or not scaled.cost.linear.any() or slack >= ROOMY:
        return None
    best, linear = attempt.optimum, scaled.cost.linear
    if best.answer.outcome is not Outcome.SOLVED:
        return None
    step = (_budget(best, slack) - best.value) / scaled.cost.unit * linear / (linear @ linear)
    return _round(attempt, _inside(scaled, best.x + step), best, slack)


def with_a_margin(attempt: Attempt) -> Finding | None:
    """For a linear objective: optimise again, spending part of the slack on a margin."""
    scaled, slack = attempt.scaled, attempt.request.slacks[0]
    if not scaled.cost.linear.any() or not scaled.sizes:
        return None
    best = attempt.optimum
    if best.answer.outcome is not Outcome.SOLVED:
        return None
    conic, lift, allowance = best.lifted.conic, best.lifted.lift, best.allowance(slack)
    diagonal = scaled.identity * np.abs(best.x)
    margin = diagonal + scaled.identity * 1e-2 * diagonal.sum() / scaled.identity.sum()
    price = scaled.cost.unit * float(np.abs(lift @ best.answer.reduced) @ margin)
    margin *= _SPENT_ON_MARGIN * allowance / max(price, 10 * allowance)
    tightened = replace(conic, target=conic.target - scaled.matrix @ margin)
    answer = attempt.engine.solve(tightened, min(1e-10, slack / 100), best.answer)
    return _round(attempt, _inside(scaled, lift @ answer.x + margin), best, slack) if answer.usable else None


def back_from_the_optimum(attempt: Attempt) -> Finding | None:
    """For any objective: step back from the optimum into the interior, by the least slack that is enough."""
    if attempt.statement.objective is None or attempt.inner is None or not attempt.best.answer.usable:
        return None
    best, inner = attempt.best, attempt.inner
    proofs = (_round(attempt, _near(attempt, best, inner, s), best, s) for s in attempt.request.slacks)
    return next(filter(None, proofs), None)


def on_the_boundary(attempt: Attempt) -> Finding | None:
    """Where no face has an interior: look for a singular solution with simple entries."""
    if attempt.inner is not None or attempt.seems_infeasible:
        return None
    objective = attempt.statement.objective
    if objective is None:
        return attempt.proof(w for point in attempt.search.boundary_points() for w in round_boundary(point))
    best = attempt.optimum
    if not best.answer.usable:
        return None
    cap = best.value + best.allowance(attempt.request.slacks[-1])
    affordable = (w for w in round_boundary(best) if float(objective.cost(w.scalars)) <= cap)
    return attempt.proof(affordable, best)


def beside_the_answer(attempt: Attempt) -> Finding | None:
    """For an answer from elsewhere: keep its values, but for the least step towards the centre."""
    best, objective = attempt.optimum, attempt.statement.objective

    def points(slack: float) -> Iterator[Point]:
        yield from _inside(best.scaled, best.x)
        if attempt.inner is not None:
            yield from _blend(best, attempt.inner, _budget(best, slack), 1.0 if objective else slack)

    for slack in attempt.request.slacks:
        cap = best.value + best.allowance(slack)
        if proof := attempt.proof(
            (w for p in points(slack) for w in round_interior(p, cap, None, slack)), best
        ):
            return proof
    return None


def _round(attempt: Attempt, points: Iterator[Point], best: Optimum, slack: float) -> Finding | None:
    cap = best.value + best.allowance(slack)
    engine = attempt.engine if slack >= ROOMY else None  # in less room, more solves shorten nothing
    return attempt.proof((w for p in points for w in round_interior(p, cap, engine)), best)


def _budget(best: Optimum, slack: float) -> float:
    return best.value + _SPENT_ON_MARGIN * best.allowance(slack)


def _near(attempt: Attempt, best: Optimum, inner: Point, slack: float) -> Iterator[Point]:
    """Interior points within the slack of the optimum `best`, the most desirable first."""
    budget = _budget(best, slack)
    yield from _centres(attempt, _sparse_forms(best), budget)
    roomy = attempt.centres_within(_budget(best, max(slack, ROOMY)))
    if slack < ROOMY:
        yield from _blend(best, inner, budget)
        # Among many matrices the margin within so small a budget is too thin for a solver to see.
        is_thin = attempt.statement.is_sparse and slack < _THIN and slack != attempt.request.slacks[-1]
        for point in () if is_thin else roomy:
            yield from _blend(best, point, budget)
        return
    for point in roomy:
        yield from _centres(attempt, _sparse_forms(point, (1e-2, 1e-3, 1e-4)), budget)
        yield point
    yield from _blend(best, inner, budget)


def _centres(attempt: Attempt, forms: Iterator[ScaledForm], budget: float) -> Iterator[Point]:
    return filter(None, (InteriorSearch(attempt.engine, budget).run(form, 0) for form in forms))


def _sparse_forms(point: Point, shares: Sequence[float] = (1e-3, 1e-6)) -> Iterator[ScaledForm]:
    """Forms in which the scalars with less than each of `shares` of an l1 objective are zero."""
    scaled = point.scaled
    spent = scaled.cost.absolute * np.abs(point.x)
    earlier: list[int] = []
    for share in shares:
        small = (scaled.cost.absolute > 0) & (spent <= max(share * spent.sum(), 1e-8))
        zeros = [scaled.unknowns[column] for column in np.flatnonzero(small)]
        if zeros and zeros != earlier:
            earlier = zeros
            with suppress(Contradiction):
                yield ScaledForm(prune(scaled.form, fixed=dict.fromkeys(zeros, ZERO)), scaled.scales)


def _blend(best: Point, inner: Point, budget: float, most: float = 1.0) -> Iterator[Point]:
    """The point, at `most` of the way from `best` to `inner`, that spends the budget, if it is inside."""
    scaled = best.scaled
    if inner.scaled.form is scaled.form:
        start, end = scaled.project(best.x), inner.x * inner.scaled.units / scaled.units
        low, high = scaled.cost.at(start), scaled.cost.at(end)
        share = 1.0 if high <= budget else max(budget - low, 0) / (high - low)
        yield from _inside(scaled, start + min(share, most) * (end - start))


def _inside(scaled: ScaledForm, x: np.ndarray) -> Iterator[Point]:
    x = scaled.project(x)
    if is_inside(scaled, x):
        yield Point(scaled, x)
