"""One set of problems with known optima, on every solver and through every file format."""

import itertools
import math
import signal
import subprocess
import sys
import time

import mosek
import numpy as np
import pytest
import sympy as sp
from mosek import fusion
from scipy import sparse

from koopsym import memory, sos
from koopsym.errors import InputError, LimitError, SolverUnavailableError
from koopsym.sos import solvers
from koopsym.sos.solvers.conic import Answer, Conic, Outcome, pack_matrix
from koopsym.sos.solvers.fusion import outcome_of

x, y = sp.symbols("x y")


def bound(polynomial, where=()):
    program = sos.Program([x, y])
    level = program.scalar("level")
    program.add_sos(polynomial - level, where)
    program.maximize(level + 10)
    return program


def prajna():
    program = sos.Program([x, y])
    c, b = program.polynomial("c", 3, min_degree=1), 3 * x**2 + 2 * x * y + 2 * y**2
    field = {x: y - x**3 + x**2, y: c}
    program.add_sos(sum(b * rate.diff(s) - 4 * b.diff(s) * rate for s, rate in field.items()))
    program.minimize_l1(c)
    return program


PROBLEMS = {
    "quartic": (lambda: bound(x**4 - 4 * x + y**2), 7),
    "disc": (lambda: bound(x + y, [x**2 + y**2 <= 1]), 10 - 2**0.5),
    "circle": (lambda: bound(x * y + x, [sp.Eq(x**2 + y**2, 1)]), 10 - 0.75 * 3**0.5),
    "l1": (prajna, 1.933033),
}


def solve_task(task):
    """What Clarabel makes of the data in a MOSEK task: the outcome, and the objective in the task's terms."""
    sizes = tuple(task.getdimbarvarj(j) for j in range(task.getnumbarvar()))
    assert task.getnumacc() == 0

    def packed(pieces):
        matrices = [np.zeros((size, size)) for size in sizes]
        for j, row, column, value in pieces:
            matrices[j][row, column] = matrices[j][column, row] = value
        return np.concatenate([[], *map(pack_matrix, matrices)])

    count, rows = task.getnumvar(), task.getnumcon()
    in_cones = list(zip(*task.getbarablocktriplet()[1:], strict=True))
    row_of, column_of, values = task.getatrip()
    plain = sparse.csr_matrix((values, (row_of, column_of)), (rows, count)).toarray()
    matrix = np.array([packed(entry[1:] for entry in in_cones if entry[0] == i) for i in range(rows)])
    kinds, lower, _ = task.getvarboundslice(0, count)
    row_kinds, target, _ = task.getconboundslice(0, rows)
    assert set(row_kinds) == {mosek.boundkey.fx}
    free, nonnegative, fixed = (
        [j for j in range(count) if kinds[j] == kind]
        for kind in (mosek.boundkey.fr, mosek.boundkey.lo, mosek.boundkey.fx)
    )
    assert len(free + nonnegative + fixed) == count and not any(lower[j] for j in nonnegative)
    linear, held = np.array(task.getc()), np.array(lower)[fixed]
    cost = np.append(linear[free + nonnegative], packed(zip(*task.getbarcblocktriplet()[1:], strict=True)))
    sign = 1 if task.getobjsense() == mosek.objsense.minimize else -1
    whole = sparse.csc_matrix(np.hstack([plain[:, free + nonnegative], matrix]))
    conic = Conic(
        whole, np.array(target) - plain[:, fixed] @ held, sign * cost, len(free), len(nonnegative), sizes
    )
    answer = solvers.clarabel.solve(conic, 1e-9, {})
    return answer.outcome, cost @ answer.x + linear[fixed] @ held + task.getcfix()


def read_back(program, path):
    program.write(path)
    with mosek.Task() as task:
        task.readdata(str(path))
        return solve_task(task)


