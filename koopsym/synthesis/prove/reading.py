"""The SOS program behind a certificate, rebuilt from the record for a user to read, change and solve."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.record import Record, provenance_entry
from koopsym.errors import InputError, LimitError
from koopsym.options import FLAGS, Design
from koopsym.polynomials import degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import constant_term, monomial_expression
from koopsym.sos import Program
from koopsym.synthesis.pose.problem import STATED, Candidate, Problem
from koopsym.synthesis.pose.settings import LARGEST_NUMBER, MAX_DESIGN_DEGREE
from koopsym.synthesis.prove.coordinates import Coordinates, graded
from koopsym.synthesis.prove.joint import JointProgram
from koopsym.synthesis.prove.obligations import Obligations, dense_rows
from koopsym.synthesis.prove.settings import MAX_REGIONAL_GRAM, STORED_DECAY_SHARE
from koopsym.synthesis.start.settings import SEARCH_GRAM


def program_of(record: Record) -> Program:
    """The l1 program for the record's b, α and level. The unknown `u[x]` is the coefficient of x in a·u."""
    if not record.verification or record.density is None:
        raise InputError("there is no accepted certificate, so there is no program behind it")
    if not record.is_sublevel_set:
        raise InputError(
            "a result with angles, or with holes in its region, has no l1 program: its law and a were found "
            "together, for the largest margin. Its `proofs` hold every identity"
        )
    settings, search = provenance_entry(record, "settings"), provenance_entry(record, "settings", "search")
    (a, *law), count = record.weights(), len(record.model.states)
    stated = {name: getattr(record, name) for name in STATED}
    stated |= {"a": a, "a_degree": 0, "box": ((None, None),) * count}
    stated["b"] = record.b if settings.get("b") else None
    design = Design(**{name: stated.get(name) for name in FLAGS})  # type: ignore[arg-type]
    offset = tuple(sp.QQ.to_sympy(constant_term(c) / constant_term(a)) for c in law)
    problem = Problem(record.model, design, record.confidence_set, record.equations, offset=offset)
    problem = problem.about(record)
    rows = dense_rows(decrease(record.b, record.plant.nominal, record.weights()))
    if record.level is not None and record.every_start and rows > MAX_REGIONAL_GRAM:
        raise LimitError(
            f"this result's proof is sparse, and its l1 program would need Gram matrices of {rows} rows, "
            f"above the limit of {MAX_REGIONAL_GRAM}. Its `proofs` hold every identity"
        )
    if not problem.is_convex or record.loop or record.is_closed:
        return _pinned(record)
    asked = search.get("degree")
    order = asked if isinstance(asked, int) and 1 <= asked <= MAX_DESIGN_DEGREE else 1
    order = max([order, *map(degree, law)])
    dense = monomials(count, order if problem.gram_size(order, degree(record.b)) <= SEARCH_GRAM else 1, 1)
    ansatz = tuple(tuple(sorted({*dense, *filter(any, c)}, key=graded)) for c in law)
    decreases = record.every_start and (
        search.get("keeps") != "density" or bool(record.plant.errors or record.family)
    )
    balances = record.balances.get("decrease", ())
    margin = _decay_margin(search) * (STORED_DECAY_SHARE if decreases else 1)
    candidate = Candidate(record.b, record.density.alpha, record.level, ansatz, margin, decreases, balances)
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
    for claim in claims_of(replace(record, proofs={}), record.weights()):  # a clipped law's are by pieces
        if not claim.evident:
            obligations.pose(claim)
    return program


def _decay_margin(search: Mapping[str, object]) -> float:
    try:
        margin = float(str(search.get("pace", 0)))
    except ValueError:
        return 0.0
    return margin if 0 < margin < LARGEST_NUMBER else 0.0
