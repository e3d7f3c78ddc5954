"""What an accepted certificate rests on: a pinned list of files, whose size the manual states."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"
TRUSTED = {
    "koopsym": "__init__ errors files version",
    "koopsym/polynomials": "__init__ calculus functions opaque parser printer rationals rings roots",
    "koopsym/systems": "__init__ entries fields system uncertainty",
    "koopsym/certificate": "__init__ density plant proof reading stability statement verifier",
    "koopsym/certificate/claims": "__init__ claim decay decrease density limits rates setting",
}
FILES = {f"{folder}/{name}.py" for folder, names in TRUSTED.items() for name in names.split()}
DECIDE = """
from koopsym.certificate import verify
from koopsym.certificate.reading import read_statement
from koopsym.files import read_json
from koopsym.systems import System
content = read_json(sys.argv[1])
assert verify(read_statement(content, System.from_record(content)))
"""
COMMAND = "from koopsym.cli.main import main\nassert main(['verify', sys.argv[1]]) == 0\n"


def loaded_by(code, path):
    report = (
        "print(json.dumps({name: getattr(module, '__file__', '') for name, module in sys.modules.items()}))"
    )
    command = [sys.executable, "-c", f"import json, sys\n{code}{report}", str(path)]
    return json.loads(
        subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout.splitlines()[-1]
    )


@pytest.mark.parametrize(
    "name", ["format-1/result-robust", "format-2/result-robust", "format-2/result-clipped"]
)
def test_the_decision_on_a_polynomial_plant_rests_on_these_files_alone(name):
    modules = loaded_by(DECIDE, STORED / f"{name}.json")
    assert {
        Path(file).relative_to(ROOT).as_posix()
        for key, file in modules.items()
        if key.split(".")[0] == "koopsym"
    } == FILES


def code_lines(source):
    """How many lines are not blank, a comment or part of a docstring."""
    lines = dict(enumerate(source.splitlines(), start=1))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str):
            lines.update(dict.fromkeys(range(node.lineno, node.end_lineno + 1), ""))
    return sum(line.strip()[:1] not in ("", "#") for line in lines.values())


def test_the_manual_gives_their_size():
    sources = [(ROOT / name).read_text(encoding="utf-8") for name in FILES]
    manual = " ".join((ROOT / "docs/certificates.md").read_text(encoding="utf-8").split())
    stated = re.search(r"(\d+) files of about ([\d,]+) lines, of which ([\d,]+) are code", manual)
    files, *lines = (int(number.replace(",", "")) for number in stated.groups())
    counted = [sum(len(source.splitlines()) for source in sources), sum(map(code_lines, sources))]
    assert files == len(FILES) and lines == pytest.approx(counted, rel=0.02)


@pytest.mark.parametrize("path", sorted(STORED.glob("format-*/result-[er][qo]*.json")), ids=str)
def test_the_command_loads_no_fit_solver_search_or_export(path):
    packages = {".".join(name.split(".")[:2]) for name in loaded_by(COMMAND, path)}
    forbidden = {f"koopsym.{name}" for name in ("data", "koopman", "sos", "synthesis", "export")}
    assert not packages & (forbidden | {"mosek", "clarabel", "scs", "matplotlib"})
