"""From a statement to a verdict: reduce, find an interior, optimise, step back inside, round, check."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from koopsym.sos.algebra.terms import ZERO
from koopsym.sos.compile.conics import optimum_conic
from koopsym.sos.compile.form import gram_form
from koopsym.sos.compile.pruning import Contradiction, prune
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.scaling import element_scales
from koopsym.sos.compile.statement import Statement
from koopsym.sos.interior.centre import is_inside
from koopsym.sos.interior.search import InteriorSearch, Point
from koopsym.sos.rounding.nearby import round_boundary, round_interior
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine
from koopsym.sos.solvers.conic import Answer, Outcome
from koopsym.sos.status import Status

CHECKED = "every constraint was checked in exact arithmetic"

_SPENT_ON_MARGIN = 0.7  # of the slack; the rest is for rounding
_ROOMY = 1e-3  # the least slack at which a solver can centre within the budget directly


@dataclass(frozen=True)
class Finding:
    """`optimum` is of the minimised objective. `functional` is a dual certificate, by equation."""

    status: Status
    reason: str
    witness: Witness | None = None
    optimum: float | None = None
    functional: dict[tuple[int, int], fmpq] | None = None


def compile_statement(statement: Statement) -> ScaledForm:
    """Everything up to the solver's input. Raises `Contradiction` if that alone shows infeasibility."""
    form = prune(gram_form(statement))
    return ScaledForm(form, element_scales(form))


def solve_statement(statement: Statement, engine: Engine, exact: bool, slacks: Sequence[float]) -> Finding:
    """Solve, and if `exact` look for a proof that gives up the first of `slacks` that is enough."""
    try:
        scaled = compile_statement(statement)
    except Contradiction as contradiction:
        return Finding(Status.INFEASIBLE, str(contradiction))
    while True:
        prover = _Prover(statement, engine)
        finding = prover.prove(scaled, slacks) if exact else prover.estimate(scaled)
        settled = finding.status is not Status.UNKNOWN and not (exact and finding.status is Status.NUMERICAL)
        if settled or not engine.become_careful():
            return finding
        logging.getLogger(__name__).info("solving again with the more accurate solver")


