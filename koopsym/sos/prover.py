"""From a problem to a verdict: reduce, find an interior, optimise, step back inside, round, check."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from koopsym.sos.centre import Centre, is_inside
from koopsym.sos.form import gram_form
from koopsym.sos.interior import InteriorSearch, Point
from koopsym.sos.numeric import Numeric
from koopsym.sos.posing import pose_optimum
from koopsym.sos.problem import Problem
from koopsym.sos.pruning import Contradiction, prune
from koopsym.sos.rounding import round_boundary, round_interior
from koopsym.sos.scaling import element_scales
from koopsym.sos.solvers import Engine
from koopsym.sos.solvers.conic import Answer, Outcome
from koopsym.sos.status import Status
from koopsym.sos.terms import ZERO
from koopsym.sos.witness import Witness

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
    centre: Centre | None = None
    functional: dict[tuple[int, int], fmpq] | None = None


def compile_problem(problem: Problem) -> Numeric:
    """Everything up to the solver's input. Raises `Contradiction` if that alone shows infeasibility."""
    form = prune(gram_form(problem))
    return Numeric(form, element_scales(form))


def solve_problem(problem: Problem, engine: Engine, exact: bool, slacks: Sequence[float]) -> Finding:
    """Solve, and if `exact` look for a proof that gives up the first of `slacks` that is enough."""
    try:
        numeric = compile_problem(problem)
    except Contradiction as contradiction:
        return Finding(Status.INFEASIBLE, str(contradiction))
    while True:
        prover = _Prover(problem, engine)
        finding = prover.prove(numeric, slacks) if exact else prover.estimate(numeric)
        settled = finding.status is not Status.UNKNOWN and not (exact and finding.status is Status.NUMERICAL)
        if settled or not engine.become_careful():
            return finding
        logging.getLogger(__name__).info("solving again with the more accurate solver")


