"""Each option that left no mark on a certificate, and why. None is dropped in silence."""

from collections.abc import Iterator

import sympy as sp

from koopsym.certificate.record import Record, provenance_entry
from koopsym.options import spelling
from koopsym.polynomials import degree
from koopsym.synthesis.pose.problem import Problem
from koopsym.systems.intervals import names_of


def unmet_options(problem: Problem, record: Record, cause: str = "") -> Iterator[str]:
    """A sentence for each, with its own reason unless one `cause` is given for all."""
    for name, why in _reasons(problem, record):
        value = getattr(problem.design, name)
        yield f"{name}={value:g} ({spelling(name)}) is not what the result has: {cause or why}."
    read = sp.Tuple(
        *record.controller or (), *record.system.equilibrium.state, *record.system.equilibrium.input
    )
    if (unused := [p for p in record.schedule if not read.has(p)]) and problem.source != "given":
        why = cause or "one that does was not needed, was not certified, or had under half of this region"
        yield f"The law does not hold {names_of(unused)}, though it may (--schedule): {why}."


def _reasons(problem: Problem, record: Record) -> Iterator[tuple[str, str]]:
    design, route, (a, *numerators) = problem.design, provenance_entry(record, "route"), record.weights()
    if design.b_degree not in (None, degree(record.b)):
        why = (
            "no b of that degree was proved"
            if record.is_sublevel_set
            else "a density alone is sought for a quadratic b"
        )
        if record.level is None and record.is_sublevel_set:
            why = "that already gives a global certificate, which no other degree can enlarge"
        yield "b_degree", f"b has degree {degree(record.b)}, and {why}"
    if record.is_closed:
        why = "a law that is scheduled or not rational has no c and a of its own"
        yield from ((name, why) for name in ("a_degree", "tolerance") if getattr(design, name))
        return
    lower = "it is an upper limit, and the best certificate that was found has no higher terms"
    if route.get("law") == "loop":
        lower = (
            "a loop's law is tuned as a linear one. Higher terms are kept only if they enlarge a region, and "
            "are not tried with alpha, for a global certificate, or if a holds a filtered rate"
        )
    if design.a_degree and degree(a) < problem.a_degree:
        why = "the law that lowers a cost is a polynomial" if route.get("law") == "cost" else lower
        yield "a_degree", f"a has degree {degree(a)}, since {why}"
    if design.controller_degree not in (None, order := max([0, *map(degree, numerators)])):
        why = "it is a times a law that was chosen first" if order > design.controller_degree else lower
        yield "controller_degree", f"c has degree {order}, since {why}"
    if design.slack and not record.is_sublevel_set:
        yield "slack", "it is a share of an l1 optimum, and this law has the largest margin instead"
    if design.tolerance and "l1_norm" not in provenance_entry(record, "settings"):
        yield "tolerance", "it is for the l1 optimum of a convex program, and this law is not one"
