"""The public surface is documented, and the packages import in one direction."""

import ast
import graphlib
import inspect
import os
import re
from pathlib import Path

import pytest

import koopsym as ks
from koopsym.cli.arguments import build_parser
from koopsym.saving import atomic_path

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "koopsym").rglob("*.py"))
LAYERS = ["polynomials", "systems", "certificate", "data", "koopman", "approximation", "sos", "synthesis"]
LAYERS += ["explanation", "export", "cli"]


def public_callables():
    for module in (ks, ks.sos):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value):
                yield value
            elif inspect.isclass(value):
                members = vars(value).items()
                yield from (f for key, f in members if inspect.isfunction(f) and not key.startswith("_"))


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda function: function.__qualname__)
def test_every_argument_is_documented_and_none_is_open_ended(function):
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert name == "self" or re.search(rf"\b{name}\b", function.__doc__), name


def test_every_public_name_and_flag_is_in_the_reference():
    api, cli = ((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "cli.md"))
    assert [name for name in ks.__all__ if name not in api] == []
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in re.findall(r"--[a-z-]+", command.format_usage())}
    assert [flag for flag in flags if not re.search(rf"{flag}(?![a-z-])", cli)] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :])
    forbidden |= {"sos": {"systems", "data", "koopman", "certificate"}}.get(layer, set())
    for path in (ROOT / "koopsym" / layer).rglob("*.py"):
        imported = re.findall(r"^\s*(?:from|import) koopsym\.(\w+)", path.read_text(encoding="utf-8"), re.M)
        assert not forbidden.intersection(imported), path


def test_no_imports_form_a_circle():
    names = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p for p in SOURCES
    }
    imports = {}
    for name, path in names.items():
        nodes = [n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)]
        pairs = [(f"{node.module}.{alias.name}", node.module) for node in nodes for alias in node.names]
        imports[name] = {inner if inner in names else module for inner, module in pairs}
    assert set(names) <= set(graphlib.TopologicalSorter(imports).static_order())


def test_the_search_names_its_numbers():
    for path in (ROOT / "koopsym" / "synthesis").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        numbers = {n.value for n in nodes if isinstance(n, ast.Constant) and type(n.value) in (int, float)}
        assert path.name == "settings.py" or numbers <= {0, 1, 2, 10}, path


def test_no_text_is_ever_evaluated():
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = {getattr(node, key, None) for node in nodes for key in ("id", "attr", "name", "module")}
        assert not names & {"eval", "exec", "sympify", "parse_expr", "lambdify", "pickle"}, path


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "result.json").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "result.json") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == ["result.json"] and (tmp_path / "result.json").read_text() == "old"
