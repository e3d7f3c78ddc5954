"""A record as a short text for a terminal."""

from collections.abc import Iterable, Iterator

import sympy as sp

from koopsym.certificate.density import Density
from koopsym.certificate.record import Record
from koopsym.certificate.wording import facts, recorded
from koopsym.certificate.wording.route import asked_digits, proof_lines, route_lines
from koopsym.certificate.wording.scope import counterexample_sentence, headline, letter
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable
from koopsym.polynomials.shown import shown, stated, worded
from koopsym.systems import System
from koopsym.systems.display import equation_lines, is_as_written

_LONG = 800


def summary(record: Record) -> str:
    """The model, the controller if it is certified, and the verdict with its scope."""
    return "\n\n".join(
        "\n".join([title, *(f"  {line}" for line in lines)]) for title, lines in sections(record)
    )


def sections(record: Record) -> Iterator[tuple[str, list[str]]]:
    """Titles, each with its lines."""
    yield "Model", model_lines(record.system)
    if route := route_lines(record):
        yield f"Route ({recorded.UNCHECKED})", route
    if record.verification and record.controller is not None and record.density is not None:
        yield "Controller", _law_lines(record, record.controller, record.saturate)
        lines = _density_lines(record.system, record.density)
        if record.density.alpha is None:
            yield "Lyapunov function b", lines
        elif d := facts.cleared_denominator(record):
            divisor = record.circles.lower(d.as_expr()) if record.circles else d.as_expr()
            yield (
                "Density a*d/b^alpha, with d the equations' denominator",
                [*lines, f"d = {_shortened(divisor)}"],
            )
        else:
            yield "Density a/b^alpha", lines
        if record.cost:
            bounds = {"upper": record.cost.upper, "lower": record.cost.lower}
            yield "Cost bounds", [f"{k} = {_shortened(v)}" for k, v in bounds.items() if v is not None]
        yield "Proof", proof_lines(record)
    elif (found := record.counterexample) and not record.angles and found.holds(record.numeric_system):
        lines = [*_law_lines(record, found.controller), *_density_lines(record.system, found.density)]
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


def _law_lines(record: Record, controller: sp.ImmutableMatrix, clipped: bool = False) -> list[str]:
    lines = []
    for j, (name, law) in enumerate(zip(record.model.inputs, controller, strict=True)):
        short = law if asked_digits(record) else shown(law)
        text, exact = readable(short), short == law
        for function, end in zip(("max", "min"), record.clip_bounds[j] if clipped else (), strict=False):
            if end is not None:
                text, exact = f"{function}({text}, {readable(shown(end))})", exact and shown(end) == end
        lines.append(f"{readable(name)} = {text}" + " (rounded)" * (not exact))
    return lines or ["none: there is no input"]


def _density_lines(model: System, density: Density) -> list[str]:
    names = ("b",) if density.alpha is None else ("a", "b", "alpha")
    return [f"{letter(model, name)} = {_shortened(getattr(density, name))}" for name in names]


def _shortened(expression: sp.Expr) -> str:
    """The first terms of a long sum, and the number of the others."""
    text, terms = stated(expression), expression.as_ordered_terms()
    if len(text) <= _LONG or len(terms) < 3:
        return text
    kept = max(1, len(terms) * _LONG // (2 * len(text)))
    lowest = sorted(
        terms, key=lambda term: sum(abs(p) for x, p in term.as_powers_dict().items() if x.is_Symbol)
    )
    return f"{stated(sp.Add(*lowest[:kept]))} + ... ({len(terms) - kept} more terms)"


def model_lines(system: System) -> list[str]:
    """The state equations, and the point that they are measured from."""
    lines, values = equation_lines(system, _shortened), (*system.equilibrium.state, *system.equilibrium.input)
    if any(value != 0 for value in values):
        who = "Below, states" if is_as_written(system) else "States"
        point = _listed(system.states + system.inputs, values)
        lines.append(f"{who} and inputs are deviations from the equilibrium {point}.")
    return lines


def _listed(names: Iterable[sp.Symbol], values: Iterable[sp.Expr]) -> str:
    return ", ".join(
        f"{readable(x)} = {worded(value)}"
        + ("" if value.is_Atom or value.free_symbols else f" (about {float(bracket(value, 12)[0]):.6g})")
        for x, value in zip(names, values, strict=True)
    )
