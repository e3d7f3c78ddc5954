"""The lower bound of a dense quartic: koopsym against Drake and SumOfSquares.py.

    python benchmarks/sos_speed.py [--variables 10 12] [--solve 6 10] [--repeats 3]

Every tool starts from the polynomial in its own form, in a fresh process that has already solved a tiny
statement, so imports are not timed. Peers come from the `benchmark` extra; one that is missing is left out.
"""

import argparse
import itertools
import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from measure import Measurement, installed, measure, print_table

ACCURACY = 1e-5
PATIENCE = 60  # seconds for one solve by a peer
Job = Callable[[], float | None]


def quartic(variables: Any) -> Iterator[Any]:
    """The terms of 10 sum(x**4) and of every monomial of degree 1 to 3, with random coefficients."""
    generator = random.Random(0)
    yield from (10 * x**4 for x in variables)
    for degree in (1, 2, 3):
        for factors in itertools.combinations_with_replacement(variables, degree):
            yield generator.randint(-9, 9) * math.prod(factors)


def koopsym_job(count: int, task: str) -> Job:
    import sympy as sp

    from koopsym import sos
    from koopsym.sos.compile import compile_statement
    from koopsym.sos.compile.conics import optimum_conic

    polynomial = sp.Add(*quartic(sp.symbols(f"x:{count}")))

    def run() -> float | None:
        if task == "prove":
            return float(sos.lower_bound(polynomial).bound)
        program = sos.Program()
        level = program.scalar("level")
        program.add_sos(polynomial - level)
        program.maximize(level)
        if task == "compile":
            optimum_conic(compile_statement(program._statement()))
            return None
        return program.solve(solver="auto" if task == "solve" else task, exact=False).objective

    return run


def drake_job(count: int, task: str) -> Job:
    from pydrake import solvers, symbolic

    variables = symbolic.MakeVectorContinuousVariable(count, "x")
    polynomial = symbolic.Polynomial(sum(quartic(variables)))

    def run() -> float | None:
        program = solvers.MathematicalProgram()
        program.AddIndeterminates(variables)
        (level,) = program.NewContinuousVariables(1)
        program.AddSosConstraint(polynomial - level)
        program.AddLinearCost(-level)
        if task == "compile":
            return None
        solver, options = getattr(solvers, f"{task}Solver")(), solvers.SolverOptions()
        return solver.Solve(program, None, options).GetSolution(level)

    return run


def sum_of_squares_job(count: int, task: str) -> Job:
    import sympy as sp
    from SumOfSquares import SOSProblem

    variables, level = list(sp.symbols(f"x:{count}")), sp.Symbol("level")
    polynomial = sp.Add(*quartic(variables))

    def run() -> float | None:
        program = SOSProblem()
        program.add_sos_constraint(polynomial - level, variables)
        program.set_objective("max", program.sym_to_var(level))
        if task == "compile":
            return None
        program.solve(solver=task)
        return float(program.value)

    return run


def prepare(job: Callable[[int, str], Job], count: int, task: str) -> Job:
    job(2, task)()
    if job is koopsym_job:
        job(2, "scs")()
        job(2, "schur")()
    return job(count, task)


def call(job: Job) -> float | None:
    return job()


def figures(result: Measurement) -> list[str]:
    return [f"{result.seconds:.3f}", f"{result.megabytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, nargs="*", default=[10, 12], help="sizes to compile")
    parser.add_argument("--solve", type=int, nargs="*", default=[6, 10], help="sizes to solve")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    timed = partial(measure, call, setup=prepare, repeats=arguments.repeats)
    compilers = {"Drake": drake_job} if installed("pydrake") else {}
    solvers = ["Scs", "Csdp", "Clarabel"] if compilers else []
    if installed("SumOfSquares"):
        compilers["SumOfSquares.py"] = sum_of_squares_job

    def compiling() -> Iterator[list[Any]]:
        for count in arguments.variables:
            ours = timed(koopsym_job, count, "compile")
            yield [count, "koopsym", *figures(ours), ""]
            for name, job in compilers.items():
                peer = timed(job, count, "compile")
                yield [count, name, *figures(peer), f"{peer.seconds / ours.seconds:.1f}"]

    def solving() -> Iterator[list[Any]]:
        for count in arguments.solve:
            ours, proved = (timed(koopsym_job, count, task) for task in ("solve", "prove"))
            results = {"koopsym": ours, "koopsym, with the exact proof": proved}
            for name in solvers:
                try:
                    results[f"Drake + {name.upper()}"] = timed(drake_job, count, name, timeout=PATIENCE)
                except TimeoutError:
                    yield [count, f"Drake + {name.upper()}", f"over {PATIENCE}", *[""] * 5]
            errors = [abs(result.value / ours.value - 1) for result in results.values()]
            for (name, result), error in zip(results.items(), errors, strict=True):
                ratios = [f"{result.seconds / own.seconds:.1f}" for own in (ours, proved)]
                yield [count, name, *figures(result), f"{result.value:.7g}", f"{error:.0e}", *ratios]
            # A peer's first-order solver may stop short, but its best answer must agree.
            if max(errors[1], min(errors[2:], default=0)) > ACCURACY:
                raise SystemExit(f"the bounds in {count} variables do not agree")

    print("Compiling, from the polynomial to a solver's input\n")
    print_table(["variables", "tool", "seconds", "peak MB", "time / koopsym's"], compiling())
    print("Compiling and solving\n")
    header = ["variables", "tool", "seconds", "peak MB", "bound", "relative difference"]
    print_table([*header, "time / koopsym's", "time / koopsym's with proof"], solving())


if __name__ == "__main__":
    main()
