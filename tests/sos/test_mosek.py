"""The licensed path, with the double of tests/mosek_double.py in the place of MOSEK's optimizer."""

import itertools
import re
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym import sos
from koopsym.cli.main import main
from koopsym.errors import InputError, SolverUnavailableError
from koopsym.sos.compile.conics import optimum_conic
from koopsym.sos.solvers import SOLVERS, licence
from koopsym.sos.solvers.conic import Outcome
from koopsym.sos.solvers.fusion import outcome_of
from koopsym.sos.writing import read_fusion

mosek, fusion = pytest.importorskip("mosek"), pytest.importorskip("mosek.fusion")
x, y = sp.symbols("x y")


def disc(size=1, weight=1):
    """The greatest level under size * (x + y) on the unit disc, which is -size * sqrt(2)."""
    program = sos.Program([x, y])
    level = program.scalar("level")
    program.add_sos(size * (x + y) - level, [x**2 + y**2 <= 1])
    program.maximize(weight * level)
    return program, level


def test_parameters_reach_the_fusion_model():
    with disc()[0].fusion_model(options={"intpntCoTolRelGap": 1e-13}) as model:
        assert isinstance(model, fusion.Model) and model.hasVariable("gram0")
        assert model.getTask().getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == 1e-13
    with pytest.raises(InputError, match="noSuchThing"):
        disc()[0].fusion_model(options={"noSuchThing": 1})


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


@pytest.mark.parametrize(
    ("feature", "error", "cause"),
    [
        ("pts", "err_missing_license_file", "no licence file.*mosek.com/license"),
        ("pts", "err_license_expired", "expired"),
        ("pts", "err_license_version", "older version"),
        ("pts", "err_license_server", "server does not respond"),
        ("pts", "err_license_max", "tokens are in use"),
        ("pts", "err_platform_not_licensed", "platform"),
        ("pton", "err_license_feature", "PTON"),
    ],
)
def test_each_refusal_of_a_licence_is_named(mosek_double, feature, error, cause):
    mosek_double.refusals[feature] = error
    with pytest.raises(SolverUnavailableError, match=cause):
        disc()[0].solve(solver="mosek")
    solution = disc()[0].solve()
    assert (solution.status.value, solution.solver, mosek_double.solves) == ("proved", "clarabel", 0)
    assert bool(solution.notes) == (error != "err_missing_license_file")
    mosek_double.refusals.clear()
    assert disc()[0].solve(solver="mosek").solver == "mosek"


def test_a_dead_server_is_not_asked_for_every_program(mosek_double):
    mosek_double.refusals["pts"] = "err_license_server"
    assert all(licence.obstacle() for _ in range(50)) and mosek_double.checkouts == 1
    mosek_double.refusals.clear()
    assert not all(licence.obstacle() for _ in range(500))


def test_the_probe_reads_the_file_that_fusion_was_given(tmp_path):
    (path := tmp_path / "mosek.lic").write_text("This is not a licence.\n")
    script = (
        "import sys; from mosek import fusion; from koopsym.sos.solvers import licence;"
        "fusion.Model.putlicensepath(sys.argv[1]); print(licence.obstacle().reason)"
    )
    assert "error 1014" in subprocess.check_output([sys.executable, "-c", script, path], text=True)


@pytest.mark.parametrize(("error", "cause"), [("err_space", "Out of space"), ("err_license_max", "tokens")])
@pytest.mark.parametrize("solver", ["auto", "mosek"])
def test_a_failure_is_mosek_s_and_auto_goes_on_without_it(mosek_double, solver, error, cause):
    assert disc()[0].solve(solver=solver).solver == "mosek"
    mosek_double.error, mosek_double.solves = error, 0
    solution = disc()[0].solve(solver=solver)
    assert mosek_double.solves == 1
    if solver == "auto":
        assert solution.status.value == "proved" and cause in solution.notes[0] and not solution.failure
    else:
        assert solution.status.value == "unknown" and cause in solution.failure and cause in solution.reason


def test_an_iterate_of_unknown_status_is_kept_only_if_it_is_nearly_optimal(mosek_double):
    mosek_double.stalls = True
    assert float(disc()[0].solve(solver="mosek").proved_objective) == pytest.approx(-(2**0.5), rel=1e-4)
    mosek_double.steps = 1
    solution = disc()[0].solve(solver="mosek")
    assert solution.status.value == "unknown" and solution.objective is None
    assert disc()[0].solve().solver == "mosek and clarabel"


def test_optimal_means_the_tolerance_that_was_asked_for(mosek_double):
    disc()[0].solve(solver="mosek", tolerance=1e-11, exact=False)
    assert mosek_double.parameters["intpnt_co_tol_rel_gap"] <= 1e-11
    assert mosek_double.parameters["intpnt_co_tol_near_rel"] == 1


def test_the_log_is_mosek_s_own(mosek_double, capfd):
    disc()[0].solve(solver="mosek", log=True)
    assert "solution summary" in capfd.readouterr().err


