"""One set of problems with known optima, on every solver and through every file format."""

import itertools
import logging
import math
import re
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy import sparse

from koopsym import memory, sos
from koopsym.errors import InputError, LimitError
from koopsym.sos import solvers
from koopsym.sos.solvers.conic import Answer, Conic, Outcome, pack_matrix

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


def read_back(program, path, double):
    import mosek

    program.write(path)
    with mosek.Task() as task:
        task.readdata(str(path))
        return double.solve(task)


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
def test_the_fusion_model_read_back_has_the_same_optimum(name, suffix, tmp_path, mosek_double):
    build, optimum = PROBLEMS[name]
    outcome, value = read_back(build(), tmp_path / f"program{suffix}", mosek_double)
    assert outcome is Outcome.SOLVED and value == pytest.approx(optimum, rel=1e-6)


def test_an_infeasible_program_is_infeasible_when_read_back(tmp_path, mosek_double):
    assert (
        read_back(bound(x**2 - 3 * x * y + y**2), tmp_path / "program.task", mosek_double)[0]
        is Outcome.INFEASIBLE
    )


def contradictory(kind):
    program = sos.Program([x, y])
    program.minimize(k := program.scalar("k"))
    if kind == "equality":
        program.add_equality(k * x + 1)
    else:
        program.add_sos({"odd": x**3 + 1, "nearly": x**2 * y**2 + k * y**4 + x * y**3 - y**2}[kind])
    return program


@pytest.mark.parametrize("kind", ["odd", "nearly", "equality"])
def test_a_contradiction_is_written_as_a_negative_trace(kind, tmp_path, mosek_double):
    program = contradictory(kind)
    for suffix in (".dat-s", ".ptf", ".cbf"):
        program.write(path := tmp_path / f"program{suffix}")
        assert not re.search(r"\b(inf|nan)\b", path.read_text().lower())
    lines = (tmp_path / "program.dat-s").read_text().splitlines()
    assert lines[1:] == ["1", "1", "2", "-1.0", "1 1 1 1 1.0", "1 1 2 2 1.0"]
    for suffix in (".task", ".jtask"):
        assert read_back(program, tmp_path / f"program{suffix}", mosek_double)[0] is Outcome.INFEASIBLE
    with program.fusion_model() as model:
        model.solve()
        assert "infeasible" in program.solution_from(model).status.value


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_program_that_overflows_is_not_written(tmp_path):
    with pytest.raises(LimitError, match="overflow"):
        bound(x**60, [x**2 <= 10**12]).write(tmp_path / "program.dat-s")
    assert not list(tmp_path.iterdir())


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


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_standard_problems_are_proved_through_fusion(name, mosek_double):
    build, optimum = PROBLEMS[name]
    solution = build().solve()
    assert solution.solver == "mosek" and mosek_double.solves and not solution.notes
    assert float(solution.proved_objective) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("solver", ["schur", "clarabel", "scs", "mosek", "auto"])
@pytest.mark.parametrize("value", [None, "many", [1], 2j, -(10**30), {}])
def test_an_unknown_or_wrongly_typed_option_is_refused_by_name(solver, value, request):
    if solver == "mosek":
        request.getfixturevalue("mosek_double")
    steps = {"scs": "max_iters", "mosek": "intpntMaxIterations"}.get(solver, "max_iter")
    for options in ({steps: value}, {"no_such_thing": 1}, {3: 1}):
        with pytest.raises(InputError, match="option") as refusal:
            prajna().solve(solver=solver, options=options)
        assert solver == "auto" or str(*options) in str(refusal.value)


def test_an_option_that_clarabel_judges_late_is_refused():
    with pytest.raises(InputError, match="direct_solve_method"):
        prajna().solve(solver="clarabel", options={"direct_solve_method": "guess"})


@pytest.mark.parametrize(
    ("solver", "steps"), [("schur", "max_iter"), ("clarabel", "max_iter"), ("scs", "max_iters")]
)
def test_a_solver_stopped_by_its_options_has_failed(solver, steps):
    solution = prajna().solve(solver=solver, options={steps: 2})
    assert solution.status.value == "unknown" and "options stopped" in solution.failure


