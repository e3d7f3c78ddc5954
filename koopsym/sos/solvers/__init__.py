"""The choice of solver. Each solver's package is imported only when it is used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from koopsym.errors import InputError, SolverUnavailableError
from koopsym.memory import machine_memory, require_memory
from koopsym.sos.solvers import clarabel, mosek, scs
from koopsym.sos.solvers.conic import Answer, Conic, Outcome

SOLVERS = {"mosek": mosek, "clarabel": clarabel, "scs": scs}

_FIRST_ORDER_FROM = 36  # the block size beyond which SCS is the faster
_FALLBACK_UP_TO = 100  # beyond this block size one Clarabel solve takes minutes


def resolve_solver(name: str) -> str:
    """Check the solver `name`. "auto" becomes "mosek" if that is licensed, or else stays, to pick by size."""
    if not isinstance(name, str) or name.lower() not in ("auto", *SOLVERS):
        raise InputError(f"there is no solver {name!r}; choose from auto, {', '.join(SOLVERS)}")
    name = name.lower()
    if name == "mosek" and (reason := mosek.why_unavailable()):
        raise SolverUnavailableError(reason)
    return "mosek" if name == "auto" and mosek.why_unavailable() is None else name


@dataclass
class Engine:
    """Runs the solves of one program, and records which solvers it used."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    used: list[str] = field(default_factory=list)
    careful: bool = False
    automatic: bool = False

    @classmethod
    def create(cls, solver: str, options: Mapping[str, Any] | None) -> "Engine":
        """An engine for the user's choice of `solver` and its `options`."""
        name = resolve_solver(solver)
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"options must be a dictionary of the solver's settings, not {options!r}")
        if options and solver.lower() == "auto":
            raise InputError("options belong to one solver: name it with solver=")
        return cls(name, options or {}, automatic=solver.lower() == "auto")

    @property
    def summary(self) -> str:
        return " and ".join(self.used) or "none"

    def record(self, name: str) -> None:
        if name not in self.used:
            self.used.append(name)

    @staticmethod
    def is_quick(sizes: Sequence[int]) -> bool:
        """Whether a solve with Gram matrices of these `sizes` is cheap enough to repeat for mere polish."""
        return max(sizes, default=0) <= _FIRST_ORDER_FROM

    def choose(self, problem: Conic) -> str:
        if self.name != "auto":
            return self.name
        limit = _FALLBACK_UP_TO if self.careful else _FIRST_ORDER_FROM
        if max(problem.sizes, default=0) > limit:
            return "scs"
        needed = clarabel.memory_needed(problem)
        return "scs" if needed > 1e8 and needed > machine_memory() / 2 else "clarabel"

    def solve(self, problem: Conic, tolerance: float, start: Answer | None = None) -> Answer:
        """Solve `problem` to `tolerance`, from the answer `start` where that helps."""
        name = self.choose(problem)
        needed = SOLVERS[name].memory_needed(problem)
        if needed > 1e8:
            require_memory(
                needed,
                f"solving with {name}, at a Gram matrix of size {max(problem.sizes, default=0):,},",
                "reduce the degree or the number of variables" + ("" if name == "scs" else ", or use scs"),
            )
        self.record(name)
        if not len(problem.target):  # solvers refuse a problem without equations
            return _unconstrained(problem)
        answer = SOLVERS[name].solve(problem, tolerance, self.options, start)
        finite = np.isfinite(answer.x).all() and np.isfinite(answer.reduced).all()
        return answer if finite or not answer.usable else replace(answer, outcome=Outcome.STALLED)

    def become_careful(self) -> bool:
        """Prefer the accurate solver from now on; False if that would change nothing."""
        if self.name != "auto" or self.careful or "scs" not in self.used:
            return False
        self.careful = True
        return True


def _unconstrained(problem: Conic) -> Answer:
    bounded = not problem.cost[: problem.free].any() and (problem.cost >= 0).all()
    outcome = Outcome.SOLVED if bounded else Outcome.UNBOUNDED
    return Answer(outcome, outcome.value, 0 * problem.cost, problem.target, problem.cost)
