"""A system's equations, for a terminal and for a notebook."""

from collections.abc import Mapping

import sympy as sp

from koopsym.polynomials.latex import latex_expression
from koopsym.polynomials.printer import readable

Values = Mapping[sp.Symbol, sp.Expr]


def as_text(rates: Values, offsets: Values) -> str:
    """A line for each state's rate, and one for any `offsets` of the equilibrium from zero."""
    lines = [f"d/dt {readable(x)} = {readable(rate)}" for x, rate in rates.items()]
    point = ", ".join(f"{readable(name)} = {readable(value)}" for name, value in offsets.items())
    return "\n".join([*lines, f"in deviations from {point}"] if point else lines)


def as_latex(rates: Values, offsets: Values) -> str:
    """The same lines, as displayed mathematics."""
    rows = [rf"\frac{{d}}{{dt}}{latex_expression(x)} &= {latex_expression(f)}" for x, f in rates.items()]
    if point := [" = ".join(map(latex_expression, pair)) for pair in offsets.items()]:
        rows.append(r"&\text{in deviations from } " + ", ".join(point))
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
