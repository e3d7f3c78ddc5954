"""A program written against a release keeps working. The pinned files are never regenerated."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PINNED = sorted((HERE.parent / "stored").glob("release-*/surface.json"))
PAGES = sorted((HERE.parent / "stored").glob("release-*/manual/*.txt"))
EXAMPLES = list({page.read_bytes(): page for page in PAGES}.values())  # one that releases share runs once
SURFACE = runpy.run_path(str(HERE / "surface.py"))


def pinned(part):
    return [item for path in PINNED for item in json.loads(path.read_text(encoding="utf-8"))[part].items()]


def accepts_every_call(now, then):
    positional = [p for p in then if p["kind"] != "KEYWORD_ONLY"]
    added = [p for p in now if p["name"] not in {old["name"] for old in then}]
    by_name = {p["name"]: p for p in now}
    return (
        [(p["name"], p["kind"]) for p in now[: len(positional)]]
        == [(p["name"], p["kind"]) for p in positional]
        and all(p["name"] in by_name for p in then)
        and all(by_name[p["name"]].get("default") == p["default"] for p in then if "default" in p)
        and all("default" in p for p in added)
    )


def test_every_released_name_takes_every_released_call():
    now, then = SURFACE["python_surface"](), pinned("python")
    assert then and [name for name, _ in then if name not in now] == []
    assert [name for name, old in then if old is not None and not accepts_every_call(now[name], old)] == []


def test_every_released_flag_takes_every_released_value():
    now, then = SURFACE["command_surface"](), dict(pinned("commands"))
    assert then and [name for name in then if name not in now] == []
    for name, old in then.items():
        assert now[name]["values"] == old["values"] and now[name]["required"] <= old["required"], name
        assert now[name]["choices"] is None or set(old["choices"]) <= set(now[name]["choices"]), name
    commands = {name.split()[0] for name in then}
    new = [name for name in now if name not in then and name.split()[0] in commands]
    assert [name for name in new if now[name]["required"]] == []


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_the_released_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(page))
