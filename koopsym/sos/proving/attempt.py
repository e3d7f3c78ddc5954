"""One attempt at a statement: what is asked, the solves that its strategies share, and what they find."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from koopsym.sos.compile.conics import Lifted, optimum_conic
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.statement import Statement
from koopsym.sos.interior.faces import invariant_face
from koopsym.sos.interior.search import InteriorSearch, Point
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine
from koopsym.sos.solvers.conic import Answer, Outcome
from koopsym.sos.status import Status

DEFAULT_SLACKS = (1e-6, 8e-6, 1e-4, 1e-2)
ROOMY = 1e-3  # the least slack at which a solver can centre within the budget directly
BEYOND_DOUBLES = 1e-7  # below this, a share of the optimum is lost in a solver's own error

_NOISE = 10  # a value within this many estimated errors of zero is zero
_LEAST_SHARE = 1e-2  # of the objective's unit, of which the slack at a zero optimum is a share
_EVIDENCE = "this is numerical evidence, not a proof"


@dataclass(frozen=True)
class Request:
    """A proof gives up the first of `slacks` that is enough. `tolerance` is the accuracy of the optimum."""

    exact: bool = True
    thorough: bool = False
    slacks: tuple[float, ...] = DEFAULT_SLACKS
    tolerance: float | None = None

    @property
    def accuracy(self) -> float:
        """The finest share of the optimum that matters."""
        return min(self.slacks[0], self.tolerance or 1.0)


@dataclass(frozen=True)
class Finding:
    """`optimum` is of the minimised objective, and may be off by about `error`.

    `functional` is a dual certificate, by equation.
    """

    status: Status
    reason: str
    witness: Witness | None = None
    optimum: float | None = None
    functional: dict[tuple[int, int], fmpq] | None = None
    notes: tuple[str, ...] = ()
    attempt: Attempt | None = None
    error: float = 0.0


@dataclass(frozen=True)
class Optimum(Point):
    """A solver's `answer` to `lifted`, the conic problem of the least objective."""

    lifted: Lifted
    answer: Answer

    @classmethod
    def of(cls, scaled: ScaledForm, answer_to: Engine | Answer, tolerance: float = 1e-9) -> Optimum:
        lifted = optimum_conic(scaled)
        answer = answer_to if isinstance(answer_to, Answer) else answer_to.solve(lifted.conic, tolerance)
        return cls(scaled, lifted.lift @ answer.x, lifted, answer)

    @property
    def value(self) -> float:
        return self.scaled.cost.at(self.x)

    @cached_property
    def error(self) -> float:
        return self.scaled.cost.unit * self.lifted.conic.cost_error(self.answer.x, self.answer.dual)

    def allowance(self, slack: float) -> float:
        """`slack` times the value; or, if that is zero to the solver's accuracy, times its unit."""
        size, unit = abs(self.value), self.scaled.cost.unit
        if not self.scaled.form.statement.is_sparse:
            return slack * (size if size > 1e-7 * unit else unit)
        # The errors of many small matrices add up, and their unit is that of a coefficient, not of the sum.
        is_zero = size <= max(1e-7 * unit, _NOISE * self.error)
        return slack * (max(min(1.0, unit), _LEAST_SHARE * unit) if is_zero else size)


