"""The SOS program for one candidate: minimise the l1 norm of (a, c) subject to the certificate's claims."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq_mat

from koopsym.certificate import Density, Record, Verdict
from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.claim import Claim
from koopsym.certificate.claims.decay import decay
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import definiteness
from koopsym.certificate.region import evaluate, extent
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Monomial, Poly, degree, round_significant
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.ansatz import Symmetry
from koopsym.synthesis.frame import Frame
from koopsym.synthesis.obligations import Block, Obligations, pieces
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.units import column_rates, monomial_size, power_of_ten, state_scales

log = logging.getLogger(__name__)

SLACK = 0.03
"""The share of the l1 optimum that is given up for room to round."""

_STRICT = 1e-4
"""How far from zero a strict inequality is kept, relative to its natural size."""


class DensityProgram:
    """The program for `candidate`. `conditions` replaces the exact ones, for the paper's operators."""

    def __init__(
        self,
        problem: Problem,
        candidate: Candidate,
        density: Any = None,
        allow_zero: bool = False,
    ) -> None:
        self._problem, self._candidate = problem, candidate
        b, level, ring = candidate.b, candidate.level, problem.plant.ring
        self._conditions = problem.conditions(b, candidate.alpha, level)
        self._sizes = state_scales(problem) if level is None else extent(b, level)
        self._rates = column_rates(problem.plant.nominal, self._sizes)
        self._a_size = float(constant_term(problem.base_weights[0]))
        self._b_size = float(level or evaluate(b, np.diag(self._sizes)).max())
        frame = (
            Frame(np.diag(1 / self._sizes), ring)
            if level is None
            else Frame.around(b, float(level), self._sizes)
        )
        self._symmetry = Symmetry(problem.plant.nominal, [b, problem.base_weights[0], *self._input_offsets()])
        self._program = Program(ring.symbols)
        self._unknowns: list[AffinePoly] = []
        self._costs: list[float] = []
        self._weights = self._declare_weights()
        slack = None if level is None else ring(to_coefficient(level)) - b
        self._obligations = Obligations(self._program, frame, slack, self._symmetry)
        claims = {claim.name: claim for claim in claims_of(self._conditions, self._weights)}
        if density:
            claims["density"] = claims["density"]._replace(nominal=density(self._conditions, self._weights))
        for claim in claims.values():
            self._pose(claim, self._obligations)
        self._steer(Obligations(self._program, frame, slack, self._symmetry), claims)
        if level is None:
            self._limit_growth()
        if not allow_zero:
            self._exclude_zero(claims["density"].nominal.map(frame.enter))

    def _input_offsets(self) -> list[Poly]:
        """A fixed controller takes part in the closed loop, so its terms limit the symmetry."""
        _, *gains = self._problem.plant.nominal
        return [
            c * entry * x
            for gain, c in zip(gains, self._problem.base_weights[1:], strict=True)
            for entry, x in zip(gain.components, c.ring.gens, strict=True)
        ]

    def _declare_weights(self) -> list[AffinePoly]:
        problem, ring = self._problem, self._problem.plant.ring
        terms = self._symmetry.allowed(monomials(ring.ngens, problem.design.a_degree, 1))
        factor = self._unknown(terms, "a", 1.0) + ring.one  # a(0) is fixed, which normalises (a, c)
        weights = [factor * base for base in problem.base_weights]
        for column, allowed in enumerate(self._candidate.ansatz, start=1):
            size = self._a_size * self._rates[0] / self._rates[column]
            weights[column] += self._unknown(self._symmetry.allowed(allowed, column), f"c{column}", size)
        return weights

    def _unknown(self, terms: Sequence[Monomial], name: str, size: float) -> AffinePoly:
        """A polynomial of about `size`. Its unknowns are its coefficients, scaled near 1 by powers of ten."""
        ring, polys = self._problem.plant.ring, []
        # The published optima are in the user's units; over a region, a term costs what it contributes there.
        in_user_units = self._candidate.level is None and self._problem.design.b is not None
        for term in terms:
            natural = size / monomial_size(term, self._sizes)
            unit = sp.Integer(10) ** power_of_ten(natural)
            polys.append(ring.from_dict({term: to_coefficient(unit)}))
            self._costs.append(float(unit) if in_user_units else float(round_significant(unit / natural, 2)))
        if not polys:
            return AffinePoly(ring.zero, {})
        self._unknowns.append(self._program.unknown(polys, name))
        return self._unknowns[-1]

    def _pose(self, claim: Claim, obligations: Obligations) -> None:
        if isinstance(claim.nominal, Poly):
            claim = claim._replace(nominal=AffinePoly(claim.nominal, {}))
        evident = {"a": self._problem.a_degree == 0, "b": degree(self._candidate.b) == 2}
        if not evident.get(claim.name):
            obligations.pose(claim, self._floor(claim))

    def _floor(self, claim: Claim) -> Block | None:
        """What `claim` must have to spare. With a pace, a region keeps a margin for errors in the model."""
        b, pace, ring = self._candidate.b, self._candidate.pace, self._problem.plant.ring
        rate = self._a_size * max(_STRICT * min(self._rates[0], self._linear_rate()), pace / 5)
        form = quadratic_form(b)
        if claim.name == "density" and pace and self._candidate.level and definiteness(form) == 1:
            return Block(monomials(ring.ngens, 1, 1), form * _short(rate * float(self._candidate.alpha)))
        if claim.name == "decay":
            return Block(monomials(ring.ngens, 1, 1), form * _short(rate / 100))
        if claim.name == "b" and not claim.strict:
            claim = claim._replace(strict=growth_of(b, False))
        if not claim.strict:
            return None
        size = {"a": self._a_size / 100, "b": _STRICT * self._b_size, "invariance": rate * self._b_size}[
            claim.name
        ]
        basis = [next(iter(poly)) for poly in claim.strict]
        gram = fmpq_mat(len(basis), len(basis))
        for index, monomial in enumerate(basis):
            gram[index, index] = _short(size / monomial_size(monomial, self._sizes) ** 2)
        return Block(basis, gram)

    def _linear_rate(self) -> float:
        return float(column_rates(self._problem.plant.nominal, self._sizes * 1e-3)[0]) * 100

    def _steer(self, unproved: Obligations, claims: dict[str, Claim]) -> None:
        """Ask for the decay rate and the pace. The verifier tests the poles, so no proof is kept."""
        wanted = self._problem.design.decay_rate
        pace = round_significant(self._candidate.pace, 2)
        if pace > (wanted or 0) or (wanted is not None and "decay" not in claims and not self._problem.fixed):
            claim = decay(self._conditions, self._weights, max(pace, wanted or 0))
            self._pose(claim._replace(perturbations=()), unproved)

    def _limit_growth(self) -> None:
        """Integrability bounds deg v, so the terms above that degree have to cancel."""
        highest = highest_field_degree(self._problem, self._candidate)
        if self._problem.field_degree(self._candidate.controller_degree) <= highest:
            return
        ring = self._problem.plant.ring
        for columns in (self._problem.plant.nominal, *self._problem.plant.perturbations):
            for entry in closed_loop(columns, self._weights):
                excess = entry.map(
                    lambda poly: ring.from_dict({m: v for m, v in poly.items() if sum(m) > highest})
                )
                if pieces(excess):
                    self._program.add_equality(excess)

    def _exclude_zero(self, p: AffinePoly) -> None:
        """A positive mean over a cube inside the region rules out p ≡ 0, which solvers call a solution."""
        ring = self._problem.plant.ring
        squared_width = sp.QQ(1, 1 if self._candidate.level is None else ring.ngens)

        def mean(poly: Poly) -> Poly:
            even = (item for item in poly.items() if not any(power & 1 for power in item[0]))
            return ring(
                sum(v * squared_width ** (sum(m) // 2) / math.prod(k + 1 for k in m) for m, v in even)
            )

        natural = self._a_size * self._b_size * min(self._rates[0], self._linear_rate())
        # With no drift any multiple of c will do, and the l1 objective would shrink it to nearly nothing.
        is_scalable = not (any(self._problem.plant.nominal[0].components) or self._problem.design.input_limit)
        least = 1.0 if is_scalable and not self._problem.fixed else _STRICT
        self._program.add_sos(p.map(mean) * (1 / _short(natural)) - ring(_short(least)))

    def is_feasible(self) -> bool:
        """Whether a solver finds a solution. That guides the search and proves nothing."""
        return self._solve(exact=False).status.value == "numerical"

    def propose(self) -> list[Poly] | None:
        """The numerical l1 optimum's weights."""
        self._minimise()
        solution = self._solve(exact=False)
        return [solution.poly(w) for w in self._weights] if solution.status.value == "numerical" else None

    def prove(self) -> Record | None:
        """A record that the exact verifier accepts, if the rounded solution gives one."""
        problem, candidate = self._problem, self._candidate
        self._minimise()
        solution = self._solve(exact=True)
        if solution.status.value != "proved":
            log.debug("no exact solution: %s", solution.reason)
            return None
        a, *c = (solution.poly(weight) for weight in self._weights)
        ratio = problem.base_weights if problem.fixed else (a, *c)
        found = {"solver_used": solution.solver, "l1_optimum": repr(float(solution.objective or 0))}
        record = Record(
            problem.model,
            Verdict.GLOBAL if candidate.level is None else Verdict.REGIONAL,
            controller=[entry.as_expr() / ratio[0].as_expr() for entry in ratio[1:]],
            density=Density(a.as_expr(), candidate.b.as_expr(), candidate.alpha),
            level=candidate.level,
            proofs=dict(self._obligations.proofs(solution, problem.model.states)),
            robust=bool(problem.confidence_set or problem.equations),
            confidence_set=problem.confidence_set,
            equations=problem.equations,
            input_limit=problem.design.input_limit,
            decay_rate=problem.design.decay_rate,
            provenance={"settings": found},
        )
        if not record.verification:
            log.debug("the verifier rejects the rounded solution: %s", record.verification.failures)
        return record if record.verification else None

    def _minimise(self) -> None:
        if self._unknowns:
            self._program.minimize_l1(self._unknowns, weights=self._costs)

    def _solve(self, exact: bool) -> Any:
        return self._program.solve(solver=self._problem.design.solver, exact=exact, slack=SLACK)


def highest_field_degree(problem: Problem, candidate: Candidate) -> int:
    """The highest deg v for which α·deg b > n + deg v − 1."""
    return int(sp.ceiling(candidate.alpha * degree(candidate.b))) - len(problem.model.states)


def is_feasible(problem: Problem, candidate: Candidate) -> bool:
    """Whether the candidate's program looks solvable."""
    return DensityProgram(problem, candidate).is_feasible()


def prove(problem: Problem, candidate: Candidate) -> Record | None:
    """The candidate's verified record, if it has one."""
    return DensityProgram(problem, candidate).prove()


def _short(value: float) -> Any:
    return to_coefficient(round_significant(value, 1))


def growth_of(b: Poly, is_global: bool) -> tuple[Poly, ...]:
    """A power of each state."""
    along_axes = (max((m[i] for m in b if m[i] == sum(m)), default=0) for i in range(b.ring.ngens))
    degrees = [degree(b)] * b.ring.ngens if is_global else along_axes
    return tuple(x ** max(order // 2, 1) for x, order in zip(b.ring.gens, degrees, strict=True))
