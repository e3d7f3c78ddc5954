"""A record as a short text for a terminal."""

from collections.abc import Iterable, Iterator

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.certificate.scope import counterexample_sentence, details, headline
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
        pairs = zip(record.model.inputs, record.controller, strict=True)
        yield (
            "Controller",
            [f"{name} = {readable(law)}" for name, law in pairs] or ["none: there is no input"],
        )
        density = record.density
        yield (
            "Density a/b^alpha",
            [f"a = {readable(density.a)}", f"b = {readable(density.b)}", f"alpha = {density.alpha}"],
        )
    yield "Verdict", [*filter(None, [headline(record), counterexample_sentence(record)]), *details(record)]
    if record.warnings:
        yield "WARNING", list(record.warnings)
    if record.advice:
        yield "Try next", list(record.advice)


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


def readable(expression: sp.Expr) -> str:
    """`expression` exactly, with each coefficient as a decimal if it has a finite one."""
    return str(_DecimalPrinter().doprint(expression))


def _decimal(number: sp.Rational) -> str | None:
    places = next((count for count in range(25) if 10**count % number.q == 0), None)
    if not places:
        return None
    digits = str(abs(number.p) * 10**places // number.q).zfill(places + 1)
    return f"{'-' if number < 0 else ''}{digits[:-places]}.{digits[-places:]}"


class _DecimalPrinter(sp.StrPrinter):
    def _print_Rational(self, number: sp.Rational) -> str:
        return _decimal(number) or str(super()._print_Rational(number))

    def _print_Mul(self, product: sp.Expr) -> str:
        coefficient, rest = product.as_coeff_Mul()
        if coefficient.is_Rational and coefficient.q != 1:
            factor = f"({self._print(rest)})" if rest.is_Add else self._print(rest)
            return f"{self._print_Rational(coefficient)}*{factor}"
        return str(super()._print_Mul(product))
