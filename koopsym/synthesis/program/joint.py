"""The SOS program that finds a law: minimise the l1 norm of (a, c) subject to one candidate's claims."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym.certificate import Statement
from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.claim import Claim
from koopsym.certificate.claims.decay import decay
from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import definiteness
from koopsym.certificate.record import Record, with_route
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import constant_term, monomial_expression, to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.ansatz import Symmetry
from koopsym.synthesis.program.coordinates import Coordinates
from koopsym.synthesis.program.known_law import prove_law, with_decrease
from koopsym.synthesis.program.obligations import Block, Obligations, as_affine, pieces
from koopsym.synthesis.program.solving import is_solvable, solve, solver_settings
from koopsym.synthesis.units import column_rates, monomial_size, power_of_ten, state_scales

log = logging.getLogger(__name__)

_STRICT = 1e-4
"""How far from zero a strict inequality is kept, relative to its natural size."""

Weights = Sequence[Poly | AffinePoly]


class JointProgram:
    """The `program` for `candidate`. `density` replaces the exact p, for the paper's operators.

    If `for_reading`, it is in the user's coordinates and each unknown is a coefficient as it stands.
    """

    def __init__(
        self,
        problem: Problem,
        candidate: Candidate,
        density: Callable[[Statement, Weights], AffinePoly] | None = None,
        allow_zero: bool = False,
        for_reading: bool = False,
    ) -> None:
        self._problem, self._candidate, self._for_reading = problem, candidate, for_reading
        b, level, ring = candidate.b, candidate.level, problem.plant.ring
        # Where b falls, some α will do, so the density can wait until the law is known.
        self._statement = statement = problem.record(replace(candidate, alpha=candidate.alpha or sp.S.One))
        self._sizes = state_scales(problem) if level is None else extent(b, level)
        self._rates = column_rates(problem.plant.nominal, self._sizes)
        self._a_size = float(constant_term(problem.base_weights[0]))
        self._b_size = float(level or evaluate(b, np.diag(self._sizes)).max())
        natural = (
            Coordinates(np.diag(1 / self._sizes), ring) if level is None else Coordinates.around(b, level)
        )
        coordinates = Coordinates.identity(ring) if for_reading else natural
        self.program = Program(ring.symbols)
        self._unknowns: list[AffinePoly] = []
        self._costs: list[float] = []
        self.weights = self._declare_weights(Symmetry.of(problem, [b]))
        claims = {claim.name: claim for claim in claims_of(statement, self.weights)}
        if density:
            claims["density"] = claims["density"]._replace(nominal=density(statement, self.weights))
        # A stored law keeps its claims, perhaps only with more room, and need have nothing to spare.
        is_bare = for_reading and candidate.every_start
        self._obligations = Obligations(self.program, statement, coordinates, room=is_bare)
        for name, claim in claims.items():
            if not (claim.evident or name == "b" or (name == "density" and candidate.alpha is None)):
                spared = (claim, None) if is_bare else (self._with_spare(claim), self._floor(claim))
                self._obligations.pose(*spared)
        self._steer(Obligations(self.program, statement, coordinates), claims)
        if level is None and candidate.alpha is not None:
            self._limit_growth()
        if not (allow_zero or candidate.every_start):
            self._exclude_zero(as_affine(claims["density"].nominal).map(natural.enter))

    def _declare_weights(self, symmetry: Symmetry) -> list[Poly | AffinePoly]:
        problem, ring = self._problem, self._problem.plant.ring
        weights: list[Poly | AffinePoly] = list(problem.base_weights)
        if terms := symmetry.allowed(monomials(ring.ngens, problem.design.a_degree, 1)):
            factor = (
                self._unknown(terms, "density.a", 1.0) + ring.one
            )  # a(0) is fixed, which normalises (a, c)
            weights = [factor * base for base in problem.base_weights]
        for column, allowed in enumerate(self._candidate.ansatz, start=1):
            if terms := allowed if self._for_reading else symmetry.allowed(allowed, column):
                size = self._a_size * self._rates[0] / self._rates[column]
                weights[column] = (
                    self._unknown(terms, problem.model.inputs[column - 1].name, size) + weights[column]
                )
        return weights

    def _unknown(self, terms: Sequence[Monomial], name: str, size: float) -> AffinePoly:
        """A polynomial of about `size`. Its unknowns are its coefficients, scaled near 1 by powers of ten."""
        ring, polys = self._problem.plant.ring, []
        # The published optima are in the user's units; over a region, a term costs what it contributes there.
        in_user_units = self._candidate.level is None and self._problem.design.b is not None
        for term in terms:
            natural = size / monomial_size(term, self._sizes)
            unit = sp.Integer(10) ** power_of_ten(natural)
            cost = unit if in_user_units else round_significant(unit / natural, 2)
            polys.append(ring.from_dict({term: 1 if self._for_reading else to_coefficient(unit)}))
            self._costs.append(float(cost / unit if self._for_reading else cost))
        names = [f"{name}[{readable(monomial_expression(ring.symbols, term))}]" for term in terms]
        self._unknowns.append(self.program.unknown(polys, name, names=names))
        return self._unknowns[-1]

    def _least_rate(self) -> float:
        return self._a_size * max(
            _STRICT * min(self._rates[0], self._linear_rate()), self._candidate.pace / 5
        )

    def _with_spare(self, claim: Claim) -> Claim:
        """b must fall at a least rate. That is not stored: the proof is made again for the rounded law."""
        if not claim.name.startswith("decrease") or not (self._unknowns and self._candidate.pace):
            return claim
        return claim._replace(nominal=claim.nominal - self._candidate.b * _short(self._least_rate()))

    def _floor(self, claim: Claim) -> Block | None:
        """What `claim` must have to spare. With a pace, a region keeps a margin for errors in the model."""
        candidate, ring, rate = self._candidate, self._problem.plant.ring, self._least_rate()
        form, linear = quadratic_form(candidate.b), monomials(ring.ngens, 1, 1)
        if claim.name == "density" and candidate.pace and candidate.level and definiteness(form) == 1:
            return Block(linear, form * _short(rate * float(candidate.alpha or 1)), ring.one)
        if claim.name in ("decay", "pace"):
            return Block(linear, form * _short(rate / 100), ring.one)
        size = {"a": self._a_size / 100, "invariance": rate * self._b_size}.get(claim.name)
        return Block([ring.zero_monom], fmpq_mat([[_short(size)]]), ring.one) if size else None

    def _linear_rate(self) -> float:
        return float(column_rates(self._problem.plant.nominal, self._sizes * 1e-3)[0]) * 100

    def _steer(self, unproved: Obligations, claims: dict[str, Claim]) -> None:
        """Ask for the decay rate and the pace. The verifier tests the poles, so no proof is kept."""
        wanted = self._problem.design.decay_rate
        pace = round_significant(self._candidate.pace, 2)
        if pace > (wanted or 0) or (wanted is not None and "decay" not in claims and not self._problem.fixed):
            claim = decay(self._statement, self.weights, max(pace, wanted or 0))
            claim = claim._replace(name="pace", perturbations=())
            unproved.pose(claim, self._floor(claim))

    def _limit_growth(self) -> None:
        """Integrability bounds deg v, so the terms above that degree have to cancel."""
        highest = highest_field_degree(self._problem, self._candidate)
        if self._problem.field_degree(self._candidate.controller_degree) <= highest:
            return
        ring = self._problem.plant.ring
        for columns in (self._problem.plant.nominal, *self._problem.plant.perturbations):
            for entry in map(as_affine, closed_loop(columns, self.weights)):
                excess = entry.map(
                    lambda poly: ring.from_dict({m: v for m, v in poly.items() if sum(m) > highest})
                )
                if pieces(excess):
                    self.program.add_equality(excess)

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
        self.program.add_sos(p.map(mean) * (1 / _short(natural)) - ring(_short(least)), name="p is not zero")

    def minimised(self) -> Program:
        """The program, with its objective."""
        if self._unknowns:
            self.program.minimize_l1(self._unknowns, weights=self._costs)
        return self.program

    def propose(self) -> list[Poly] | None:
        """The numerical l1 optimum's weights."""
        solution = solve(self.minimised(), self._problem.design, exact=False)
        found = solution.status.value == "numerical"
        return [solution.poly(as_affine(weight)) for weight in self.weights] if found else None

    def prove(self) -> Record | None:
        """A record that the exact verifier accepts, if the rounded solution gives one."""
        problem, candidate = self._problem, self._candidate
        solution = solve(self.minimised(), problem.design, exact=True)
        if solution.status.value != "proved":
            log.debug("no exact solution: %s", solution.reason)
            return None
        proofs = {
            name: proof
            for name, proof in self._obligations.proofs(solution)
            if not name.startswith("decrease")
        }
        settings = solver_settings(solution) | {"l1_optimum": repr(float(solution.objective or 0))}
        if (tolerance := problem.design.tolerance) and solution.proved_objective is not None:
            settings["l1_norm"] = str(solution.proved_objective.evalf(math.ceil(-math.log10(tolerance)) + 1))
        record = problem.record(candidate, [solution.poly(as_affine(weight)) for weight in self.weights])
        record = replace(
            record, proofs=proofs, provenance={"settings": settings | record.provenance["settings"]}
        )
        return prove_law(
            problem, with_route(record, program="decrease" if candidate.alpha is None else "density")
        )


def highest_field_degree(problem: Problem, candidate: Candidate) -> int:
    """The highest deg v for which α·deg b > n + deg v − 1."""
    return int(sp.ceiling((candidate.alpha or 0) * degree(candidate.b))) - len(problem.model.states)


def is_feasible(problem: Problem, candidate: Candidate, allow_zero: bool = False) -> bool:
    """Whether the candidate's program looks solvable."""
    return is_solvable(JointProgram(problem, candidate, allow_zero=allow_zero).program, problem.design)


def prove(problem: Problem, candidate: Candidate) -> Record | None:
    """The candidate's verified record, for every start if that can be shown."""
    if candidate.every_start and not (any(candidate.ansatz) or problem.design.a_degree):
        return prove_law(problem, problem.record(candidate, problem.base_weights))
    record = JointProgram(problem, candidate).prove()
    return record and with_decrease(problem, record)


def _short(value: float) -> fmpq:
    return to_coefficient(round_significant(value, 1))