class _Prover:
    def __init__(self, statement: Statement, engine: Engine) -> None:
        self.statement, self.engine = statement, engine

    def estimate(self, scaled: ScaledForm) -> Finding:
        return self._unproved(*self._optimise(scaled, 1e-7), "no exact proof was asked for")

    def prove(self, scaled: ScaledForm, slacks: Sequence[float]) -> Finding:
        if (
            scaled.cost.absolute.any()
            and slacks[0] >= _ROOMY
            and (finding := self._on_support(scaled, slacks[0]))
        ):
            return finding
        if scaled.cost.linear.any() and (finding := self._with_margin(scaled, slacks[0])):
            return finding
        search = InteriorSearch(self.engine)
        inner = search.run(scaled)
        if inner is None:
            return self._without_interior(scaled, search, slacks[-1])
        if self.statement.objective is None:
            proof = self._first_proof(round_interior(inner, None, self.engine), None)
            return proof or self._numerical(inner, "it could not be rounded to an exact one")
        best, answer = self._optimise(inner.scaled, 1e-9 if slacks[0] < _ROOMY else 1e-7)
        if answer.outcome is Outcome.INFEASIBLE:  # the interior point says otherwise
            answer = replace(answer, outcome=Outcome.STALLED)
        if answer.usable:
            optimum = best.scaled.cost.at(best.x)
            for slack in slacks:
                allowance = _allowance(best, slack)
                for point in self._near(best, inner, slack):
                    if proof := self._round(point, optimum, allowance):
                        return proof
        return self._unproved(best, answer, "no exact one was found within the slack")

    def _on_support(self, scaled: ScaledForm, slack: float) -> Finding | None:
        """The short cut for an l1 objective: with the optimum's zeros fixed, little is left to solve."""
        best, answer = self._optimise(scaled, 1e-7)
        if answer.outcome is not Outcome.SOLVED:
            return None
        optimum, allowance = scaled.cost.at(best.x), _allowance(best, slack)
        for sparse in _sparse_forms(best):
            point = InteriorSearch(self.engine, optimum + _SPENT_ON_MARGIN * allowance).run(sparse, 0)
            if point and (proof := self._round(point, optimum, allowance)):
                return proof
        return None

    def _with_margin(self, scaled: ScaledForm, slack: float) -> Finding | None:
        """The short cut for a linear objective: optimise again, spending part of the slack on a margin."""
        lifted = optimum_conic(scaled)
        answer = self.engine.solve(lifted.conic, 1e-9)
        if answer.outcome is not Outcome.SOLVED or not scaled.sizes:
            return None
        best = Point(scaled, lifted.lift @ answer.x)
        diagonal = scaled.identity * np.abs(best.x)
        margin = diagonal + scaled.identity * 1e-2 * diagonal.sum() / scaled.identity.sum()
        price = scaled.cost.unit * float(np.abs(lifted.lift @ answer.reduced) @ margin)
        allowance = _allowance(best, slack)
        margin *= _SPENT_ON_MARGIN * allowance / max(price, 10 * allowance)
        tightened = replace(lifted.conic, target=lifted.conic.target - scaled.matrix @ margin)
        answer = self.engine.solve(tightened, 1e-10, answer)
        x = scaled.project(lifted.lift @ answer.x + margin) if answer.usable else None
        if x is None or not is_inside(scaled, x):
            return None
        return self._round(Point(scaled, x), scaled.cost.at(best.x), allowance)

    def _round(self, point: Point, optimum: float, allowance: float) -> Finding | None:
        return self._first_proof(round_interior(point, optimum + allowance, self.engine), optimum)

    def _without_interior(self, scaled: ScaledForm, search: InteriorSearch, slack: float) -> Finding:
        first = search.centres[0] if search.centres else None
        if first and first.infeasible:
            reason = "the solver finds no solution; this is numerical evidence, not a proof"
            return Finding(Status.NUMERICALLY_INFEASIBLE, reason)
        best, answer = self._optimise(scaled, 1e-8)
        why = "its Gram matrices are singular or nearly so, and no rational solution was found"
        if self.statement.objective is None:
            for point in search.boundary_points():
                if proof := self._first_proof(round_boundary(point), None):
                    return proof
        elif answer.usable:
            optimum, cost = scaled.cost.at(best.x), self.statement.objective.cost
            cap = optimum + _allowance(best, slack)
            affordable = (witness for witness in round_boundary(best) if float(cost(witness.scalars)) <= cap)
            if proof := self._first_proof(affordable, optimum):
                return proof
        return self._unproved(best, answer, why)

    def _optimise(self, scaled: ScaledForm, tolerance: float) -> tuple[Point, Answer]:
        lifted = optimum_conic(scaled)
        answer = self.engine.solve(lifted.conic, tolerance)
        return Point(scaled, lifted.lift @ answer.x), answer

    def _near(self, best: Point, inner: Point, slack: float) -> Iterator[Point]:
        """Interior points within the slack of the optimum `best`, the most desirable first."""
        scaled, optimum = best.scaled, best.scaled.cost.at(best.x)
        budget = optimum + _SPENT_ON_MARGIN * _allowance(best, slack)
        for sparse in _sparse_forms(best):
            if point := InteriorSearch(self.engine, budget).run(sparse, 0):
                yield point
        if slack < _ROOMY:
            yield from _blend(best, inner, budget)
        roomy = optimum + _SPENT_ON_MARGIN * _allowance(best, max(slack, _ROOMY))
        if point := InteriorSearch(self.engine, roomy).run(scaled, 0):
            if slack < _ROOMY:
                yield from _blend(best, point, budget)
            else:
                for sparse in _sparse_forms(point, (1e-2, 1e-3, 1e-4)):
                    if sparser := InteriorSearch(self.engine, budget).run(sparse, 0):
                        yield sparser
                yield point
        if slack >= _ROOMY:
            yield from _blend(best, inner, budget)

    def _first_proof(self, candidates: Iterable[Witness], optimum: float | None) -> Finding | None:
        for witness in candidates:
            if witness.proves(self.statement):
                return Finding(Status.PROVED, CHECKED, witness, optimum)
        return None

    def _unproved(self, point: Point, answer: Answer, why: str) -> Finding:
        if answer.usable:
            return self._numerical(point, why)
        evidence = "this is numerical evidence, not a proof"
        if answer.outcome is Outcome.INFEASIBLE:
            return Finding(Status.NUMERICALLY_INFEASIBLE, f"the solver finds no solution; {evidence}")
        if answer.outcome is Outcome.UNBOUNDED:
            return Finding(Status.NUMERICALLY_UNBOUNDED, f"the solver finds no optimum; {evidence}")
        return Finding(Status.UNKNOWN, f"the solver stopped without an answer ({answer.detail})")

    def _numerical(self, point: Point, why: str) -> Finding:
        scaled = point.scaled
        values = dict(zip(scaled.unknowns, (point.x * scaled.units).tolist(), strict=True))
        optimum = scaled.cost.at(point.x) if self.statement.objective else None
        reason = f"the solver found a solution to its tolerance, which proves nothing: {why}"
        return Finding(Status.NUMERICAL, reason, Witness(scaled.form, values), optimum)


def _allowance(best: Point, slack: float) -> float:
    """`slack` times the optimum; or, if that is zero to the solver's accuracy, times the objective's unit."""
    cost = best.scaled.cost
    size = abs(cost.at(best.x))
    return slack * (size if size > 1e-7 * cost.unit else cost.unit)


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


def _blend(best: Point, inner: Point, budget: float) -> Iterator[Point]:
    """The point on the way from `best` to `inner` that spends the budget, if it is inside."""
    scaled = best.scaled
    if inner.scaled.form is scaled.form:
        start, end = scaled.project(best.x), inner.x * inner.scaled.units / scaled.units
        low, high = scaled.cost.at(start), scaled.cost.at(end)
        x = end if high <= budget else start + max(budget - low, 0) / (high - low) * (end - start)
        if is_inside(scaled, x):
            yield Point(scaled, x)
