"""A system and a confidence set as JSON values. The verifier only reads them, and does not load this."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import sympy as sp

from koopsym.polynomials import format_expression


def system_record(system: Any, version: int) -> dict[str, Any]:
    """The first five fields of model.json, in the format `version`, and any angles."""
    point = system.equilibrium._asdict()
    return {
        "format": version,
        "states": [symbol.name for symbol in system.states],
        "inputs": [symbol.name for symbol in system.inputs],
        "equilibrium": {part: list(map(format_expression, values)) for part, values in point.items()},
        "model": {
            "F": list(map(format_expression, system.F)),
            "G": [list(map(format_expression, row)) for row in system.G.tolist()],
        },
    } | ({"angles": [angle.name for angle in system.angles]} if system.angles else {})


def set_record(
    models: Any, states: Sequence[sp.Symbol], inputs: Sequence[sp.Symbol], angles: Sequence[sp.Symbol]
) -> dict[str, Any]:
    """The confidence set `models`, with rows and columns given by name."""
    return {
        "confidence": str(models.confidence),
        "covers": models.covers,
        "excludes": models.excludes,
        "coefficients": [
            {
                "state": states[entry.row].name,
                "input": None if entry.input is None else inputs[entry.input].name,
                "monomial": format_expression(entry.factor(states, angles)),
                "radius": str(entry.radius),
            }
            | ({"loadings": list(map(_short_text, entry.loadings))} if entry.loadings else {})
            for entry in models.coefficients
        ],
    }


def _short_text(number: sp.Rational) -> str:
    """`number` as a decimal if it is one, which takes half the room of a fraction."""
    decimal = (Decimal(number.p) / number.q).normalize()
    return str(decimal if decimal.as_integer_ratio() == (number.p, number.q) else number).lower()
