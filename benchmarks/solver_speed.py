"""The open solvers against each other, each with the exact proof.

python benchmarks/solver_speed.py [--repeats 3]
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial

import sympy as sp
from measure import measure, print_table
from sos_speed import quartic

from koopsym import sos

SOLVERS = ("auto", "schur", "clarabel", "scs")
PATIENCE = 60  # seconds


def bound(count: int, degree: int | None = None) -> sos.Program:
    """The least value of a dense quartic, with a `degree` on an ellipsoid. Well conditioned."""
    variables = sp.symbols(f"x:{count}")
    program = sos.Program(variables)
    level = program.scalar("level")
    where = [sum(x**2 for x in variables) + variables[0] * variables[1] <= 1] if degree else []
    program.add_sos(sp.Add(*quartic(variables)) - level, where, degree)
    program.maximize(level)
    return program


def lyapunov(degree: int) -> sos.Program:
    """The least Lyapunov function of the reversed Van der Pol oscillator on an ellipse. Ill conditioned."""
    x, y = sp.symbols("x y")
    program, where, size = sos.Program([x, y]), [15 * x**2 - 10 * x * y + 10 * y**2 <= 23], x**2 + y**2
    v, peak = program.polynomial("v", degree - 2, min_degree=2), program.scalar("peak")
    program.add_sos(v.diff(x) * y - v.diff(y) * (x + (x**2 - 1) * y) - size + x**3 / 100, where, degree)
    program.add_sos(v - size, where)
    program.add_sos(peak - v, where)
    program.minimize(peak)
    return program


CASES = {
    **{f"Quartic, {count} variables": partial(bound, count) for count in (3, 6, 10)},
    "Quartic on an ellipsoid, 4 variables, degree 8": partial(bound, 4, 8),
    "Quartic on an ellipsoid, 6 variables, degree 6": partial(bound, 6, 6),
    **{f"Lyapunov function, 2 variables, degree {degree}": partial(lyapunov, degree) for degree in (10, 14)},
}


def seconds(case: str, solver: str) -> str:
    """Processor seconds, after first solves that pay for the imports."""
    for name in SOLVERS:
        bound(2).solve(solver=name)
    program, start = CASES[case](), time.process_time()
    proved = program.solve(solver=solver, thorough=False).status is sos.Status.PROVED
    return f"{time.process_time() - start:.2f}" + ("" if proved else ", no proof")


def row(case: str, repeats: int) -> Iterator[str]:
    yield case
    for solver in SOLVERS:
        try:
            runs = [measure(seconds, case, solver, repeats=1, timeout=PATIENCE) for _ in range(repeats)]
            yield sorted(runs, key=lambda run: run.seconds)[repeats // 2].value
        except TimeoutError:
            yield f"over {PATIENCE}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    print_table(["Program", *SOLVERS], (row(case, repeats) for case in CASES))