@pytest.mark.parametrize(
    ("solver", "word"), [("schur", "equations"), ("clarabel", "pcost"), ("scs", "pri res")]
)
def test_the_log_goes_to_the_logger_and_is_shown_only_on_request(solver, word, capfd, caplog):
    with caplog.at_level(logging.DEBUG, "koopsym.solver"):
        prajna().solve(solver=solver)
    assert word in caplog.text and capfd.readouterr() == ("", "")
    prajna().solve(solver=solver, log=True)
    out, err = capfd.readouterr()
    assert word in err and not out


def test_overlapping_users_of_one_blas_thread_lift_the_limit():
    from koopsym.sos.solvers.schur.threads import _CONTROLLER, one_blas_thread

    def counts():
        return [library["num_threads"] for library in _CONTROLLER.select(user_api="blas").info()]

    before, first, second = counts(), one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert set(counts()) <= {1}
        assert counts() == before


def test_overlapping_scs_logs_leave_standard_output_to_others(monkeypatch, capsys):
    run, before = solvers.scs._run, sys.stdout
    conic = Conic(sparse.csc_matrix([[1.0, 1.0]]), np.ones(1), np.array([1.0, 2.0]), 0, 2, ())
    entered, leave = ({name: threading.Event() for name in (1, 2)} for _ in range(2))

    def held(problem, stretches, settings, start):
        entered[settings["scale"]].set()
        leave[settings["scale"]].wait()
        return run(problem, stretches, settings, start)

    monkeypatch.setattr(solvers.scs, "_run", held)
    with ThreadPoolExecutor(2) as pool:
        futures = {}
        for name in entered:
            futures[name] = pool.submit(solvers.Engine("scs", {"scale": name}, log=True).solve, conic, 1e-6)
            futures[name].add_done_callback(lambda _, name=name: entered[name].set())
            entered[name].wait()
        for name in leave:  # the first in is the first out
            print("meanwhile")
            leave[name].set()
            futures[name].exception()
    out, err = capsys.readouterr()
    assert sys.stdout is before and out == "meanwhile\n" * 2 and err.count("Splitting Conic Solver") == 2


def test_local_searches_in_threads_leave_the_warning_filters():
    def search(shift):
        assert sos.decompose(x**4 - (3 + shift) * x + 2).counterexample
        return len(sos.lower_bound(x**4 - shift * x**2).minimisers)

    search(1)  # imports may add filters
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(search, range(1, 13))) == {2}
    assert warnings.filters == before


def out_of_memory(*arguments):
    raise MemoryError


def test_auto_passes_over_every_solver_that_breaks_down(monkeypatch, without_mosek):
    for broken, successor in (("clarabel", "schur"), ("schur", "scs")):
        monkeypatch.setattr(solvers.SOLVERS[broken], "solve", out_of_memory)
        solution = prajna().solve()
        assert (solution.status.value, solution.solver) == ("proved", successor) and not solution.failure
        assert f"{broken} ran out of memory" in solution.notes[-1]
    monkeypatch.setattr(solvers.scs, "solve", out_of_memory)
    solution = prajna().solve(thorough=False)
    assert solution.status.value == "unknown" and "scs ran out of memory" in solution.failure


def test_an_infeasible_program_is_no_failure():
    solution = bound(x**2 - 3 * x * y + y**2).solve(thorough=False)
    assert "infeasible" in solution.status.value and not solution.failure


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


def test_a_large_block_goes_to_the_first_order_solver_and_is_still_proved(without_mosek):
    found = sos.lower_bound(dense_quartic(8))
    assert found.solver == "scs" and float(found.bound) == pytest.approx(found.value, rel=1e-5)


def test_auto_turns_to_the_accurate_solver_when_scs_is_slow(monkeypatch, without_mosek):
    monkeypatch.setattr(solvers.scs, "_STAGES", (2, 2, 2))
    found = sos.lower_bound(dense_quartic(7))
    assert found.solver == "scs and schur" and float(found.bound) == pytest.approx(found.value, rel=1e-5)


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
