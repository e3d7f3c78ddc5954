"""A system's equations, for a terminal and for a notebook."""

import sympy as sp

from koopsym.polynomials.latex import latex_expression
from koopsym.polynomials.printer import readable
from koopsym.systems.system import System


def as_text(system: System) -> str:
    """A line for each state, and one for an equilibrium other than zero."""
    rates = zip(system.states, system.dynamics, strict=True)
    lines = [f"d/dt {readable(x)} = {readable(rate)}" for x, rate in rates]
    point = ", ".join(f"{readable(name)} = {readable(value)}" for name, value in _offsets(system))
    return "\n".join([*lines, f"in deviations from {point}"] if point else lines)


def as_latex(system: System) -> str:
    """The same lines, as displayed mathematics."""
    rates = zip(system.states, system.dynamics, strict=True)
    rows = [rf"\frac{{d}}{{dt}}{latex_expression(x)} &= {latex_expression(rate)}" for x, rate in rates]
    if point := [" = ".join(map(latex_expression, pair)) for pair in _offsets(system)]:
        rows.append(r"&\text{in deviations from } " + ", ".join(point))
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def _offsets(system: System) -> list[tuple[sp.Symbol, sp.Expr]]:
    values = (*system.equilibrium.state, *system.equilibrium.input)
    return [pair for pair in zip(system.states + system.inputs, values, strict=True) if pair[1]]
