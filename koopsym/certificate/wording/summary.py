"""A record as a short text for a terminal."""

from collections.abc import Iterable, Iterator

import sympy as sp

from koopsym.certificate.density import Density
from koopsym.certificate.record import Record
from koopsym.certificate.wording.scope import counterexample_sentence, details, headline
from koopsym.polynomials.printer import readable
from koopsym.systems import System

_LONG = 600


def summary(record: Record) -> str:
    """The model, the controller if it is certified, and the verdict with its scope."""
    return "\n\n".join(
        "\n".join([title, *(f"  {line}" for line in lines)]) for title, lines in sections(record)
    )


def sections(record: Record) -> Iterator[tuple[str, list[str]]]:
    """Titles, each with its lines."""
    yield "Model", model_lines(record.system)
    if record.verification and record.controller is not None and record.density is not None:
        yield "Controller", _law_lines(record.model, record.controller) or ["none: there is no input"]
        yield "Density a/b^alpha", _density_lines(record.density)
    elif (found := record.counterexample) and found.holds(record.system):
        lines = [*_law_lines(record.model, found.controller), *_density_lines(found.density)]
        yield "Audited, and not certified", lines
    yield "Verdict", [*filter(None, [headline(record), counterexample_sentence(record)]), *details(record)]
    if record.warnings:
        yield "WARNING", list(record.warnings)
    if record.advice:
        yield "Try next", list(record.advice)


def _law_lines(model: System, controller: sp.ImmutableMatrix) -> list[str]:
    return [f"{name} = {readable(law)}" for name, law in zip(model.inputs, controller, strict=True)]


def _density_lines(density: Density) -> list[str]:
    return [f"a = {readable(density.a)}", f"b = {readable(density.b)}", f"alpha = {density.alpha}"]


def model_lines(system: System) -> list[str]:
    """The state equations, and the point that they are measured from."""
    lines = [f"d/dt {x} = {readable(rate)}" for x, rate in zip(system.states, system.dynamics, strict=True)]
    lines = [line if len(line) <= _LONG else line[:_LONG].rsplit(" ", 2)[0] + " + ..." for line in lines]
    values = (*system.equilibrium.state, *system.equilibrium.input)
    if any(values):
        point = _listed(system.states + system.inputs, values)
        lines.append(f"States and inputs are deviations from the equilibrium {point}.")
    return lines


def _listed(names: Iterable[sp.Symbol], values: Iterable[sp.Expr]) -> str:
    return ", ".join(f"{name} = {readable(value)}" for name, value in zip(names, values, strict=True))
