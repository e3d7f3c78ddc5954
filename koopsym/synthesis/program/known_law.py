"""Proofs for a law that is already chosen. Its claims share no unknown, so each is a small program."""

import logging
from dataclasses import replace

import numpy as np
import scipy.linalg
import sympy as sp

from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.claims.rates import inflow
from koopsym.certificate.estimates.region import boundary_points
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.record import Record
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, divergence
from koopsym.polynomials.numeric import evaluate, float_matrix
from koopsym.polynomials.rounding import ceil_significant
from koopsym.sos import Program
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.coordinates import Coordinates
from koopsym.synthesis.program.obligations import Obligations
from koopsym.synthesis.program.solving import solve, solver_settings
from koopsym.synthesis.units import state_scales

log = logging.getLogger(__name__)

_ALPHA_FACTORS = (1, 30, 1000)


class Prover:
    """Adds the missing proofs to records that have the b and the level of `record`."""

    def __init__(self, problem: Problem, record: Record) -> None:
        self._design = problem.design
        generator, count = np.random.default_rng(0), len(record.model.states)
        if record.level is None:
            self._coordinates = Coordinates(np.diag(1 / state_scales(problem)), record.b.ring)
            edge = generator.standard_normal((2000, count)) * state_scales(problem) * 30
        else:
            self._coordinates = Coordinates.around(record.b, record.level)
            edge = boundary_points(record.b, record.level, 2000, generator)
        points = np.vstack([edge, edge * generator.random((len(edge), 1)) ** 2])
        self._points = points if record.level is None else points[evaluate(record.b, points) <= record.level]

    def complete(self, record: Record) -> Record | None:
        """`record` with every proof, if the exact verifier accepts it. A missing α is chosen here."""
        assert record.density is not None
        if record.density.alpha is not None or record.saturate:
            return self._verified(self._with_proofs(record))
        least = self._least_alpha(record)
        for factor in _ALPHA_FACTORS:
            record = replace(record, density=replace(record.density, alpha=least * factor))
            if (others := self._with_proofs(record, without="density")) is None:
                return None
            record = others
            if whole := self._with_proofs(record):
                return self._verified(whole)
        # A density may not exist where b falls slowly: along a mode with a zero pole, or far out.
        fall = quadratic_form(inflow(record.b, record.plant.nominal, record.weights()))
        if record.every_start and (record.level is None or fall.det() == 0):
            assert record.density is not None
            return self._verified(replace(record, density=replace(record.density, alpha=None)))
        return None

    def _verified(self, record: Record | None) -> Record | None:
        if record and not record.verification:
            log.debug("the verifier rejects the rounded solution: %s", record.verification.failures)
        return record if record and record.verification else None

    def _with_proofs(self, record: Record, without: str = "") -> Record | None:
        claims = claims_of(record, record.weights())
        missing = [c for c in claims if not (c.evident or c.name in record.proofs or c.name == without)]
        if any(map(self._is_refuted, missing)):
            return None
        proofs, settings = dict(record.proofs), record.provenance.get("settings", {})
        for claim in sorted(missing, key=lambda claim: not claim.name.startswith("decrease")):
            log.info("proving the claim %r", claim.name)
            degrees: list[int] = []
            for room in (0, 1):
                program = Program(record.model.states)
                obligations = Obligations(program, record, self._coordinates, room)
                obligations.pose(claim)
                if obligations.degrees == degrees:
                    return None
                solution, degrees = solve(program, self._design, exact=True), obligations.degrees
                if solution.status.value == "proved":
                    break
                log.debug("no proof of %r at degree %s: %s", claim.name, degrees, solution.reason)
            else:
                return None
            proofs |= obligations.proofs(solution)
            settings = solver_settings(solution, earlier=settings)
        return replace(record, proofs=proofs, provenance={**record.provenance, "settings": settings})

    @np.errstate(all="ignore")
    def _is_refuted(self, claim: Claim) -> bool:
        """Whether the claim is plainly false at a sampled point, which saves a solve."""
        if claim.domain is Domain.BOUNDARY:
            return False
        inside = np.all(
            [np.ones(len(self._points)), *(evaluate(s, self._points) > 0 for s in claim.where)], axis=0
        )
        size = claim.nominal.ring.from_dict({term: abs(value) for term, value in claim.nominal.items()})
        points = self._points[inside]
        return bool((evaluate(claim.nominal, points) < -1e-10 * evaluate(size, np.abs(points))).any())

    @np.errstate(all="ignore")
    def _least_alpha(self, record: Record) -> sp.Rational:
        """p = α·(−∇b·v) + b ∇·v, so where b falls, a few times the largest ratio of the two will do."""
        weights, columns, b = record.weights(), record.plant.nominal, record.b
        fall, spread = inflow(b, columns, weights), -b * divergence(closed_loop(columns, weights))
        ratios = evaluate(spread, self._points) / evaluate(fall, self._points)
        largest = max(ratios[np.isfinite(ratios)].max(initial=0), _ratio_near_zero(spread, fall))
        return ceil_significant(max(4 * min(largest, 1e7), b.ring.ngens + 1), 1)


def _ratio_near_zero(top: Poly, bottom: Poly) -> float:
    try:
        return float(
            scipy.linalg.eigvalsh(*(float_matrix(quadratic_form(poly)) for poly in (top, bottom)))[-1]
        )
    except np.linalg.LinAlgError:
        return 0.0


def prove_law(problem: Problem, record: Record) -> Record | None:
    """`record` with its missing proofs, if they are found and the exact verifier accepts them."""
    return Prover(problem, record).complete(record)


def with_decrease(problem: Problem, record: Record) -> Record:
    """The stronger certificate, for every start, if b is shown to fall; otherwise `record`."""
    if record.every_start:
        return record
    kept = {
        name: proof
        for name, proof in record.proofs.items()
        if not name.startswith(("density.", "invariance"))
    }
    return prove_law(problem, replace(record, every_start=True, proofs=kept)) or record
