"""Tolerance, slack, the solver's options and failures, and the program behind a result."""

import inspect
from pathlib import Path

import pytest
import sympy as sp

import koopsym as ks
from koopsym.cli.main import main
from koopsym.options import FLAGS
from koopsym.systems import reference

STORED = Path(__file__).parents[1] / "stored"
PRAJNA, OPTIMUM = {"b": "3*x^2 + 2*x*y + 2*y^2", "alpha": 4}, 1.933033


def prajna(**options):
    return ks.synthesize(reference.prajna_1(), **PRAJNA, **options)


def norm(result):
    return sum(map(abs, sp.Poly(result.controller[0]).coeffs()))


def test_each_option_is_a_keyword():
    keywords = [set(inspect.signature(function).parameters) for function in (ks.synthesize, ks.audit)]
    others = {"model", "controller", "equilibrium", "executor"}
    assert [names - others for names in keywords] == [set(FLAGS), {n for n in FLAGS if FLAGS[n].in_audit}]


def test_less_slack_comes_closer_to_the_optimum():
    assert OPTIMUM < norm(prajna(slack=1e-6)) < OPTIMUM + 1e-5 < norm(prajna()) < 1.03 * OPTIMUM


def test_tolerances_below_double_precision_agree():
    coarse, fine = prajna(tolerance=1e-20), prajna(tolerance=1e-30)
    assert ks.verify(fine) and abs(norm(coarse) - norm(fine)) < 1e-19 and abs(norm(fine) - OPTIMUM) < 1e-6


def test_the_program_of_a_loaded_result_has_the_coefficients_as_unknowns(tmp_path):
    prajna().save(tmp_path)
    program = ks.Result.load(tmp_path / "result.json").program
    solution = program.solve()
    assert solution.objective == pytest.approx(OPTIMUM, abs=1e-5)
    assert float(solution.value(program.unknowns["u[y**3]"])) == pytest.approx(-0.1293, abs=1e-3)
    program.add_sos(-program.unknowns["u[y]"] - 1)
    assert program.solve().objective > OPTIMUM + 0.1


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("format-*/result-*.json")), ids=lambda path: path.parent.name + path.stem
)
def test_every_stored_certificate_has_a_solvable_program(path):
    result = ks.Result.load(path)
    if not result.is_sublevel_set:
        with pytest.raises(ks.InputError, match="has no l1 program"):
            print(result.program)
    elif result.verification:
        assert result.program.solve(exact=False).status.value == "numerical"
    else:
        with pytest.raises(ks.InputError, match="no accepted certificate"):
            print(result.program)


@pytest.mark.parametrize("kind", ["ptf", "task", "sdpa"])
def test_the_program_is_exported_under_any_name(kind, tmp_path):
    command = ["export", str(STORED / "format-1/result-global.json"), "--to", kind]
    assert main(command) == 2 and main([*command, "--out", str(tmp_path / "program.any")]) == 0
    assert (tmp_path / "program.any").stat().st_size > 100


def test_a_solver_that_is_stopped_short_is_not_blamed_on_the_plant(tmp_path, capsys):
    plant = str(Path(__file__).parents[2] / "examples/cubic.toml")
    options = ["--solver", "clarabel", "--solver-option", "max_iter=1", "--solver-log"]
    assert main(["synthesize", plant, *options, "--out", str(tmp_path)]) == 1
    shown = "".join(capsys.readouterr())
    assert (
        "says nothing about the plant" in shown and "controller's degree" not in shown and "Clarabel" in shown
    )


def test_a_named_solver_that_fails_says_so_and_auto_falls_back(mosek_double):
    mosek_double.error = "err_space"
    failed, passed = prajna(solver="mosek"), prajna()
    assert failed.verdict == "none" and "says nothing about the plant" in failed.reason
    assert passed.verdict == "global" and "MOSEK" in passed.provenance["settings"]["solver_notes"][0]


def test_the_program_of_a_grown_region_is_solvable():
    result = ks.synthesize(reference.van_der_pol(), input_limit=1, box=3, b_degree=4)
    assert result.program.solve(exact=False).status.value == "numerical"
