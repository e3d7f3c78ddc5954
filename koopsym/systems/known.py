"""Known models, written in TOML."""

import os
import tomllib
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.files import read_document
from koopsym.polynomials import parse_expression, to_rational
from koopsym.polynomials.printer import readable_name
from koopsym.systems.system import System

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
    if clash := [name for name in parameters if name in dynamics or name in names]:
        raise InputError(f"{path}: {clash[0]!r} is both a parameter and a state or input")
    states, inputs = [sp.Symbol(name) for name in dynamics], [sp.Symbol(name) for name in names]
    constants: dict[str, sp.Expr] = {}
    for name, value in parameters.items():
        constants[name] = _expression(f"{path}, {name}", value, [], constants)
    rates = [_expression(f"{path}, {x}", rate, states + inputs, constants) for x, rate in dynamics.items()]
    G = [[_gain(x, rate, u, inputs) for u in inputs] for x, rate in zip(states, rates, strict=True)]
    return System(states, [rate.xreplace(dict.fromkeys(inputs, sp.S.Zero)) for rate in rates], G, inputs)


def _gain(state: sp.Symbol, rate: sp.Expr, u: sp.Symbol, inputs: list[sp.Symbol]) -> sp.Expr:
    gain = rate.diff(u)
    if gain.has(*inputs):
        name = readable_name(u)
        raise InputError(
            f"d/dt {readable_name(state)} is not affine in {name}: the form must be F(x) + G(x)u. Make "
            f"{name} a state whose rate is a new input; or, if it enters only as one term such as "
            f"tan({name}) or {name}^2, take that term as the input"
        )
    return gain


def _expression(place: str, value: Any, symbols: list[sp.Symbol], constants: dict[str, sp.Expr]) -> sp.Expr:
    try:
        return parse_expression(value, symbols, constants) if isinstance(value, str) else to_rational(value)
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
