"""A certificate for a given controller, or a point where a given density fails."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from koopsym.certificate import Density, Verdict
from koopsym.certificate.density import weights_of
from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.options import Design
from koopsym.polynomials import Poly, degree, ring_of, to_poly
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.driver import search
from koopsym.synthesis.explain.settings import FAR_REACH
from koopsym.synthesis.explain.violation import find_violation
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.settings import DEFAULT_REACH, MAX_DESIGN_DEGREE
from koopsym.synthesis.pose.units import half_widths
from koopsym.systems import System
from koopsym.systems.filtered import reading_estimates
from koopsym.systems.system import exact_expression


def audit_controller(system: System, controller: Any, design: Design, executor: Executor | None) -> Record:
    """Certify `controller` as it is. If a given b and α fail globally, seek a counterexample too."""
    entries = reading_estimates(_entries(controller, system), system)
    weights = _fixed_weights(entries, design)
    record = search(system, design, executor, weights)
    if record.verdict is Verdict.GLOBAL or design.b is None or design.alpha is None or design.a_degree:
        return record
    # Where a denominator d was cleared, the density that is proved is a·d/b^α. That is the one to refute.
    cleared = record.plant.denominator if record.verification else None
    density = Density((weights[0] * (cleared or 1)).as_expr(), design.b.as_expr(), design.alpha)
    for box in _boxes(system, design):
        if found := find_violation(system, entries, density, box, design.seed):
            if record.verdict is Verdict.REGIONAL:
                return replace(record, counterexample=found)
            if design.scope != "global":
                # A region could leave the point out, so the point need not be why there is none.
                advice = "The counterexample refutes this density on any set that holds its point."
                return replace(record, counterexample=found, advice=(advice, *record.advice))
            reason = "The density inequality is false for this controller with the given b and alpha."
            advice = "That refutes this density, not the controller: without --b and --alpha, it is searched."
            return replace(record, counterexample=found, reason=reason, advice=(advice,))
    return record


def _boxes(system: System, design: Design) -> list[np.ndarray]:
    """Near first. An approximate model says nothing outside its data, and a user's box is never left."""
    sized = system if system.is_polynomial else System(system.states, [0] * len(system.states))
    near = half_widths(Problem(sized, design), DEFAULT_REACH)
    bounded = any(map(any, design.box)) or not system.is_exact
    return [near] if bounded else [near, near * FAR_REACH / DEFAULT_REACH]


def _entries(controller: Any, system: System) -> sp.ImmutableMatrix:
    listed = isinstance(controller, list | tuple | sp.MatrixBase)
    entries = list(controller) if listed else [controller]
    if len(entries) != len(system.inputs):
        names = ", ".join(map(readable_name, system.inputs)) or "there are none"
        raise InputError(f"the controller needs one expression per input ({names}), but has {len(entries)}")
    return sp.ImmutableMatrix(len(entries), 1, [exact_expression(entry, system.states) for entry in entries])


def _fixed_weights(controller: sp.ImmutableMatrix, design: Design) -> tuple[Poly, ...]:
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