class _Prover:
    def __init__(self, problem: Problem, engine: Engine) -> None:
        self.problem, self.engine = problem, engine

    def estimate(self, numeric: Numeric) -> Finding:
        return self._unproved(*self._optimise(numeric, 1e-7), "no exact proof was asked for")

    def prove(self, numeric: Numeric, slacks: Sequence[float]) -> Finding:
        if (
            numeric.cost.absolute.any()
            and slacks[0] >= _ROOMY
            and (finding := self._on_support(numeric, slacks[0]))
        ):
            return finding
        if numeric.cost.linear.any() and (finding := self._with_margin(numeric, slacks[0])):
            return finding
        search = InteriorSearch(self.engine)
        inner = search.run(numeric)
        if inner is None:
            return self._without_interior(numeric, search, slacks[-1])
        if self.problem.objective is None:
            proof = self._first_proof(round_interior(inner, None, self.engine), None)
            return proof or self._numerical(inner, "it could not be rounded to an exact one")
        best, answer = self._optimise(inner.numeric, 1e-9 if slacks[0] < _ROOMY else 1e-7)
        if answer.outcome is Outcome.INFEASIBLE:  # the interior point says otherwise
            answer = replace(answer, outcome=Outcome.STALLED)
        if answer.usable:
            optimum = best.numeric.cost.at(best.x)
            for slack in slacks:
                allowance = _allowance(best, slack)
                for point in self._near(best, inner, slack):
                    if proof := self._round(point, optimum, allowance):
                        return proof
        return self._unproved(best, answer, "no exact one was found within the slack")

    def _on_support(self, numeric: Numeric, slack: float) -> Finding | None:
        """The short cut for an l1 objective: with the optimum's zeros fixed, little is left to solve."""
        best, answer = self._optimise(numeric, 1e-7)
        if answer.outcome is not Outcome.SOLVED:
            return None
        optimum, allowance = numeric.cost.at(best.x), _allowance(best, slack)
        for sparse in _sparse_forms(best):
            point = InteriorSearch(self.engine, optimum + _SPENT_ON_MARGIN * allowance).run(sparse, 0)
            if point and (proof := self._round(point, optimum, allowance)):
                return proof
        return None

    def _with_margin(self, numeric: Numeric, slack: float) -> Finding | None:
        """The short cut for a linear objective: optimise again, spending part of the slack on a margin."""
        posed = pose_optimum(numeric)
        answer = self.engine.solve(posed.conic, 1e-9)
        if answer.outcome is not Outcome.SOLVED or not numeric.sizes:
            return None
        best = Point(numeric, posed.lift @ answer.x)
        diagonal = numeric.identity * np.abs(best.x)
        margin = diagonal + numeric.identity * 1e-2 * diagonal.sum() / numeric.identity.sum()
        price = numeric.cost.unit * float(np.abs(posed.lift @ answer.reduced) @ margin)
        allowance = _allowance(best, slack)
        margin *= _SPENT_ON_MARGIN * allowance / max(price, 10 * allowance)
        tightened = replace(posed.conic, target=posed.conic.target - numeric.matrix @ margin)
        answer = self.engine.solve(tightened, 1e-10, answer)
        x = numeric.project(posed.lift @ answer.x + margin) if answer.usable else None
        if x is None or not is_inside(numeric, x):
            return None
        return self._round(Point(numeric, x), numeric.cost.at(best.x), allowance)

    def _round(self, point: Point, optimum: float, allowance: float) -> Finding | None:
        return self._first_proof(round_interior(point, optimum + allowance, self.engine), optimum)

    def _without_interior(self, numeric: Numeric, search: InteriorSearch, slack: float) -> Finding:
        first = search.centres[0] if search.centres else None
        if first and first.infeasible:
            reason = "the solver finds no solution; this is numerical evidence, not a proof"
            return Finding(Status.NUMERICALLY_INFEASIBLE, reason, centre=first)
        best, answer = self._optimise(numeric, 1e-8)
        why = "its Gram matrices are singular or nearly so, and no rational solution was found"
        if self.problem.objective is None:
            for point in search.boundary_points():
                if proof := self._first_proof(round_boundary(point), None):
                    return proof
        elif answer.usable:
            optimum, cost = numeric.cost.at(best.x), self.problem.objective.cost
            cap = optimum + _allowance(best, slack)
            affordable = (witness for witness in round_boundary(best) if float(cost(witness.scalars)) <= cap)
            if proof := self._first_proof(affordable, optimum):
                return proof
        return replace(self._unproved(best, answer, why), centre=first)

    def _optimise(self, numeric: Numeric, tolerance: float) -> tuple[Point, Answer]:
        posed = pose_optimum(numeric)
        answer = self.engine.solve(posed.conic, tolerance)
        return Point(numeric, posed.lift @ answer.x), answer

    def _near(self, best: Point, inner: Point, slack: float) -> Iterator[Point]:
        """Interior points within the slack of the optimum `best`, the most desirable first."""
        numeric, optimum = best.numeric, best.numeric.cost.at(best.x)
        budget = optimum + _SPENT_ON_MARGIN * _allowance(best, slack)
        for sparse in _sparse_forms(best):
            if point := InteriorSearch(self.engine, budget).run(sparse, 0):
                yield point
        if slack < _ROOMY:
            yield from _blend(best, inner, budget)
        roomy = optimum + _SPENT_ON_MARGIN * _allowance(best, max(slack, _ROOMY))
        if point := InteriorSearch(self.engine, roomy).run(numeric, 0):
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
            if witness.proves(self.problem):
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
        numeric = point.numeric
        values = dict(zip(numeric.unknowns, (point.x * numeric.units).tolist(), strict=True))
        optimum = numeric.cost.at(point.x) if self.problem.objective else None
        reason = f"the solver found a solution to its tolerance, which proves nothing: {why}"
        return Finding(Status.NUMERICAL, reason, Witness(numeric.form, values), optimum)


def _allowance(best: Point, slack: float) -> float:
    """`slack` times the optimum; or, if that is zero to the solver's accuracy, times the objective's unit."""
    cost = best.numeric.cost
    size = abs(cost.at(best.x))
    return slack * (size if size > 1e-7 * cost.unit else cost.unit)


def _sparse_forms(point: Point, shares: Sequence[float] = (1e-3, 1e-6)) -> Iterator[Numeric]:
    """Forms in which the scalars with less than each of `shares` of an l1 objective are zero."""
    numeric = point.numeric
    spent = numeric.cost.absolute * np.abs(point.x)
    earlier: list[int] = []
    for share in shares:
        small = (numeric.cost.absolute > 0) & (spent <= max(share * spent.sum(), 1e-8))
        zeros = [numeric.unknowns[column] for column in np.flatnonzero(small)]
        if zeros and zeros != earlier:
            earlier = zeros
            with suppress(Contradiction):
                yield Numeric(prune(numeric.form, fixed=dict.fromkeys(zeros, ZERO)), numeric.scales)


def _blend(best: Point, inner: Point, budget: float) -> Iterator[Point]:
    """The point on the way from `best` to `inner` that spends the budget, if it is inside."""
    numeric = best.numeric
    if inner.numeric.form is numeric.form:
        start, end = numeric.project(best.x), inner.x * inner.numeric.units / numeric.units
        low, high = numeric.cost.at(start), numeric.cost.at(end)
        x = end if high <= budget else start + max(budget - low, 0) / (high - low) * (end - start)
        if is_inside(numeric, x):
            yield Point(numeric, x)
