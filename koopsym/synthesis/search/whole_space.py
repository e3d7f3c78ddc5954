"""The search for a global certificate, over b, α and the controller's terms."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from itertools import compress, product, tee

import numpy as np
import sympy as sp
from flint import fmpq_mat

from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import definiteness
from koopsym.certificate.record import Record
from koopsym.certificate.stability import jacobian, quadratic_form
from koopsym.polynomials import Poly, degree, to_poly
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.linear import Linearisation, doubling, passes_screen, short_shape
from koopsym.synthesis.problem import Ansatz, Candidate, Problem, in_order
from koopsym.synthesis.program.ansatz import dense_ansatz, sparse_ansatz
from koopsym.synthesis.program.joint import highest_field_degree, prove
from koopsym.synthesis.program.known_law import prove_law
from koopsym.synthesis.program.solving import solve
from koopsym.synthesis.units import column_rates, monomial_size, state_scales

log = logging.getLogger(__name__)

_SMALL_GRAM = 30
"""Up to this Gram size the controller may use every monomial at once, which gives the true l1 optimum."""
SEARCH_GRAM = 60
"""Above this size, a dense controller is tried only if its degree was asked for."""


def search_globally(problem: Problem, executor: Executor | None) -> Record | None:
    """The first candidate that the verifier accepts."""
    if problem.design.saturate:
        return _clipped(problem, executor)
    for _, record in in_order(partial(prove, problem), global_candidates(problem), executor):
        if record:
            return record
    return None


def _clipped(problem: Problem, executor: Executor | None) -> Record | None:
    """A law for unlimited inputs may still make b fall everywhere once it is clipped."""
    unlimited = replace(problem, design=replace(problem.design, saturate=False, input_limit=None))
    if (smooth := search_globally(unlimited, executor)) is None or not smooth.every_start:
        return None
    return prove_law(
        problem, problem.record(Candidate(smooth.b, None, None, every_start=True), smooth.weights())
    )


def global_candidates(problem: Problem) -> Iterator[Candidate]:
    """Cheap and likely candidates first."""
    ansatzes, is_cleared = _ansatzes(problem), (problem.plant.denominator or 1) != 1
    if is_cleared and problem.design.alpha is None:
        yield from _falling_candidates(problem, ansatzes)
    for ansatz, choices in zip(ansatzes, tee(shapes_and_alphas(problem), len(ansatzes)), strict=True):
        for b, alpha, pace in choices:
            candidate = Candidate(b, alpha, None, ansatz, pace, _must_fall(b))
            if highest_field_degree(problem, candidate) >= lowest_field_degree(problem):
                log.info("trying a global certificate with alpha = %s", alpha)
                yield candidate
    if problem.design.b is None and (not any(problem.is_free) or problem.design.alpha):
        yield from _fitted_candidates(problem)
    if not is_cleared and problem.design.alpha is None and _has_slow_mode(problem):
        yield from _falling_candidates(problem, ansatzes)


def _has_slow_mode(problem: Problem) -> bool:
    """Whether a pole stays at zero. Beside a stable one it rules out a density, but not a b that falls."""
    A = jacobian(closed_loop(problem.plant.nominal, problem.base_weights)).tolist()
    gains = list(compress(problem.plant.nominal[1:], problem.is_free))
    rows = [[*row, *(constant_term(gain.components[i]) for gain in gains)] for i, row in enumerate(A)]
    return fmpq_mat(rows).rank() < len(rows)


def _falling_candidates(problem: Problem, ansatzes: list[Ansatz]) -> Iterator[Candidate]:
    """Candidates whose b has to fall. A cleared denominator leaves that as it is, but changes a density."""
    if problem.design.b is None and not any(problem.is_free):
        yield from (Candidate(b, None, None, ansatzes[0], every_start=True) for b in _falling_shapes(problem))
        return
    linear = Linearisation.of(problem, state_scales(problem))
    for ansatz, b in product(ansatzes, _shapes(problem, linear)):
        is_definite = definiteness(quadratic_form(b)) == 1 and linear.natural_rate()
        pace = min(linear.best_rate(linear.form_of(b))[0], linear.natural_rate()) / 2 if is_definite else 0.0
        if pace > 0 or problem.design.b is not None:
            log.info("trying a b that falls everywhere")
            yield Candidate(b, None, None, ansatz, max(pace, 0.0), every_start=True)


def _must_fall(b: Poly) -> bool:
    """A density alone needs b to grow at its full degree along every axis; without that, b has to fall."""
    return not all(any(term[i] == degree(b) for term in b) for i in range(b.ring.ngens))


def shapes_and_alphas(problem: Problem) -> Iterator[tuple[Poly, sp.Rational, float]]:
    """b, α and the pace: each shape with its smallest α, before any with a larger one."""
    linear = Linearisation.of(problem, state_scales(problem))
    shapes, options = _shapes(problem, linear), cache(partial(_pace_and_alphas, problem, linear))
    for rank, b in product(range(3), shapes):
        pace, alphas = options(b)
        if rank < len(alphas):
            yield b, alphas[rank], pace


def controller_degree(problem: Problem) -> int:
    """The degree that was asked for, or enough to cancel F and at least 3."""
    return problem.design.controller_degree or max(3, problem.column_degrees[0]) + problem.a_degree


def lowest_field_degree(problem: Problem) -> int:
    """A lower bound on deg v: the degree of the rows that no unknown can change."""
    drift, *gains = problem.plant.nominal
    if problem.fixed:
        return max(map(degree, closed_loop(problem.plant.nominal, problem.fixed)))
    free = [entry for row, entry in enumerate(drift.components) if not any(g.components[row] for g in gains)]
    return max(1, max(map(degree, free), default=0) + degree(problem.base_weights[0]))


def _ansatzes(problem: Problem) -> list[Ansatz]:
    order, asked = controller_degree(problem), problem.design.controller_degree is not None
    if problem.fixed or not problem.model.inputs:
        return [dense_ansatz(problem, order)]
    options = []
    if problem.gram_size(order) > _SMALL_GRAM:
        options += [sparse_ansatz(problem, order, every_row) for every_row in (False, True)]
    if asked or problem.gram_size(order) <= SEARCH_GRAM:
        options.append(dense_ansatz(problem, order))
    if not asked and problem.gram_size(order + 2) <= _SMALL_GRAM:
        options.append(dense_ansatz(problem, order + 2))
    return list(dict.fromkeys(options))


def _shapes(problem: Problem, linear: Linearisation) -> list[Poly]:
    """The user's b, or the sphere and LQR's ellipsoids."""
    if problem.design.b is not None:
        return [problem.design.b]
    decay = 1.2 * float(problem.design.decay_rate or 0)
    designs = [linear.regulator(decay, effort) for effort in (1.0, 10.0, 0.1)]
    forms = [np.eye(len(linear.A)), *(design[0] for design in designs if design)]
    shapes = list(dict.fromkeys(short_shape(P, linear.sizes, problem.plant.ring) for P in forms))
    # The density of bᵏ with α is that of b with kα, so a small given α needs only a power.
    if problem.design.alpha is not None:
        powers = range(2, (problem.design.b_degree or 4) // 2 + 1)
        shapes += [b**k for k in powers for b in shapes if problem.gram_size(1, 2 * k) <= SEARCH_GRAM]
    return shapes


def smallest_alpha(problem: Problem, b_degree: int) -> sp.Rational:
    """The smallest whole α that is integrable without any cancellation in v."""
    return sp.Integer(
        (len(problem.model.states) + problem.field_degree(controller_degree(problem)) - 1) // b_degree + 1
    )


def _pace_and_alphas(problem: Problem, linear: Linearisation, b: Poly) -> tuple[float, list[sp.Rational]]:
    design, first = problem.design, smallest_alpha(problem, degree(b))
    if design.b is not None and design.alpha is not None:
        return 0.0, [design.alpha]
    if not linear.natural_rate() or definiteness(quadratic_form(b)) < 1:
        # p has no definite quadratic part to screen with, and the window for α can be narrow.
        return 0.0, [design.alpha] if design.alpha else [first, first - sp.Rational(1, 2), 2 * first]
    P = linear.form_of(b)
    best = linear.best_rate(P)[0]
    # The bare l1 optimum is barely stable, so a b of our own choosing comes with a sensible decay.
    pace = 0.0 if design.b is not None or problem.fixed else min(best, linear.natural_rate()) / 2
    if best > 0:
        for alpha in [design.alpha] if design.alpha else doubling(first, 10):
            if passes_screen(linear, P, alpha, pace, design):
                return pace, [alpha] if design.alpha else [alpha, 2 * alpha, 8 * alpha]
    return 0.0, [] if design.b is None else [design.alpha or first]


def _fitted_candidates(problem: Problem) -> Iterator[Candidate]:
    """With the law fixed, or left at zero, p is linear in b, so b itself can be solved for."""
    v = closed_loop(problem.plant.nominal, problem.base_weights)
    for order in _fitted_degrees(problem):
        first = smallest_alpha(problem, order)
        for alpha in [problem.design.alpha] if problem.design.alpha else [first, 4 * first, 32 * first]:
            log.info("solving for a b of degree %d with alpha = %s", order, alpha)
            program, b = _unknown_shape(problem, order, (2, order))
            terms = [b * f.diff(i) - b.diff(i) * (f * to_poly(alpha, f.ring)) for i, f in enumerate(v)]
            program.add_sos(sum(terms[1:], terms[0]))
            solution = solve(program, problem.design, exact=True)
            if solution.status.value == "proved":
                yield Candidate(solution.poly(b), alpha, None, dense_ansatz(problem, 1))


def _falling_shapes(problem: Problem) -> Iterator[Poly]:
    """Each b that falls under the fixed law, along every axis by at least the lowest power that it can."""
    v, sizes = closed_loop(problem.plant.nominal, problem.base_weights), state_scales(problem)
    floor, rate = v[0].ring.zero, column_rates(problem.plant.nominal, sizes)[0] / 100
    for i, x in enumerate(floor.ring.gens):
        lowest = min((term[i] for f in v for term in f if term[i] == sum(term)), default=1)
        power = lowest + 1 if lowest % 2 else 2 * lowest
        floor += x**power * to_coefficient(round_significant(rate / sizes[i] ** power, 1))
    for order in _fitted_degrees(problem):
        log.info("solving for a b of degree %d that falls everywhere", order)
        program, b = _unknown_shape(problem, order, (2,))
        terms = [b.diff(i) * -f for i, f in enumerate(v)]
        program.add_sos(sum(terms[1:], terms[0]) - floor)
        solution = solve(program, problem.design, exact=True)
        if solution.status.value == "proved":
            yield solution.poly(b)


def _fitted_degrees(problem: Problem) -> list[int]:
    highest = problem.design.b_degree or (4 if problem.gram_size(0) <= _SMALL_GRAM // 2 else 2)
    orders = range(2, highest + 1, 2)
    return [order for order in orders if order == 2 or problem.gram_size(0, order) <= SEARCH_GRAM]


def _unknown_shape(problem: Problem, order: int, powers: tuple[int, ...]) -> tuple[Program, AffinePoly]:
    """A b of degree `order` that is at least the sum of these `powers` of the states, in their own sizes."""
    ring, sizes = problem.plant.ring, state_scales(problem)
    program = Program(ring.symbols)
    units = {m: to_coefficient(1 / monomial_size(m, sizes)) for m in monomials(ring.ngens, order, 2)}
    b = program.unknown([ring.from_dict({monomial: unit}) for monomial, unit in units.items()], "b")
    program.add_sos(b - ring.from_dict({m: unit for m, unit in units.items() if max(m) == sum(m) in powers}))
    return program, b
