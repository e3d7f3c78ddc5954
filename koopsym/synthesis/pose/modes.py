"""Modes on the imaginary axis that no input brings to rest, found exactly from the whole equations."""

import math

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from koopsym.certificate.wording.scope import in_deviations
from koopsym.polynomials import Poly
from koopsym.polynomials.atoms import AtomRing
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.printer import readable, readable_name
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.problem import Problem


def unmoved_mode(problem: Problem) -> tuple[str, tuple[str, ...]] | None:
    """Why starts of positive volume, near the equilibrium, cannot converge; and what to try."""
    system = problem.equations.system if problem.equations else problem.model
    count = len(system.states)
    fields, whatever = system.F.row_join(system.G), ", whatever the input" if system.inputs else ""
    if problem.fixed and not problem.design.saturate:  # a > 0, so aF + Gc has the closed loop's orbits
        fields, whatever = fields * sp.Matrix([w.as_expr() for w in problem.fixed]), " under this law"
    remedy = "Change the controller." if problem.fixed else "Add an actuator that acts on it."
    # An identity between polynomials in the atoms holds whatever functions those are.
    atoms = AtomRing(list(fields), system.states)
    columns = [[atoms.quotient(entry)[0] for entry in column] for column in fields.T.tolist()]
    affordable = (k for k in settings.INTEGRAL_DEGREES if math.comb(count + k, k) <= settings.INTEGRAL_TERMS)
    for order in (1, *affordable):
        if conserved := _first_integral(columns, order):
            quantity = atoms.expression(conserved)
            constant = (
                ["If it is a constant, make it a parameter or leave it out."] if quantity.is_Symbol else []
            )
            return (
                f"{readable(quantity)} never changes{in_deviations(system)}{whatever}, so no start at which "
                "it differs from its value at the equilibrium can converge.",
                (*constant, remedy),
            )
    for index, (state, (rate, *gains)) in enumerate(
        zip(system.states, zip(*columns, strict=True), strict=True)
    ):
        if rate and not any(gains) and all(sum(term) == term[index] for term in rate):
            lowest = min(rate, key=sum)
            if sum(lowest) % 2 == 0 or rate[lowest] > 0:
                side = "above" if rate[lowest] > 0 else "below"
                return (
                    f"From just {side} its equilibrium value, {readable_name(state)} moves away{whatever}, "
                    "so such starts cannot converge.",
                    (remedy,),
                )
    return None


def _first_integral(columns: list[list[Poly]], order: int) -> Poly | None:
    """A polynomial h ≠ 0 in the states, with h(0) = 0 and ∇h·f = 0 for each of the fields `columns`."""
    ring, count = columns[0][0].ring, len(columns[0])
    basis = [ring.from_dict({term + (0,) * (ring.ngens - count): 1}) for term in monomials(count, order, 1)]
    equations: dict[object, dict[int, object]] = {}
    for place, monomial in enumerate(basis):
        for number, field in enumerate(columns):
            change = sum((monomial.diff(x) * f for x, f in zip(ring.gens, field, strict=False)), ring.zero)
            for term, value in change.items():
                equations.setdefault((number, term), {})[place] = value
    matrix = DomainMatrix(dict(enumerate(equations.values())), (len(equations) + 1, len(basis)), sp.QQ)
    for weights in matrix.nullspace().to_list():
        return sum(
            (monomial * weight for monomial, weight in zip(basis, weights, strict=True)), ring.zero
        ).monic()
    return None
