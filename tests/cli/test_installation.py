"""What must work on machines unlike this one."""

import configparser
import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import koopsym as ks

ROOT = Path(__file__).parents[2]
WITHOUT_MOSEK = "import sys; sys.modules['mosek'] = None; from koopsym.cli.main import main; "


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, env=os.environ | environment
    )


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("darwin", "x86_64", False),
        ("win32", "ARM64", False),
    ],
)
def test_mosek_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    (line,) = (line for line in setup["options"]["install_requires"].splitlines() if line.startswith("mosek"))
    assert (
        Requirement(line).marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheel
    )


def test_without_the_mosek_package_only_mosek_is_missing(tmp_path):
    script = f"""{WITHOUT_MOSEK}
import koopsym as ks, sympy
assert main(["doctor"]) == 0
assert main(["demo", "van-der-pol", "--solver", "mosek"]) == 2
program = ks.sos.Program()
program.add_sos(sympy.Symbol("x") ** 2 + 1)
assert program.solve().status.value == "proved"
program.write(sys.argv[1] + "/program.dat-s")
program.write(sys.argv[1] + "/program.ptf")
"""
    done = python("-c", script, tmp_path)
    assert b"Passed every check: schur, clarabel, scs." in done.stdout
    assert b"SolverUnavailableError: MOSEK is not installed" in done.stderr.splitlines()[-1]
    assert os.listdir(tmp_path) == ["program.dat-s"]


@pytest.mark.parametrize("target", ["html", "python"])
def test_an_export_to_a_pipe_is_utf_8_under_any_console(target, tmp_path):
    ks.synthesize(ks.System(["θ"], ["θ + θ^3"], [1])).save(path := tmp_path / "result.json")
    result = ks.Result.load(path)
    done = python("-m", "koopsym", "export", path, "--to", target, PYTHONIOENCODING="cp1252")
    expected = result.html() if target == "html" else result.code(target)
    assert done.stdout.decode("utf-8").splitlines() == expected.splitlines()
