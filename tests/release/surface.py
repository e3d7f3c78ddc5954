"""The public surface as JSON values. Run it at a release to pin that: python surface.py > NAME.json"""

import dataclasses
import enum
import inspect
import json
from importlib import import_module

from koopsym.cli.arguments import build_parser

DOCUMENTED_IMPORTS = {"koopsym.data.readers": ["read_columns"]}


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name} | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def describe(name, value):
    """Each public name under `name`, with its parameters if it is called."""
    yield name, parameters(value) if inspect.isfunction(value) else None
    if not inspect.isclass(value):
        return
    own = [vars(base) for base in value.__mro__ if base.__module__.startswith("koopsym")]
    members = {key for namespace in own for key in namespace if not key.startswith("_")}
    if issubclass(value, enum.Enum):
        members = set(value.__members__)
    fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    for key in sorted(members | fields):
        member = getattr(value, key, None)
        yield f"{name}.{key}", parameters(member) if callable(member) and inspect.isroutine(member) else None
    if name.rsplit(".", 1)[1] in ("System", "Snapshots", "Program"):
        yield f"{name}.__init__", parameters(value.__init__)


def python_surface():
    exported = {name: import_module(name).__all__ for name in ("koopsym", "koopsym.sos")}
    return {
        key: signature
        for module, names in (exported | DOCUMENTED_IMPORTS).items()
        for name in names
        for key, signature in describe(f"{module}.{name}", getattr(import_module(module), name))
    }


def command_surface():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        f"{name} {flag}": {
            "required": action.required,
            "values": action.nargs,
            "choices": action.choices and list(action.choices),
        }
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


if __name__ == "__main__":
    parts = {"python": python_surface(), "commands": command_surface()}
    rows = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in found.items()) + "\n}"
        for part, found in parts.items()
    )
    print("{" + ",\n".join(rows) + "}")
