"""When to leave the central path, and what the best point on it shows."""

from typing import NamedTuple

import numpy as np

from koopsym.sos.solvers.conic import ROUGH, Answer, Conic, Outcome
from koopsym.sos.solvers.log import Log
from koopsym.sos.solvers.schur.equations import Equations
from koopsym.sos.solvers.schur.path import Iterate, iterates

_PATIENCE = 5  # steps in a row that improve nothing, near the end
_RAY = 1e-8


class _Distances(NamedTuple):
    """How far a point is from showing each outcome, in relative terms."""

    optimal: float
    infeasible: float
    unbounded: float


def best_answer(problem: Conic, tolerance: float, max_steps: int, log: Log | None) -> Answer:
    equations = Equations(problem)
    if log:
        log.write(f"schur: {len(problem.target)} equations, Gram sizes {list(problem.sizes)}\n")
    if equations.inconsistent:
        return Answer.empty(problem, Outcome.INFEASIBLE, "the equations contradict each other")
    least, idle = _Distances(np.inf, np.inf, np.inf), 0
    for steps, point in enumerate(iterates(equations, tolerance)):
        now = _distances(equations, point)
        if log:
            value = equations.cost @ point.x / point.tau + equations.offset
            log.write(
                f"{steps:3}  cost {value:+.9e}  error {now.optimal:.1e}  κ/τ {point.kappa / point.tau:.1e}\n"
            )
        if not steps or now.optimal < least.optimal:
            best = point
        # Far from every outcome, relative errors can stand still while the gap closes.
        idle = 0 if min(least) > ROUGH or np.less(now, np.multiply(0.9, least)).any() else idle + 1
        least = _Distances(*np.fmin(least, now))
        if least.optimal < tolerance or min(least[1:]) < _RAY or idle > _PATIENCE or steps == max_steps:
            break
    outcome = _outcome(least, tolerance)
    if equations.unbounded and outcome in (Outcome.SOLVED, Outcome.INACCURATE):
        outcome = Outcome.UNBOUNDED
    detail = f"{outcome.value} after {steps} steps"
    if log:
        log.write(detail + "\n")
    if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return Answer.empty(problem, outcome, detail)
    x, dual, reduced = equations.restore(best.x / best.tau, best.y / best.tau, best.z / best.tau)
    return Answer(outcome, detail, x, dual, reduced, cut_short=steps == max_steps)


def _outcome(least: _Distances, tolerance: float) -> Outcome:
    if least.optimal < tolerance:
        return Outcome.SOLVED
    if not min(least) < ROUGH:
        return Outcome.STALLED
    return (Outcome.INACCURATE, Outcome.INFEASIBLE, Outcome.UNBOUNDED)[int(np.argmin(least))]


def _distances(equations: Equations, at: Iterate) -> _Distances:
    made, spent = equations.apply(at.x), equations.combine(at.y) + at.z
    upper, lower = equations.cost @ at.x, equations.target @ at.y
    target, cost = max(1.0, _size(equations.target)), max(1.0, _size(equations.cost))
    primal = _size(made - at.tau * equations.target) / max(at.tau * target, _size(at.x))
    dual = _size(spent - at.tau * equations.cost) / max(at.tau * cost, _size(at.z))
    gap = max(abs(upper - lower), at.x @ at.z / at.tau) / max(at.tau, abs(upper + at.tau * equations.offset))
    diverging = at.kappa > at.tau
    return _Distances(
        float(np.max([primal, dual, gap])),
        _size(spent) * target / lower if diverging and lower > 0 else np.inf,
        _size(made) * cost / -upper if diverging and upper < 0 else np.inf,
    )


def _size(vector: np.ndarray) -> float:
    return float(np.abs(vector).max(initial=0.0))
