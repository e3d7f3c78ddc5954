"""The stages of the EDMD route in a few lines: the dictionary, K, L and the lifted field."""

import numpy as np
import sympy as sp

from koopsym.koopman.equations.terms import Field, term_name
from koopsym.koopman.operators import Edmd
from koopsym.polynomials.circles import circles_of
from koopsym.polynomials.printer import readable, readable_name
from koopsym.systems import System

_SHOWN_TERMS = 6


def stage_lines(operators: Edmd, model: System) -> list[str]:
    """K and L are shown by what they do to one state: the one with the longest equation."""
    basis, dense = operators.basis, operators.field()
    lift = circles_of(model.states, model.angles).lift
    counts = [len(sp.Add.make_args(sp.expand(lift(rate)))) * (rate != 0) for rate in model.dynamics]
    row, size, names = int(np.argmax(counts)), len(basis), [s.name for s in model.states + model.inputs]
    state, reach = readable_name(model.states[row]), np.ones(len(names))
    reach[: len(counts)] = np.abs(np.array(model.data_range, dtype=float)).max(axis=1)
    reach[list(dense.angles)] = np.minimum(reach[list(dense.angles)], 1)
    terms = tuple(term + (0,) * len(model.inputs) for term in basis.exponents)
    step = Field(terms, operators.K[0][:, 1 : len(counts) + 1], dense.angles)
    observed = term_name(terms[1 + row], names, step.angles)
    waves = ", with sin and 1 - cos for an angle" * bool(step.angles)
    return [
        f"Dictionary: Psi = ({basis.abridged(readable, '...')}), "
        f"{size} monomials up to degree {basis.degree}{waves}.",
        f"Koopman matrices: K is {size} x {size}, by least squares for each input setting. With no step, "
        f"{observed} after {operators.dt:g} s = {_leading(step, row, names, reach)}",
        f"Generators: L = log(K)/dt, so d/dt {state} = {_leading(dense, row, names, reach)}",
        f"Lifted field: {sum(counts)} of the {dense.coefficients.size:,} coefficients of F and G stand out "
        "against the error of L. As rationals, they are the model.",
    ]


def _leading(field: Field, row: int, names: list[str], reach: np.ndarray) -> str:
    """The terms of one equation that are largest where each variable is at its `reach`."""
    values = field.coefficients[:, row]
    order = np.argsort(-np.abs(values) * (reach ** np.array(field.terms)).prod(axis=1))
    shown = (
        f"{values[k]:.8g}*{term_name(field.terms[k], names, field.angles)}" for k in order[:_SHOWN_TERMS]
    )
    return " + ".join(shown).replace("+ -", "- ") + " + ..." * (len(order) > _SHOWN_TERMS)
