"""Proofs for a law that is already chosen. Its claims share no unknown, so each is a small program."""

import logging
from collections.abc import Container
from dataclasses import replace

import numpy as np
import scipy.linalg
import sympy as sp

from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.estimates.bordered import inner_points, lifted
from koopsym.certificate.estimates.region import boundary_points
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import Proof
from koopsym.certificate.record import Record
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, degree, divergence
from koopsym.polynomials.numeric import evaluate, float_matrix
from koopsym.polynomials.rounding import ceil_significant
from koopsym.sos import Solution
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import state_scales
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.attempts import attempts, clipping_attempts, has_ellipsoid
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.derived_density import with_density
from koopsym.synthesis.prove.obligations import dense_rows
from koopsym.synthesis.prove.solving import solve, solver_settings
from koopsym.synthesis.rounding.digits import short

log = logging.getLogger(__name__)


class Prover:
    """Adds the missing proofs to records that have the b and the level of `record`."""

    def __init__(self, problem: Problem, record: Record) -> None:
        self._design = problem.design
        generator, count = np.random.default_rng(0), len(record.model.states)
        if not record.is_sublevel_set:
            self._points = lifted(record, inner_points(record, settings.SAMPLED_POINTS, generator)[0])
            self._coordinates = Coordinates(np.diag(1 / np.abs(self._points).max(axis=0)), record.ring, 2)
            return
        if record.level is None:
            self._coordinates = Coordinates(np.diag(1 / state_scales(problem)), record.b.ring)
            far = settings.FAR_POINTS * state_scales(problem)
            edge = far * generator.standard_normal((settings.SAMPLED_POINTS, count))
        else:
            self._coordinates = Coordinates.around(record.b, record.level)
            edge = boundary_points(record.b, record.level, settings.SAMPLED_POINTS, generator)
        points = np.vstack([edge, edge * generator.random((len(edge), 1)) ** 2])
        self._points = points if record.level is None else points[evaluate(record.b, points) <= record.level]

    def as_stated(self, record: Record) -> Record | None:
        """`record` with the proofs of its own claims, if the exact verifier accepts it."""
        ways = clipping_attempts(record)
        return next(filter(None, (self._verified(self._with_proofs(record, way)) for way in ways)), None)

    def complete(self, record: Record) -> Record | None:
        """`record` with every proof, if the exact verifier accepts it. A missing α is chosen here."""
        assert record.density is not None
        if record.saturate or record.density.alpha is not None:
            return self.as_stated(record)
        if (others := self._with_proofs(record)) is None:  # with no α, there is no density to prove yet
            return None
        if whole := self._verified(self._with_derived_density(others)):
            return whole
        least = self._least_alpha(record)
        for factor in settings.ALPHA_FACTORS:
            density = replace(record.density, alpha=least * factor)
            if whole := self._with_proofs(replace(others, density=density)):
                return self._verified(whole)
        # A density may not exist where b decreases slowly: along a mode with a zero pole, or far out.
        # Beyond the dense limit, the region is not given up for one either.
        rate = decrease(record.b, record.plant.nominal, record.weights())
        is_slow = record.level is None or quadratic_form(rate).det() == 0
        return self._verified(others) if is_slow or dense_rows(rate) > settings.MAX_REGIONAL_GRAM else None

    def _verified(self, record: Record | None) -> Record | None:
        if record and not record.verification:
            log.debug("the verifier rejects the rounded solution: %s", record.verification.failures)
        return record if record and record.verification else None

    def _with_proofs(self, record: Record, names: dict[str, Proof] | None = None) -> Record | None:
        # Which claims a clipped law has depends on the names of its proofs.
        claims = claims_of(replace(record, proofs=names) if names else record, record.weights())
        missing = [c for c in claims if not (c.evident or c.name in record.proofs)]
        if any(self._is_refuted(claim, record) for claim in missing):
            return None
        proofs, notes = dict(record.proofs), record.provenance.get("settings", {})
        # The cheapest go first, and then the likeliest to fail.
        for claim in sorted(missing, key=lambda claim: (degree(claim.nominal) > 1, not claim.definite)):
            if (found := self._solved(claim, record)) is None:
                return None
            proofs |= found[0]
            notes = solver_settings(found[1], earlier=notes)
        return replace(record, proofs=proofs, provenance={**record.provenance, "settings": notes})

    def _solved(self, claim: Claim, record: Record) -> tuple[dict[str, Proof], Solution] | None:
        """The proofs of `claim`, with the solution that they come from."""
        log.info("proving the claim %r", claim.name)
        for program, proofs in attempts(claim, record, self._coordinates, self._points_in(claim, record)):
            solution = solve(program, self._design, exact=True)
            if solution.status.value == "proved":
                return dict(proofs(solution)), solution
            log.debug("no proof of %r: %s", claim.name, solution.reason)
        return None

    def _points_in(self, claim: Claim, record: Record) -> np.ndarray:
        """Points of the claim's set; on the graph of a saturation, with the clipped inputs."""
        if claim.nominal.ring == record.ring:
            return points_of(claim, self._points)
        a, *law = (evaluate(weight, self._points) for weight in record.weights())
        inputs = [
            np.clip(c / a, -np.inf if low is None else float(low), np.inf if high is None else float(high))
            for c, (low, high) in zip(law, record.clip_bounds, strict=True)
            if (low, high) != (None, None)
        ]
        return np.column_stack([self._points, *inputs])

    @np.errstate(all="ignore")
    def _is_refuted(self, claim: Claim, record: Record) -> bool:
        """Whether the claim is plainly false at a sampled point, which saves a solve."""
        if claim.on or claim.domain is Domain.BOUNDARY:
            return False
        points = self._points_in(claim, record)
        size = claim.nominal.ring.from_dict({term: abs(value) for term, value in claim.nominal.items()})
        tolerance = settings.REFUTED * evaluate(size, np.abs(points))
        return bool((evaluate(claim.nominal, points) < -tolerance).any())

    def _with_derived_density(self, record: Record) -> Record | None:
        """With a density whose proof reuses that of the decrease, where a second solve would be slow."""
        weights = record.weights()
        rate = decrease(record.b, record.plant.nominal, weights)
        if not (has_ellipsoid(record) and record.every_start) or dense_rows(rate) <= settings.CHEAP_ROWS:
            return None
        spread = divergence(closed_loop(record.plant.nominal, weights))
        for factor in settings.ALPHA_FACTORS:
            bound = short(
                settings.ALPHA_SAFETY * factor * (np.abs(evaluate(spread, self._points)).max() or 1)
            )
            if found := self._solved(Claim("divergence", Domain.REGION, spread + bound), record):
                return with_density(record, bound, found[0]["divergence"])
        return None

    @np.errstate(all="ignore")
    def _least_alpha(self, record: Record) -> sp.Rational:
        """p = α·(−∇b·v) + b ∇·v, so where b decreases, a few times the largest ratio of the two will do."""
        weights, columns, b = record.weights(), record.plant.nominal, record.b
        rate, spread = decrease(b, columns, weights), -b * divergence(closed_loop(columns, weights))
        ratios = evaluate(spread, self._points) / evaluate(rate, self._points)
        largest = max(ratios[np.isfinite(ratios)].max(initial=0), _ratio_near_zero(spread, rate))
        alpha = settings.ALPHA_SAFETY * min(largest, settings.LARGEST_RATIO)
        return ceil_significant(max(alpha, b.ring.ngens + 1), 1)


def points_of(claim: Claim, points: np.ndarray) -> np.ndarray:
    """Those of the region's `points` that meet the claim's own conditions."""
    for side in claim.where:
        points = points[evaluate(side, points) > 0]
    return points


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


def prove_as_stated(problem: Problem, record: Record) -> Record | None:
    """The same, but no density is added to a Lyapunov function."""
    return Prover(problem, record).as_stated(record)


def with_decrease(problem: Problem, record: Record) -> Record:
    """The stronger certificate, for every start, if b is proved a Lyapunov function; else `record`."""
    if record.every_start:
        return record
    return prove_law(problem, with_needed_proofs(replace(record, every_start=True))) or record


def with_needed_proofs(record: Record, but: Container[str] = ()) -> Record:
    """`record` with only the proofs of its claims, and without those of the claims named in `but`."""
    needed = set()
    for claim in claims_of(record, record.weights()):
        if claim.name not in but:
            count = len(claim.perturbations)
            parts = [f"{sign}.{index + 1}" for index in range(count) for sign in ("plus", "minus")]
            needed |= {claim.name, *(f"{claim.name}.{part}" for part in [*parts, "margin"] if count)}
    return replace(record, proofs={name: proof for name, proof in record.proofs.items() if name in needed})
