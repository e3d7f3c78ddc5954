"""The SOS program behind a certificate, rebuilt from the record for a user to read, change and solve."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from koopsym.certificate.claims import claims_of
from koopsym.certificate.record import Record, provenance_entry
from koopsym.errors import InputError
from koopsym.options import FLAGS, Design
from koopsym.polynomials import degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import constant_term, monomial_expression
from koopsym.sos import Program
from koopsym.synthesis.choices import MAX_DESIGN_DEGREE
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.coordinates import Coordinates, graded
from koopsym.synthesis.program.joint import JointProgram
from koopsym.synthesis.program.obligations import Obligations

_DENSE_GRAM = 60


def program_of(record: Record) -> Program:
    """The l1 program for the record's b, α and level. The unknown `u[x]` is the coefficient of x in a·u."""
    if not record.verification or record.density is None:
        raise InputError("there is no accepted certificate, so there is no program behind it")
    settings, search = provenance_entry(record, "settings"), provenance_entry(record, "settings", "search")
    (a, *law), count = record.weights(), len(record.model.states)
    design = Design(**dict.fromkeys(FLAGS) | {"a": a, "a_degree": 0, "box": ((None, None),) * count})  # type: ignore[arg-type]
    design = replace(
        design, input_limit=record.input_limit, decay_rate=record.decay_rate, saturate=record.saturate
    )
    design = replace(design, b=record.b if settings.get("b") else None)
    offset = tuple(sp.QQ.to_sympy(constant_term(c) / constant_term(a)) for c in law)
    problem = Problem(record.model, design, record.confidence_set, record.equations, offset=offset)
    if not problem.is_convex or record.loop:
        return _pinned(record)
    asked = search.get("degree")
    order = asked if isinstance(asked, int) and 1 <= asked <= MAX_DESIGN_DEGREE else 1
    order = max([order, *map(degree, law)])
    dense = monomials(count, order if problem.gram_size(order, degree(record.b)) <= _DENSE_GRAM else 1, 1)
    ansatz = tuple(tuple(sorted({*dense, *filter(any, c)}, key=graded)) for c in law)
    falls = record.every_start and (search.get("keeps") != "density" or bool(record.plant.errors))
    balances = record.balances.get("decrease", ())
    pace = _pace(search) * (0.45 if falls else 1)  # rounding a grown law may have cost half of its pace
    candidate = Candidate(record.b, record.density.alpha, record.level, ansatz, pace, falls, balances)
    return JointProgram(problem, candidate, for_reading=True).minimised()


def _pinned(record: Record) -> Program:
    """Where the claims are not linear in the law, each coefficient is held at its value."""
    ring, program = record.b.ring, Program(record.model.states)
    for name, c in zip(record.model.inputs, record.weights()[1:], strict=True):
        for term, value in c.items():
            label = f"{name}[{readable(monomial_expression(ring.symbols, term))}]"
            program.add_equality(program.scalar(label) - sp.QQ.to_sympy(value), name=label)
    plain = Coordinates.identity(ring)
    obligations = Obligations(program, record, plain, room=1)
    for claim in claims_of(record, record.weights()):
        if not claim.evident:
            obligations.pose(claim)
    return program


def _pace(search: Mapping[str, object]) -> float:
    try:
        pace = float(str(search.get("pace", 0)))
    except ValueError:
        return 0.0
    return pace if 0 < pace < 1e30 else 0.0
