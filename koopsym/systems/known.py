"""Known models, written in TOML."""

import os
import tomllib
from dataclasses import replace

from koopsym.errors import InputError
from koopsym.files import read_document
from koopsym.systems.forms import written_form
from koopsym.systems.system import System, system_of

_KEYS = ("inputs", "parameters", "dynamics")


def read_equations(path: str | os.PathLike[str]) -> System:
    """The system in a file with `inputs`, a `[dynamics]` table and, optionally, `[parameters]`."""
    try:
        content = tomllib.loads(read_document(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    if unknown := [key for key in content if key not in _KEYS]:
        raise InputError(f"{path} has the unknown key {unknown[0]!r}; the keys are {', '.join(_KEYS)}")
    dynamics, names, parameters = (
        content.get("dynamics"),
        content.get("inputs", []),
        content.get("parameters", {}),
    )
    if not isinstance(dynamics, dict) or not dynamics:
        raise InputError(f'{path} needs a [dynamics] table with a line such as x = "-x + u" for each state')
    if isinstance(dynamics.get("inputs"), list):
        raise InputError(f"{path}: the line inputs = [...] must come before [dynamics]")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{path}: inputs must be a list of names, such as ["u"]')
    if not isinstance(parameters, dict):
        raise InputError(f"{path}: parameters must be a table")
    try:
        written = written_form(dynamics, None, None, names, None, parameters, None)
        # Programs written before parameters had names compute with a file's F and G.
        return system_of(replace(written, keeps_names=bool(written.intervals)))
    except InputError as error:
        raise type(error)(f"{path}, {error}") from None
