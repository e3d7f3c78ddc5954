"""The SOS program that finds a law: minimise the l1 norm of (a, c) subject to one candidate's claims."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq_mat

from koopsym.certificate.claims import requirements_of
from koopsym.certificate.claims.claim import Claim, Domain, Requirement
from koopsym.certificate.claims.decay import decay, quadratic_part
from koopsym.certificate.claims.density import RantzerDensity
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
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import column_rates, monomial_size, state_scales
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.ansatz import Symmetry
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.known_law import prove_law, with_decrease, with_needed_proofs
from koopsym.synthesis.prove.obligations import Block, Obligations, as_affine, parts_of
from koopsym.synthesis.prove.solving import is_solvable, solve, solver_settings
from koopsym.synthesis.rounding.digits import power_of_ten, short

log = logging.getLogger(__name__)


class JointProgram:
    """The `program` for `candidate`. `density` restates Rantzer's condition, for the paper's operators.

    If `for_reading`, it is in the user's coordinates and each unknown is a coefficient as it stands.
    """

    def __init__(
        self,
        problem: Problem,
        candidate: Candidate,
        density: Callable[..., Requirement] = RantzerDensity,
        allow_zero: bool = False,
        for_reading: bool = False,
    ) -> None:
        self._problem, self._candidate, self._for_reading = problem, candidate, for_reading
        b, level, ring = candidate.b, candidate.level, problem.plant.ring
        self._statement = statement = problem.record(candidate)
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
        # A stored law keeps its claims, perhaps only with more room, and need have nothing to spare.
        is_bare = for_reading and candidate.every_start
        self._obligations = Obligations(self.program, statement, coordinates, room=is_bare)
        self._spared: set[str] = set()
        claims = list(self._inequalities(density))
        for claim in claims:
            floor = self._floor(claim)
            if claim.domain is Domain.EQUILIBRIUM:
                claim = quadratic_part(claim, statement)
            self._obligations.pose(*((claim, None) if is_bare else (self._with_spare(claim), floor)))
        if level is None and candidate.alpha is not None:
            self._limit_growth()
        for claim in claims:
            if claim.nonzero and not (allow_zero or candidate.every_start):
                self._exclude_zero(claim, natural)

    def _inequalities(self, density: Callable[..., Requirement]) -> Iterator[Claim]:
        """Those of every requirement, and one for the decay margin."""
        for requirement in requirements_of(self._statement, self.weights):
            if isinstance(requirement, RantzerDensity):
                requirement = density(self._statement, self.weights)
            yield from (claim for claim in requirement.inequalities() if not claim.evident)
        if (margin := round_significant(self._candidate.decay_margin, 2)) > self._problem.required_rate:
            yield decay(self._statement, self.weights, margin)._replace(name="decay margin", perturbations=())

    def _declare_weights(self, symmetry: Symmetry) -> list[Poly | AffinePoly]:
        problem, ring = self._problem, self._problem.plant.ring
        weights: list[Poly | AffinePoly] = list(problem.base_weights)
        if terms := symmetry.allowed(monomials(ring.ngens, problem.design.a_degree, 1)):
            factor = self._unknown(terms, "density.a", 1.0) + ring.one  # a fixed a(0) normalises (a, c)
            weights = [factor * base for base in problem.base_weights]
        for j, allowed in enumerate(self._candidate.ansatz, start=1):
            if terms := allowed if self._for_reading else symmetry.allowed(allowed, j):
                size = self._a_size * self._rates[0] / self._rates[j]
                weights[j] = self._unknown(terms, problem.model.inputs[j - 1].name, size) + weights[j]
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

    def _speed(self) -> float:
        """How fast the plant moves, but not much faster than it does next to the equilibrium."""
        near = column_rates(self._problem.plant.nominal, self._sizes * settings.NEAR_SIZE)[0]
        return float(min(self._rates[0], settings.NEAR_RATE_FACTOR * near))

    def _least_rate(self) -> float:
        margin = settings.LEAST_DECAY_SHARE * self._candidate.decay_margin
        return self._a_size * max(settings.STRICT * self._speed(), margin)

    def _with_spare(self, claim: Claim) -> Claim:
        """A definite side keeps a multiple of b. That proof is made again for the rounded law."""
        if not claim.definite:
            return claim
        self._spared.add(claim.name)
        if not (self._unknowns and self._candidate.decay_margin):
            return claim
        return claim._replace(nominal=claim.nominal - self._candidate.b * short(self._least_rate()))

    def _floor(self, claim: Claim) -> Block | None:
        """What `claim` must have to spare. With a decay margin, a region keeps room for model errors."""
        candidate, ring, rate = self._candidate, self._problem.plant.ring, self._least_rate()
        form, linear = quadratic_form(candidate.b), monomials(ring.ngens, 1, 1)
        if claim.nonzero and candidate.decay_margin and candidate.level and definiteness(form) == 1:
            return Block(linear, form * short(rate * float(candidate.alpha or 1)), ring.one)
        if claim.domain is Domain.EQUILIBRIUM:
            return Block(linear, form * short(rate * settings.FLOOR_SHARE), ring.one)
        if claim.strict != (ring.one,):
            return None
        at_rest = float(constant_term(as_affine(claim.nominal).constant))
        size = settings.FLOOR_SHARE * at_rest if at_rest > 0 else rate * self._b_size
        return Block([ring.zero_monom], fmpq_mat([[short(size)]]), ring.one)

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
                if parts_of(excess):
                    self.program.add_equality(excess)

    def _exclude_zero(self, claim: Claim, coordinates: Coordinates) -> None:
        """A positive mean over a cube inside the region rules out p ≡ 0, which solvers call a solution."""
        ring = self._problem.plant.ring
        squared_width = sp.QQ(1, 1 if self._candidate.level is None else ring.ngens)

        def mean(poly: Poly) -> Poly:
            even = (item for item in poly.items() if not any(power & 1 for power in item[0]))
            return ring(
                sum(v * squared_width ** (sum(m) // 2) / math.prod(k + 1 for k in m) for m, v in even)
            )

        p = as_affine(claim.nominal).map(coordinates.enter)
        natural = self._a_size * self._b_size * self._speed()
        # With no drift any multiple of c will do, and the l1 objective would shrink it to nearly nothing.
        is_scalable = not (any(self._problem.plant.nominal[0].components) or self._problem.design.input_limit)
        least = 1.0 if is_scalable and not self._problem.fixed else settings.STRICT
        excess = p.map(mean) * (1 / short(natural)) - ring(short(least))
        self.program.add_sos(excess, name=f"{claim.symbol} is not zero")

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
        notes = solver_settings(solution) | {"l1_optimum": repr(float(solution.objective or 0))}
        if (tolerance := problem.design.tolerance) and solution.proved_objective is not None:
            notes["l1_norm"] = str(solution.proved_objective.evalf(math.ceil(-math.log10(tolerance)) + 1))
        record = problem.record(candidate, [solution.poly(as_affine(weight)) for weight in self.weights])
        provenance = {**record.provenance, "settings": notes | record.provenance["settings"]}
        record = replace(record, proofs=dict(self._obligations.proofs(solution)), provenance=provenance)
        record = with_route(record, program="decrease" if candidate.alpha is None else "density")
        return prove_law(problem, with_needed_proofs(record, but=self._spared))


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
