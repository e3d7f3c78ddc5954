import os
import shlex
from pathlib import Path

import pytest

import koopsym as ks
from koopsym.cli.main import main

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_each_example_runs_as_its_comment_says(path, tmp_path, monkeypatch):
    (command,) = (line for line in path.read_text().splitlines() if line.startswith("#   koopsym "))
    _, _, name, file, *options = shlex.split(command)
    monkeypatch.chdir(tmp_path)
    assert main([name, str(ROOT / file), *options]) == 0
    assert ks.verify(tmp_path / path.stem / "result.json")


def test_the_notebook_runs_and_renders(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PYTHONPATH", str(Path(ks.__file__).parents[1]), prepend=os.pathsep)
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=ROOT / "examples")
    shown = {
        cell.source.splitlines()[-1]: cell.outputs[-1].get("data", {})
        for cell in notebook.cells
        if cell.cell_type == "code"
    }
    assert all(
        "text/latex" in shown[line] for line in ("plant", "model", "model.edmd", "ops", "result.derivation")
    )
    assert "Certified, global" in shown["result"]["text/html"] and "<math" in shown["result"]["text/html"]
    assert sum("image/png" in data for data in shown.values()) == 2
    assert not any(
        output.output_type == "error" for cell in notebook.cells for output in cell.get("outputs", ())
    )
