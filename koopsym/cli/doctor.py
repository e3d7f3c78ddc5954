"""`koopsym doctor`: what is installed, which solvers can run, and whether each gets known answers right."""

import importlib
import platform
import re
from collections.abc import Callable
from importlib import metadata

import sympy as sp

import koopsym as ks
from koopsym import sos
from koopsym.cli.terminal import show
from koopsym.sos.solvers import SOLVERS, licence
from koopsym.version import __version__

_CLOSE = 1e-4
x, y = sp.symbols("x y")


def examine() -> bool:
    """Print the findings, and return whether nothing is wrong. Having no MOSEK is not wrong."""
    show([("Versions", _versions())])
    passed: list[str] = []
    faulty: list[str] = []
    for solver in SOLVERS:
        if obstacle := _obstacle(solver):
            lines = [f"Not available: {obstacle.reason}. {obstacle.remedy}"]
            if not obstacle.absent:
                faulty.append(solver)
        else:
            faults = {title: _fault(check, solver) for title, check in _CHECKS.items()}
            lines = [
                f"FAILED  {title}: {fault}" if fault else f"ok      {title}"
                for title, fault in faults.items()
            ]
            (faulty if any(faults.values()) else passed).append(solver)
        show([(f"Solver {solver}", lines)])
    groups = {"Passed every check": passed, "Needs attention": faulty}
    show([("Verdict", [f"{title}: {', '.join(names)}." for title, names in groups.items() if names])])
    return not faulty


def _versions() -> list[str]:
    lines = [
        f"koopsym {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    ]
    try:
        requirements = metadata.requires("koopsym") or []
    except metadata.PackageNotFoundError:  # run from a source folder
        requirements = ["sympy", "numpy", "scipy", "python-flint", "mosek", "clarabel", "scs"]
    for name in (re.split(r"[^\w-]", line)[0] for line in requirements if "extra ==" not in line):
        try:
            lines.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            lines.append(f"{name} is not installed")
    return lines


def _obstacle(solver: str) -> licence.Obstacle | None:
    if solver == "mosek":
        return licence.obstacle(afresh=True)
    try:
        importlib.import_module("koopsym.sos.solvers.schur.threads" if solver == "schur" else solver)
    except ImportError as error:
        return licence.Obstacle(str(error), "Install koopsym again.")
    return None


def _fault(check: Callable[[str], str | None], solver: str) -> str | None:
    try:
        return check(solver)
    except Exception as error:  # the other checks must still run
        return f"{type(error).__name__}: {error}"


def _missed(solution: sos.Solution, optimum: float) -> str | None:
    if solution.proved_objective is None:
        return solution.reason
    found = float(solution.proved_objective)
    return None if abs(found - optimum) < _CLOSE else f"it gives {found:.6f}"


def _disc(solver: str) -> str | None:
    program = sos.Program([x, y])
    level = program.scalar("level")
    program.add_sos(x + y - level, [x**2 + y**2 <= 1])
    program.maximize(level)
    return _missed(program.solve(solver=solver), -(2**0.5))


def _sparse_controller(solver: str) -> str | None:
    program = sos.Program([x, y])
    c, b = program.polynomial("c", 3, min_degree=1), 3 * x**2 + 2 * x * y + 2 * y**2
    field = {x: y - x**3 + x**2, y: c}
    program.add_sos(sum(b * rate.diff(state) - 4 * b.diff(state) * rate for state, rate in field.items()))
    program.minimize_l1(c)
    return _missed(program.solve(solver=solver), 1.933033)


def _impossible(solver: str) -> str | None:
    program = sos.Program([x])
    program.add_sos(x**4 - 3 * x + 1)
    solution = program.solve(solver=solver)
    return None if solution.status is sos.Status.INFEASIBLE else solution.reason


def _synthesis(solver: str) -> str | None:
    plant = ks.System(["x", "y"], ["y", "(1 - x^2)*y - x"], [0, 1])
    result = ks.synthesize(plant, solver=solver)
    return None if result.verification else result.reason


_CHECKS = {
    "the minimum of x + y on the unit disc is -1.414214": _disc,
    "the least l1 norm of a cubic controller for Prajna's example is 1.933033": _sparse_controller,
    "x^4 - 3x + 1 is not a sum of squares": _impossible,
    "a controller for the Van der Pol oscillator is certified": _synthesis,
}