class Attempt:
    """Each solve is made when a strategy first needs it."""

    def __init__(self, statement: Statement, scaled: ScaledForm, engine: Engine, request: Request) -> None:
        self.statement, self.scaled, self.engine, self.request = statement, scaled, engine, request
        self.search = InteriorSearch(engine, thorough=request.thorough)
        self._centres: dict[float, Point | None] = {}
        self._tolerance = 1e-7
        if request.exact and request.accuracy < ROOMY:
            self._tolerance = min(1e-9, request.accuracy / 100)

    @cached_property
    def optimum(self) -> Optimum:
        """The optimum over the whole form."""
        return Optimum.of(self.scaled, self.engine, self._tolerance)

    @cached_property
    def inner(self) -> Point | None:
        """A solution with definite Gram matrices, perhaps on a face."""
        return self.search.run(invariant_face(self.scaled))

    @cached_property
    def best(self) -> Optimum:
        """The optimum over the face of `inner`, where solvers are more accurate."""
        if self.inner is None or self.inner.scaled is self.scaled:
            best = self.optimum
        else:
            best = Optimum.of(self.inner.scaled, self.engine, self._tolerance)
        if self.inner and best.answer.outcome is Outcome.INFEASIBLE:  # the interior point says otherwise
            return replace(best, answer=replace(best.answer, outcome=Outcome.STALLED))
        return best

    def centres_within(self, budget: float) -> Iterator[Point]:
        """The most interior solution on the face of `best` within `budget`, if one is found."""
        if budget not in self._centres:
            self._centres[budget] = InteriorSearch(self.engine, budget).run(self.best.scaled, 0)
        yield from filter(None, [self._centres[budget]])

    def asking(self, request: Request) -> Attempt:
        """A fresh attempt at the same form."""
        return Attempt(self.statement, self.scaled, self.engine, request)

    @property
    def seems_infeasible(self) -> bool:
        return self.inner is None and any(
            c.infeasible and c.scaled.form is self.scaled.form for c in self.search.centres
        )

    def duals(self) -> dict[tuple[int, int], float]:
        """The optimum's unscaled dual solution, by identity and monomial; empty if no strategy found it."""
        if "optimum" not in vars(self) or not self.optimum.answer.usable:
            return {}
        values = (-self.optimum.answer.dual * self.scaled.cost.unit / self.scaled.row_units).tolist()
        return {(row.identity, row.monomial): y for row, y in zip(self.scaled.form.rows, values, strict=True)}

    def proof(self, candidates: Iterable[Witness], optimum: Optimum | float | None = None) -> Finding | None:
        """The first of `candidates` that passes the exact check. A float `optimum` is a refined one."""
        for witness in candidates:
            if witness.proves(self.statement):
                reason = "every constraint was checked in exact arithmetic"
                if self.statement.objective is None:
                    return Finding(Status.PROVED, reason, witness)
                reason += "; how near the objective is to its optimum is the solver's estimate"
                if isinstance(optimum, Optimum):
                    return Finding(Status.PROVED, reason, witness, optimum.value, error=optimum.error)
                return Finding(Status.PROVED, reason, witness, optimum)
        return None

    def unproved(self) -> Finding:
        """What the solver says, when every strategy has failed."""
        if self.seems_infeasible:
            return Finding(Status.NUMERICALLY_INFEASIBLE, f"the solver finds no solution; {_EVIDENCE}")
        if self.inner is None:
            why = "its Gram matrices are singular or nearly so, and no rational solution was found"
            return self.estimate(self.optimum, why)
        if self.statement.objective is None:
            return self._numerical(self.inner, "it could not be rounded to an exact one")
        return self.estimate(self.best, "no exact one was found within the slack")

    def estimate(self, best: Optimum, why: str = "no exact proof was asked for") -> Finding:
        if best.answer.usable:
            return self._numerical(best, why)
        if best.answer.outcome is Outcome.INFEASIBLE:
            return Finding(Status.NUMERICALLY_INFEASIBLE, f"the solver finds no solution; {_EVIDENCE}")
        if best.answer.outcome is Outcome.UNBOUNDED:
            return Finding(Status.NUMERICALLY_UNBOUNDED, f"the solver finds no optimum; {_EVIDENCE}")
        return Finding(Status.UNKNOWN, f"the solver stopped without an answer ({best.answer.detail})")

    def _numerical(self, point: Point, why: str) -> Finding:
        scaled = point.scaled
        values = dict(zip(scaled.unknowns, np.multiply(point.x, scaled.units).tolist(), strict=True))
        optimum = scaled.cost.at(point.x) if self.statement.objective else None
        reason = f"the solver found a solution to its tolerance, which proves nothing: {why}"
        error = point.error if isinstance(point, Optimum) and optimum is not None else 0.0
        return Finding(Status.NUMERICAL, reason, Witness(scaled.form, values), optimum, error=error)
