"""Runs a program with the user's solver. A solver that breaks down says nothing about the plant."""

from koopsym.errors import KoopsymError
from koopsym.options import Design
from koopsym.sos import Program, Solution
from koopsym.synthesis.rounding.settings import SLACK


class SolverBreakdown(KoopsymError):
    """A solver failed, rather than answered."""


def solve(program: Program, design: Design, exact: bool) -> Solution:
    """One solve. The user's tolerance is about an optimum that is kept, so a mere trial does without it."""
    solution = program.solve(
        solver=design.solver,
        exact=exact,
        thorough=False,
        slack=design.slack or (None if design.tolerance else SLACK),
        options=design.solver_options,
        tolerance=design.tolerance if exact and program.objective else None,
        log=design.solver_log,
    )
    if solution.failure:
        raise SolverBreakdown(solution.failure)
    return solution


def is_solvable(program: Program, design: Design) -> bool:
    """Whether a solver finds a solution. That guides a search and proves nothing."""
    return solve(program, design, exact=False).status.value == "numerical"


def solver_settings(*solutions: Solution, earlier: dict[str, object] | None = None) -> dict[str, object]:
    """Which solvers gave these `solutions` and those `earlier`, and what they have to say."""
    earlier = earlier or {}
    used = [str(earlier.get("solver_used", "none")), *(solution.solver for solution in solutions)]
    names = dict.fromkeys(name for text in used for name in text.split(" and ") if name != "none")
    before = earlier.get("solver_notes", [])
    notes = [*(before if isinstance(before, list) else []), *(note for s in solutions for note in s.notes)]
    found = {"solver_used": " and ".join(names), "solver_notes": list(dict.fromkeys(notes))}
    return earlier | {key: value for key, value in found.items() if value}
