"""A system's equations, for a terminal and for a notebook."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from koopsym.polynomials.latex import latex_expression, latex_side
from koopsym.polynomials.printer import readable
from koopsym.polynomials.shown import shown, stated, worded


def as_text(system: Any) -> str:
    """A line for each state's rate, then any names, and any offsets of the equilibrium from zero."""
    point = ", ".join(f"{readable(name)} = {worded(value)}" for name, value in _offsets(system).items())
    where = "about the operating point" if is_as_written(system) else "in deviations from"
    return "\n".join(equation_lines(system) + [f"{where} {point}"] * bool(point))


def is_as_written(system: Any) -> bool:
    """Whether it is shown as its author wrote it, in measured values and not in deviations."""
    return bool(system.written and system.written.says_more)


def equation_lines(system: Any, text: Callable[[sp.Expr], str] = stated) -> list[str]:
    """The equations, and what each name in them stands for."""
    lines = []
    for left, right in _equations(system):
        terms = (
            f"d/dt {readable(x)}" if m == 1 else f"{_factor(text(m), m)} d/dt {readable(x)}" for x, m in left
        )
        lines.append(f"{' + '.join(terms)} = {text(right)}")
    for name, value in system.parameters.items():
        side = (
            f"in [{', '.join(map(text, value))}]"
            if isinstance(value, tuple)
            else f"= {text(with_powers(value))}"
        )
        lines.append(f"  {readable(sp.Symbol(name))} {side}")
    return lines


def as_latex(system: Any) -> str:
    """The same lines, as displayed mathematics."""
    rows = []
    for left, right in _equations(system):
        factors = ("" if m == 1 else rf"\left({latex_expression(shown(m))}\right)" for _, m in left)
        rates = (rf"\frac{{d}}{{dt}}{latex_expression(x)}" for x, _ in left)
        rows.append(f"{' + '.join(map(str.__add__, factors, rates))} &{latex_side(right)}")
    for name, value in system.parameters.items():
        if isinstance(value, tuple):
            side = rf"\in [{', '.join(latex_expression(shown(end)) for end in value)}]"
        else:
            side = latex_side(with_powers(value))
        rows.append(f"{latex_expression(sp.Symbol(name))} &{side}")
    if point := [" = ".join(map(latex_expression, pair)) for pair in _offsets(system).items()]:
        where = "about" if is_as_written(system) else "in deviations from"
        rows.append(rf"&\text{{{where} }} " + ", ".join(point))
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def with_powers(expression: sp.Expr) -> sp.Expr:
    """With xⁿ for the exp(n·log x) that a power with a name in its exponent is read as."""

    def power(argument: sp.Expr) -> sp.Expr:
        exponent, logarithm = argument.as_independent(sp.log, as_Add=False)
        return logarithm.args[0] ** exponent if logarithm.func is sp.log else sp.exp(argument)

    return expression.replace(sp.exp, power)


def _factor(text: str, factor: sp.Expr) -> str:
    return f"({text})" if factor.is_Add or text.startswith("-") else text


def _equations(system: Any) -> list[tuple[list[tuple[sp.Symbol, sp.Expr]], sp.Expr]]:
    """Each as the states whose rates stand on its left, with their factors, and its right side."""
    rows = [([(x, sp.S.One)], rate) for x, rate in zip(system.states, system.dynamics, strict=True)]
    if is_as_written(system):
        mass = sp.eye(len(rows)) if system.mass_matrix is None else system.mass_matrix
        for row, rate in enumerate(system.written.rates):
            pairs = zip(system.states, mass.row(row), strict=False)
            rows[row] = [(x, factor) for x, factor in pairs if factor != 0], with_powers(rate)
    return rows


def _offsets(system: Any) -> dict[sp.Symbol, sp.Expr]:
    point = zip(
        system.states + system.inputs, system.equilibrium.state + system.equilibrium.input, strict=True
    )
    return {x: value for x, value in point if value != 0}
