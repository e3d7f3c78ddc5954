"""A record as a short text for a terminal."""

from collections.abc import Iterable, Iterator

import sympy as sp

from koopsym.certificate.density import Density
from koopsym.certificate.record import Record
from koopsym.certificate.wording import facts, recorded
from koopsym.certificate.wording.scope import counterexample_sentence, headline, letter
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
        yield "Density a/b^alpha", _density_lines(record.model, record.density)
    elif (found := record.counterexample) and found.holds(record.system):
        lines = [*_law_lines(record.model, found.controller), *_density_lines(record.model, found.density)]
        yield "Audited, and not certified", lines
    lines = [f"{label}: {text}" for label, text in facts.facts(record).items()]
    yield "Verdict", [*filter(None, [headline(record), counterexample_sentence(record)]), *lines]
    notes = {
        "WARNING": facts.warnings(record),
        f"WARNING ({recorded.UNCHECKED})": recorded.warnings(record),
        f"Reason ({recorded.UNCHECKED})": recorded.reason(record),
        f"Confidence ({recorded.UNCHECKED})": recorded.confidence(record),
        f"Try next ({recorded.UNCHECKED})": recorded.advice(record),
    }
    yield from ((title, lines) for title, lines in notes.items() if lines)


def _law_lines(model: System, controller: sp.ImmutableMatrix) -> list[str]:
    return [f"{readable(name)} = {readable(law)}" for name, law in zip(model.inputs, controller, strict=True)]


def _density_lines(model: System, density: Density) -> list[str]:
    return [f"{letter(model, name)} = {readable(getattr(density, name))}" for name in ("a", "b", "alpha")]


def model_lines(system: System) -> list[str]:
    """The state equations, and the point that they are measured from."""
    rates = zip(system.states, system.dynamics, strict=True)
    lines = [f"d/dt {readable(x)} = {readable(rate)}" for x, rate in rates]
    lines = [line if len(line) <= _LONG else line[:_LONG].rsplit(" ", 2)[0] + " + ..." for line in lines]
    values = (*system.equilibrium.state, *system.equilibrium.input)
    if any(values):
        point = _listed(system.states + system.inputs, values)
        lines.append(f"States and inputs are deviations from the equilibrium {point}.")
    return lines


def _listed(names: Iterable[sp.Symbol], values: Iterable[sp.Expr]) -> str:
    return ", ".join(f"{readable(x)} = {readable(value)}" for x, value in zip(names, values, strict=True))