@pytest.mark.parametrize(
    "solver", ["auto", "schur", "clarabel", "scs", pytest.param("mosek", marks=pytest.mark.mosek)]
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_solver_proves_the_standard_problems(name, solver):
    build, optimum = PROBLEMS[name]
    solution = build().solve(solver=solver)
    assert solution.status.value == "proved" and solver in ("auto", solution.solver)
    assert solution.objective == pytest.approx(optimum, rel=1e-6)
    assert float(solution.proved_objective) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("suffix", [".task", ".jtask"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_fusion_model_read_back_has_the_same_optimum(name, suffix, tmp_path):
    build, optimum = PROBLEMS[name]
    outcome, value = read_back(build(), tmp_path / f"program{suffix}")
    assert outcome is Outcome.SOLVED and value == pytest.approx(optimum, rel=1e-6)


def test_an_infeasible_program_is_infeasible_when_read_back(tmp_path):
    assert read_back(bound(x**2 - 3 * x * y + y**2), tmp_path / "program.task")[0] is Outcome.INFEASIBLE


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_sdpa_file_has_the_same_optimum(name, tmp_path):
    build, optimum = PROBLEMS[name]
    build().write(tmp_path / "program.dat-s")
    note, count, _, sizes, target, *entries = (tmp_path / "program.dat-s").read_text().splitlines()
    sizes = [int(size) for size in sizes.split()]
    matrices = [[np.zeros((abs(size), abs(size))) for size in sizes] for _ in range(int(count) + 1)]
    for entry in entries:
        (number, block, i, j), value = map(int, entry.split()[:4]), float(entry.split()[4])
        matrices[number][block - 1][i - 1, j - 1] = matrices[number][block - 1][j - 1, i - 1] = value
    gain, *rows = (np.concatenate([pack_matrix(block) for block in blocks]) for blocks in matrices)
    conic = Conic(
        sparse.csc_matrix(rows), np.array(target.split(), float), -gain, 0, 0, tuple(map(abs, sizes))
    )
    offset, sign = note.split()[5:7]
    found = float(offset) + float(sign + "1") * gain @ solvers.clarabel.solve(conic, 1e-9, {}).x
    assert found == pytest.approx(optimum, rel=1e-5)


def test_an_unknown_file_suffix_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="dat-s"):
        prajna().write(tmp_path / "program.txt")
    assert not list(tmp_path.iterdir())


def test_parameters_reach_the_fusion_model():
    with prajna().fusion_model(options={"intpntCoTolRelGap": 1e-13}) as model:
        assert isinstance(model, fusion.Model) and model.hasVariable("gram0")
        assert model.getTask().getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == 1e-13
    with pytest.raises(InputError, match="noSuchThing"):
        prajna().fusion_model(options={"noSuchThing": 1})


def test_only_an_optimum_or_a_certificate_from_mosek_decides_anything():
    problem_statuses, solution_statuses = (
        [str(status).rpartition(".")[2] for status in kind.members()]
        for kind in (fusion.ProblemStatus, fusion.SolutionStatus)
    )
    decided = {}
    for statuses in itertools.product(problem_statuses, solution_statuses, solution_statuses):
        decided.setdefault(outcome_of(*statuses), []).append(statuses)
    assert {statuses[1:] for statuses in decided[Outcome.SOLVED]} == {("Optimal", "Optimal")}
    assert {statuses[2] for statuses in decided[Outcome.INFEASIBLE]} == {"Certificate"}
    assert {statuses[:2] for statuses in decided[Outcome.UNBOUNDED]} == {("DualInfeasible", "Certificate")}
    assert ("IllPosed", "IllposedCert", "Unknown") in decided[Outcome.STALLED]
    assert ("Unknown", "Unknown", "Unknown") in decided[Outcome.STALLED]


def test_mosek_without_a_licence_says_how_to_get_one():
    if solvers.licence.obstacle() is None:
        pytest.skip("MOSEK is licensed")
    with pytest.raises(SolverUnavailableError, match="mosek.com/license"):
        prajna().solve(solver="mosek")
    assert prajna().solve().solver == "clarabel"


@pytest.mark.parametrize("solver", ["schur", "clarabel", "scs", "auto"])
def test_unknown_options_are_refused(solver):
    with pytest.raises(InputError, match="option"):
        prajna().solve(solver=solver, options={"no_such_thing": 1})


def test_a_solver_that_says_solved_is_not_believed(monkeypatch):
    def boast(problem, tolerance, options, start, log):
        return Answer(Outcome.SOLVED, "Solved", np.ones(len(problem.cost)), 0 * problem.target, problem.cost)

    monkeypatch.setattr(solvers.clarabel, "solve", boast)
    program = sos.Program()
    program.add_sos(x**4 - 3 * x + 2)
    assert program.solve(solver="clarabel").status.value not in ("proved", "infeasible")


def dense_quartic(count):
    variables, generator = sp.symbols(f"s:{count}"), np.random.default_rng(0)
    lower = (itertools.combinations_with_replacement(variables, degree) for degree in (1, 2, 3))
    terms = [int(generator.integers(-9, 10)) * math.prod(factors) for factors in itertools.chain(*lower)]
    return sp.Add(*terms, *(10 * s**4 for s in variables))


def test_a_large_block_goes_to_the_first_order_solver_and_is_still_proved():
    found = sos.lower_bound(dense_quartic(8))
    assert found.solver in ("scs", "mosek") and float(found.bound) == pytest.approx(found.value, rel=1e-5)


def test_a_solve_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 2 * 10**8)
    with pytest.raises(LimitError, match=r"size 66, would need about 0.3 GB.*reduce the degree"):
        sos.lower_bound(dense_quartic(10), solver="clarabel")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("clarabel", {"verbose": True}),
        ("scs", {"verbose": True, "eps_abs": 0, "eps_rel": 0, "max_iters": 10**9}),
    ],
)
def test_ctrl_c_stops_a_solver(solver, options):
    script = f"""
import signal, runpy
from koopsym import sos
signal.signal(signal.SIGINT, signal.default_int_handler)
quartic = runpy.run_path({__file__!r})["dense_quartic"](11)
try:
    sos.lower_bound(quartic, solver={solver!r}, options={options!r})
except KeyboardInterrupt:
    print("interrupted")
"""
    with subprocess.Popen([sys.executable, "-u", "-c", script], stdout=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()  # the solver's banner
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert "interrupted" in process.communicate(timeout=120)[0]
        finally:
            process.kill()
