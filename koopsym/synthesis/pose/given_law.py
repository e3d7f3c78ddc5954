"""An audited controller, as expressions and as weights."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from koopsym.certificate.density import weights_of
from koopsym.errors import InputError, LimitError
from koopsym.options import Design
from koopsym.polynomials import Poly, degree, ring_of, to_poly
from koopsym.polynomials.atoms import AtomRing
from koopsym.polynomials.circles import Circles
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.pose.matrices import as_law
from koopsym.synthesis.pose.settings import MAX_DESIGN_DEGREE
from koopsym.systems import System
from koopsym.systems.entries import exact_expression
from koopsym.systems.filtered import reading_estimates
from koopsym.systems.written import Written, shifted


def checked_law(
    controller: Any, system: System, written: Written | None = None, schedule: Sequence[sp.Symbol] = ()
) -> sp.ImmutableMatrix:
    """An exact expression per input, in which a filtered rate stands for its estimate."""
    controller = as_law(controller, system)
    listed = isinstance(controller, list | tuple | sp.MatrixBase)
    entries = list(controller) if listed else [controller]
    if len(entries) != len(system.inputs):
        names = ", ".join(map(readable_name, system.inputs)) or "there are none"
        raise InputError(f"the controller needs one expression per input ({names}), but has {len(entries)}")
    law = sp.ImmutableMatrix(
        len(entries), 1, [with_values(entry, system.states, written) for entry in entries]
    )
    if unknown := sorted(p.name for p in law.free_symbols - {*system.states, *schedule}):
        raise InputError(
            f"the controller holds {readable_name(unknown[0])}, which is known only to an interval; if the "
            f"controller is told its value, give schedule={unknown} (--schedule {','.join(unknown)})"
        )
    return reading_estimates(law, system)


def with_values(value: Any, signals: Sequence[sp.Symbol], written: Written | None) -> sp.Expr:
    """An expression in the deviations `signals`, with what each name of the `written` plant stands for."""
    if written is None:
        return exact_expression(value, signals)
    expression = exact_expression(value, (*signals, *written.parameters, *written.definitions))
    point = dict(zip(written.states + written.inputs, written.point, strict=True))
    used = {name: shifted(meaning, point) for name, meaning in written.values.items() if expression.has(name)}
    if (found := substituted(expression, used) if used else expression).has(
        *set(written.inputs) - set(signals)
    ):
        raise InputError(f"{readable(expression)} holds an input")
    return found


def is_rational(law: sp.ImmutableMatrix, system: System) -> bool:
    """Whether `law` has weights: it is a quotient of polynomials in the states, with rational numbers."""
    return not AtomRing(law, system.states, dividing=True).atoms


def periodic_law(law: sp.ImmutableMatrix, circles: Circles) -> sp.ImmutableMatrix:
    """In the variables of the `circles`."""
    lifted = law.applyfunc(circles.lift)
    for atom in AtomRing(lifted, circles.ring.symbols, dividing=True).atoms:
        raise InputError(
            f"the controller holds {readable(circles.lower(atom))}; with angles it must be a quotient of "
            "polynomials in the other states and the sines and cosines, with rational coefficients"
        )
    return lifted


def fixed_weights(controller: sp.ImmutableMatrix, design: Design) -> tuple[Poly, ...]:
    """(a, c) with c/a the controller: a is the user's, times any denominator that it lacks."""
    a, ring = design.a, ring_of(design.a.ring.symbols)
    for entry in controller:
        for term in sp.Add.make_args(entry):
            denominator = to_poly(sp.denom(term), ring)
            if not constant_term(denominator):
                raise InputError(f"the controller's term {readable(term)} is not defined at the equilibrium")
            missing = denominator.cofactors(a)[1]
            a = a * missing * (1 / constant_term(missing))
    weights = tuple(weights_of(controller, a.as_expr(), ring))
    if max(map(degree, weights)) > MAX_DESIGN_DEGREE:
        raise LimitError(f"the controller's degree is above the limit of {MAX_DESIGN_DEGREE}")
    return weights
