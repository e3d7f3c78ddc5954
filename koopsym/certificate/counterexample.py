"""A point where a given controller and density break the density inequality."""

from dataclasses import dataclass

import sympy as sp

from koopsym.certificate.density import Density, weights_of
from koopsym.errors import InputError
from koopsym.polynomials import ring_of
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.rewriting import substituted
from koopsym.systems import System


@dataclass(frozen=True)
class Counterexample:
    """p(`point`) ≤ `value` < 0 for the audited `controller` and `density`.

    `value` is p itself if `exact`, and otherwise a rigorous upper bound on it.
    """

    controller: sp.ImmutableMatrix
    density: Density
    point: tuple[sp.Rational, ...]
    value: sp.Rational
    exact: bool

    def holds(self, system: System) -> bool:
        """Whether the statement is true for `system`, recomputed from its equations."""
        try:
            p = density_expression(system, self.controller, self.density)
            low, high = bracket(substituted(p, dict(zip(system.states, self.point, strict=True))))
        except InputError:
            return False
        return bool(high <= self.value < 0 and (not self.exact or low == self.value))


def density_expression(system: System, controller: sp.ImmutableMatrix, density: Density) -> sp.Expr:
    """p = b ∇·v − α ∇b·v for any equations, polynomial or not."""
    if len(controller) != len(system.inputs):
        raise InputError("the controller must have one entry per input")
    weights = weights_of(controller, density.a, ring_of(system.states))
    v = system.F.row_join(system.G) * sp.Matrix([weight.as_expr() for weight in weights])
    b, alpha = density.b, density.alpha
    return sp.Add(*(b * f.diff(x) - alpha * b.diff(x) * f for f, x in zip(v, system.states, strict=True)))