def test_a_cost_that_mosek_would_refuse_is_scaled(mosek_double, tmp_path):
    program, _ = disc(weight=10**18)
    program.write(tmp_path / "program.ptf")
    power = int(re.search(r"objective_over_1e(\d+)", (tmp_path / "program.ptf").read_text())[1])
    with program.fusion_model() as model:
        assert mosek_double.solve(model.getTask())[1] * 10**power == pytest.approx(-(2**0.5) * 1e18)


@pytest.mark.parametrize("solver", ["mosek", "schur", "clarabel"])
def test_one_huge_cost_does_not_hide_the_others(mosek_double, solver):
    program = sos.Program([x])
    scalars = [program.scalar(f"k{number}") for number in range(8)]
    program.add_sos((sum(scalars) - 1) * x**2 + 1)
    program.minimize_l1(scalars, weights=[3, 2, 4, 5, 6, 7, 8, 10**20])
    assert program.solve(solver=solver, exact=False).objective == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("weight", [1, 10**18])
def test_a_model_that_the_user_solved_comes_back_unscaled(mosek_double, weight):
    program, level = disc(3000, weight)
    with program.fusion_model() as model:
        model.solve()
        scaled, answer, _ = read_fusion(program._statement(), model)
        solution = program.solution_from(model)
    assert optimum_conic(scaled).conic.error(answer.x, answer.dual) < 1e-6
    assert solution.status.value == "proved"
    assert float(solution.value(level)) == pytest.approx(-3000 * 2**0.5, rel=1e-4)


def test_only_a_solved_model_of_the_same_program_comes_back(mosek_double):
    program, other = disc()[0], sos.Program([x, y])
    level = other.scalar("level")
    other.add_sos(x - 5 * y - level, [x**2 + y**2 <= 1])
    other.maximize(level)
    with other.fusion_model() as model:
        with pytest.raises(InputError, match="solve"):
            other.solution_from(model)
        model.solve()
        with pytest.raises(InputError, match="this program"):
            program.solution_from(model)
    for stranger in (model, "model", None):
        with pytest.raises(InputError, match="open Fusion model"):
            other.solution_from(stranger)


def test_a_noisy_plant_with_a_tiny_coefficient_is_certified(mosek_double):
    plant = ks.System(["x", "y"], ["-x", "-y"], np.eye(2, dtype=int).tolist())
    data = ks.sample(plant, [(-1, 1)] * 2, dt=0.01, samples=10_000, noise=1e-3)  # an l1 weight is near 1e18
    result = ks.synthesize(ks.identify(data))
    assert result.verification and "mosek" in result.provenance["settings"]["solver_used"]


def test_the_doctor_passes_a_licence_that_works_and_flags_one_that_does_not(
    mosek_double, capsys, monkeypatch
):
    for name in ("schur", "scs"):
        monkeypatch.delitem(SOLVERS, name)
    mosek_double.refusals["pts"] = "err_license_expired"
    assert main(["doctor"]) == 1 and "has expired" in capsys.readouterr().out
    mosek_double.refusals.clear()
    assert main(["doctor"]) == 0 and "Passed every check: mosek, clarabel." in capsys.readouterr().out
    mosek_double.error = "err_space"
    assert main(["doctor"]) == 1 and capsys.readouterr().out.count("FAILED") == 4


@pytest.mark.parametrize(("error", "cause"), [("err_space", "Out of space"), ("err_license_max", "tokens")])
def test_synthesis_never_blames_the_plant_for_a_failure(mosek_double, error, cause):
    plant, mosek_double.error = ks.System(["x", "y"], ["y", "(1 - x^2)*y - x"], [0, 1]), error
    failed = ks.synthesize(plant, solver="mosek")
    assert not failed.verification and cause in failed.reason and "degree" not in " ".join(failed.advice)
    rescued = ks.synthesize(plant)
    assert rescued.verification and cause in rescued.provenance["settings"]["solver_notes"][0]


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
def test_a_model_with_an_earlier_objective_is_refused(mosek_double, sense):
    program = sos.Program([x])
    k = program.scalar("k")
    program.add_sos(x**2 + 2 * k * x + 1)
    program.minimize(k)
    with program.fusion_model() as model:
        model.solve()
        getattr(program, sense)(k if sense == "maximize" else -2 * k)
        with pytest.raises(InputError, match=r"objective|this program"):
            program.solution_from(model)


def test_a_model_with_further_constraints_is_not_solved_again_without_them(mosek_double, monkeypatch):
    from mosek.fusion import Domain

    program = disc()[0]
    monkeypatch.setattr("koopsym.sos.proving.quick.beside_the_answer", lambda attempt: None)
    with program.fusion_model() as model:
        model.solve()
        assert "solving the program again" in program.solution_from(model).notes[-1]
    with program.fusion_model() as model:
        model.constraint(model.getVariable("gram0").index([0, 0]), Domain.equalsTo(50.0))
        model.solve()
        solution = program.solution_from(model)
    assert solution.status.value == "numerical" and solution.objective < -2
    assert "that the program lacks" in solution.notes[0]
