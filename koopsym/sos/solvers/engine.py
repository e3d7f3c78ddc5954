"""The choice of solver, and what happens when one fails."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from koopsym.errors import InputError, SolverUnavailableError
from koopsym.memory import machine_memory, require_memory
from koopsym.sos.solvers import clarabel, licence, mosek, schur, scs
from koopsym.sos.solvers.conic import Answer, Breakdown, Conic, Options, Outcome
from koopsym.sos.solvers.log import Log

SOLVERS = {"mosek": mosek, "schur": schur, "clarabel": clarabel, "scs": scs}

_FINEST = 1e-13  # no solver in double precision gets further
_QUICK_SIZE = 56
_DEAREST = 1e4  # the costs have a geometric mean of 1
# Where "auto" changes solver; benchmarks/solver_speed.py measures each on both sides.
_CLARABEL_FIRST = 2e4  # entries of its dense blocks; below, its compiled steps beat numpy's overhead
_CLARABEL_SECOND = 1e6
_MANY_FREE = 100
_SCS_FIRST = 800  # equations
_SCS_FIRST_ON_ONE_MATRIX = 300  # without multipliers it converges far sooner
_SCHUR_AT_MOST = 8000  # equations; beyond, one solve takes minutes


def resolve_solver(name: str) -> str:
    """The solver `name` in lower case; an error if there is no such solver, or it cannot run here."""
    if not isinstance(name, str) or name.lower() not in ("auto", *SOLVERS):
        raise InputError(f"there is no solver {name!r}; choose from auto, {', '.join(SOLVERS)}")
    if name.lower() == "mosek" and (obstacle := licence.obstacle(afresh=True)):
        raise SolverUnavailableError(obstacle.advice)
    return name.lower()


@dataclass
class Engine:
    """Runs the solves of one program.

    `used` lists the solvers that ran, and `notes` tells of those that "auto" had to pass over. `failure` is
    set once a solve has no answer for a reason that says nothing about the program.
    """

    name: str
    options: Options = field(default_factory=dict)
    tolerance: float | None = None
    log: bool = False
    used: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None
    careful: bool = False
    _lost: set[str] = field(default_factory=set)

    @classmethod
    def create(
        cls, solver: str, options: Options | None, *, tolerance: float | None = None, log: bool = False
    ) -> "Engine":
        """An engine for the user's `solver` and its `options`, which solves to `tolerance` or better."""
        engine = cls(resolve_solver(solver), options or {}, tolerance, bool(log))
        if options is not None and not (
            isinstance(options, Mapping) and all(isinstance(k, str) for k in options)
        ):
            raise InputError(
                f"options must be a dictionary of the solver's settings by name, not {options!r}"
            )
        if options and engine.automatic:
            raise InputError("options belong to one solver: name it with solver=")
        if options:
            SOLVERS[engine.name].check_options(options)
        if engine.automatic and (obstacle := licence.obstacle()):
            engine._lost.add("mosek")
            if not obstacle.absent:
                engine.notes.append(f"An open solver was used, because {obstacle.reason}.")
        return engine

    @property
    def automatic(self) -> bool:
        return self.name == "auto"

    @property
    def summary(self) -> str:
        return " and ".join(self.used) or "none"

    def record(self, name: str) -> None:
        if name not in self.used:
            self.used.append(name)

    @staticmethod
    def is_quick(sizes: Sequence[int]) -> bool:
        """Whether a solve with Gram matrices of these `sizes` is cheap enough to repeat for mere polish."""
        return max(sizes, default=0) <= _QUICK_SIZE

    def choose(self, problem: Conic) -> str:
        """The solver that would be tried first."""
        return next(iter(self._candidates(problem)), "none")

    def solve(self, problem: Conic, tolerance: float, start: Answer | None = None) -> Answer:
        """Solve `problem` to `tolerance`, from the answer `start` where that helps."""
        tolerance = max(min(tolerance, self.tolerance or tolerance), _FINEST)
        if np.abs(problem.cost[: problem.free + problem.nonnegative]).max(initial=0.0) > 2 * _DEAREST:
            return self._solve_in_smaller_units(problem, tolerance)
        candidates = self._candidates(problem)
        if not candidates:
            self.failure = self.failure or "every solver that could take this program has failed"
        answer = Answer.empty(problem, Outcome.STALLED, "no solver is left")
        for name in candidates:
            try:
                answer = self._run(name, problem, tolerance, start, has_successor=name != candidates[-1])
            except Breakdown as error:
                return self._solve_without(name, error, problem, tolerance)
            if answer.outcome is not Outcome.STALLED:
                break
            self.careful |= name == "scs"
            if answer.cut_short and self.options:
                self.failure = f"its options stopped the solver {name} too early ({answer.detail})"
        return answer

    def become_careful(self) -> bool:
        """Prefer an accurate solver from now on; False if that would change nothing."""
        if not self.automatic or self.careful or "scs" not in self.used:
            return False
        self.careful = True
        return True

    def _candidates(self, problem: Conic) -> list[str]:
        """The solvers to try, in order; the next is asked if one stalls."""
        if not self.automatic:
            return [] if self.name in self._lost else [self.name]
        rows, entries, count = len(problem.target), clarabel.dense_entries(problem), len(problem.sizes)
        # Over many matrices Clarabel's errors add up; but schur keeps the free variables' columns dense.
        scattered = problem.is_scattered
        is_cheap = scattered and problem.free > _MANY_FREE and entries < _CLARABEL_FIRST * count
        accurate = ["schur"] * (rows <= _SCHUR_AT_MOST or scattered)
        accurate += ["clarabel"] * (entries <= _CLARABEL_SECOND or is_cheap)
        if is_cheap or (entries < _CLARABEL_FIRST * max(count, 1) ** 0.5 and not scattered):
            accurate.reverse()
        names = [name for name in ("mosek", *accurate) if name not in self._lost and _fits(name, problem)]
        if "scs" in self._lost:
            return names
        large = rows > (_SCS_FIRST_ON_ONE_MATRIX if count == 1 else _SCS_FIRST)
        if large and not scattered and not self.careful and names[:1] == ["schur"]:
            return ["scs", *names]
        return names or ["scs"]

    def _run(
        self, name: str, problem: Conic, tolerance: float, start: Answer | None, has_successor: bool
    ) -> Answer:
        solver, log = SOLVERS[name], Log.if_wanted(self.log)
        if (needed := solver.memory_needed(problem)) > 1e8:
            require_memory(
                needed,
                f"solving with {name}, at a Gram matrix of size {max(problem.sizes, default=0):,},",
                "reduce the degree or the number of variables" + ("" if name == "scs" else ", or use scs"),
            )
        solve = scs.solve_briefly if name == "scs" and has_successor else solver.solve
        try:
            # Solvers refuse a problem without equations.
            answer = (
                solve(problem, tolerance, self.options, start, log)
                if len(problem.target)
                else _unconstrained(problem)
            )
        except MemoryError:
            raise Breakdown(f"the solver {name} ran out of memory") from None
        self.record(name)
        finite = np.isfinite(answer.x).all() and np.isfinite(answer.reduced).all()
        return answer if finite or not answer.usable else replace(answer, outcome=Outcome.STALLED)

    def _solve_in_smaller_units(self, problem: Conic, tolerance: float) -> Answer:
        """Solvers measure errors against the largest cost, so one huge cost would hide all the others."""
        units, scalars = np.ones(len(problem.cost)), problem.free + problem.nonnegative
        units[:scalars] = _DEAREST / np.maximum(np.abs(problem.cost[:scalars]), _DEAREST)
        cheaper = replace(problem, matrix=problem.matrix.multiply(units).tocsc(), cost=problem.cost * units)
        answer = self.solve(cheaper, tolerance)
        return replace(answer, x=answer.x * units, reduced=answer.reduced / units)

    def _solve_without(self, name: str, error: Breakdown, problem: Conic, tolerance: float) -> Answer:
        self._lost.add(name)
        if not self._candidates(problem):
            self.failure = str(error)
            return Answer.empty(problem, Outcome.STALLED, self.failure)
        self.notes.append(f"Another solver took over, because {error}.")
        return self.solve(problem, tolerance)


def _fits(name: str, problem: Conic) -> bool:
    needed = SOLVERS[name].memory_needed(problem)
    return needed < 1e8 or needed < machine_memory() / 2


def _unconstrained(problem: Conic) -> Answer:
    bounded = not problem.cost[: problem.free].any() and (problem.cost >= 0).all()
    outcome = Outcome.SOLVED if bounded else Outcome.UNBOUNDED
    return Answer.empty(problem, outcome, outcome.value)
