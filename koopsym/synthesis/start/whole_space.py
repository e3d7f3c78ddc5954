"""Candidates for a global certificate: b, α and the controller's terms, cheap and likely ones first."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import compress, product, tee

import numpy as np
import sympy as sp
from flint import fmpq_mat

from koopsym.certificate.claims.density import RantzerDensity
from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.plant import Columns, closed_loop
from koopsym.certificate.stability import jacobian
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import constant_term, homogeneous_part, to_coefficient
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.pose.problem import Ansatz, Candidate, Problem
from koopsym.synthesis.pose.units import column_rates, monomial_size, state_scales
from koopsym.synthesis.prove.ansatz import dense_ansatz, sparse_ansatz
from koopsym.synthesis.prove.joint import highest_field_degree
from koopsym.synthesis.prove.solving import solve
from koopsym.synthesis.rounding.digits import short, short_ellipsoid
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.linear import Linearisation

log = logging.getLogger(__name__)


def global_candidates(problem: Problem) -> Iterator[Candidate]:
    """Densities first, unless a denominator was cleared: that changes them, and not a Lyapunov function."""
    design, ansatzes = problem.design, _ansatzes(problem)
    if problem.family:  # a mixture of plants need not keep their density
        found = _lyapunov_candidates(problem, ansatzes)
        yield from (replace(candidate, alpha=design.alpha) for candidate in found)
        return
    is_cleared = (problem.plant.denominator or 1) != 1
    if is_cleared and design.alpha is None:
        yield from _lyapunov_candidates(problem, ansatzes)
    for ansatz, choices in zip(ansatzes, tee(densities(problem), len(ansatzes)), strict=True):
        for choice in choices:
            if highest_field_degree(problem, choice) >= problem.lowest_field_degree():
                log.info("trying a global certificate with alpha = %s", choice.alpha)
                yield replace(choice, ansatz=ansatz, every_start=not _grows_fully(choice.b))
    if design.b is None and (not any(problem.is_free) or design.alpha):
        yield from _fitted_densities(problem)
    if not is_cleared and design.alpha is None and _has_slow_mode(problem):
        yield from _lyapunov_candidates(problem, ansatzes)


def _has_slow_mode(problem: Problem) -> bool:
    """Whether a pole stays at zero. Beside a stable one it rules out a density, not a Lyapunov function."""
    A = jacobian(problem.base_field).tolist()
    gains = list(compress(problem.plant.nominal[1:], problem.is_free))
    rows = [[*row, *(constant_term(gain.components[i]) for gain in gains)] for i, row in enumerate(A)]
    return fmpq_mat(rows).rank() < len(rows)


def _grows_fully(b: Poly) -> bool:
    """Whether b has its full degree along every axis, as a density alone needs."""
    return all(any(term[i] == degree(b) for term in b) for i in range(b.ring.ngens))


def _lyapunov_candidates(problem: Problem, ansatzes: list[Ansatz]) -> Iterator[Candidate]:
    if problem.design.b is None and not any(problem.is_free):
        yield from _fitted_lyapunov_functions(problem)
        return
    linear = Linearisation.of(problem)
    for ansatz, b in product(ansatzes, _shapes(problem, linear)):
        if (margin := settings.GLOBAL_DECAY_SHARE * linear.sensible_rate(b)) or problem.design.b is not None:
            log.info("trying a global Lyapunov function")
            yield Candidate(b, None, None, ansatz, margin, every_start=True)


def densities(problem: Problem) -> Iterator[Candidate]:
    """Each b with its smallest α, before any with a larger one."""
    linear = Linearisation.of(problem)
    options = cache(partial(_margin_and_alphas, problem, linear))
    for rank, b in product(range(len(settings.ALPHA_FACTORS)), _shapes(problem, linear)):
        margin, alphas = options(b)
        if rank < len(alphas):
            yield Candidate(b, alphas[rank], None, decay_margin=margin)


def controller_degree(problem: Problem) -> int:
    """The degree that was asked for, or enough to cancel F."""
    default = max(settings.LEAST_LAW_DEGREE, problem.column_degrees[0]) + problem.a_degree
    return problem.design.controller_degree or default


def _ansatzes(problem: Problem) -> list[Ansatz]:
    order, asked = controller_degree(problem), problem.design.controller_degree is not None
    if problem.fixed or not problem.model.inputs:
        return [dense_ansatz(problem, order)]
    options = []
    if problem.gram_size(order) > settings.SMALL_GRAM:
        options += [sparse_ansatz(problem, order, every_row) for every_row in (False, True)]
    if asked or problem.gram_size(order) <= settings.SEARCH_GRAM:
        options.append(dense_ansatz(problem, order))
    if not asked and problem.gram_size(order + 2) <= settings.SMALL_GRAM:
        options.append(dense_ansatz(problem, order + 2))
    return list(dict.fromkeys(options))


def _shapes(problem: Problem, linear: Linearisation) -> list[Poly]:
    """The user's b, or the sphere and LQR's ellipsoids."""
    if problem.design.b is not None:
        return [problem.design.b]
    regulators = [linear.regulator(linear.decay, effort) for effort in settings.LQR_EFFORTS]
    forms = [np.eye(len(linear.A)), *(found.P for found in regulators if found)]
    shapes = list(dict.fromkeys(short_ellipsoid(P, linear.sizes, problem.plant.ring) for P in forms))
    # The density of bᵏ with α is that of b with kα, so a small given α needs only a power.
    if problem.design.alpha is not None:
        powers = range(2, (problem.design.b_degree or settings.HIGHEST_B_DEGREE) // 2 + 1)
        shapes += [
            b**k for k in powers for b in shapes if problem.gram_size(1, 2 * k) <= settings.SEARCH_GRAM
        ]
    return shapes


def smallest_alpha(problem: Problem, b_degree: int) -> sp.Rational:
    """The smallest whole α that is integrable without any cancellation in v."""
    needed = len(problem.model.states) + problem.field_degree(controller_degree(problem)) - 1
    return sp.Integer(needed // b_degree + 1)


def _margin_and_alphas(problem: Problem, linear: Linearisation, b: Poly) -> tuple[float, list[sp.Rational]]:
    design, given, first = problem.design, problem.design.alpha, smallest_alpha(problem, degree(b))
    if design.b is not None and given is not None:
        return 0.0, [given]
    if not linear.can_screen(b):  # the window for α can then be narrow
        return 0.0, [given] if given else [first, first - sp.S.Half, 2 * first]
    if rate := linear.sensible_rate(b):
        margin = 0.0 if design.b is not None or problem.fixed else settings.GLOBAL_DECAY_SHARE * rate
        if given and linear.passes_screen(b, given, margin, design):
            return margin, [given]
        if not given and (alpha := linear.least_alpha(b, first, margin, design)):
            return margin, [alpha * factor for factor in settings.ALPHA_FACTORS]
    return 0.0, [] if design.b is None else [given or first]


def _fitted_densities(problem: Problem) -> Iterator[Candidate]:
    """With the law fixed, or left at zero, p is linear in b, so b itself can be solved for."""
    for order in _fitted_degrees(problem):
        alphas = [smallest_alpha(problem, order) * factor for factor in settings.FITTED_ALPHA_FACTORS]
        for alpha in [problem.design.alpha] if problem.design.alpha else alphas:
            log.info("solving for a b of degree %d with alpha = %s", order, alpha)
            program, b = _unknown_b(problem, order, (2, order))
            program.add_sos(b.map(partial(_p, problem, alpha)))
            if (solution := solve(program, problem.design, exact=True)).status.value == "proved":
                yield Candidate(solution.poly(b), alpha, None, dense_ansatz(problem, 1))


def _p(problem: Problem, alpha: sp.Rational, b: Poly) -> Poly:
    statement = problem.record(Candidate(b, alpha, None))
    return RantzerDensity(statement, problem.base_weights).p(problem.plant.nominal)


def _fitted_lyapunov_functions(problem: Problem) -> Iterator[Candidate]:
    """Each b that decreases under the fixed law, along every axis by the lowest power that it can."""
    fields, sizes = (
        [closed_loop(p.nominal, problem.base_weights) for p in problem.plants],
        state_scales(problem),
    )
    floor, rate = (
        problem.plant.ring.zero,
        settings.SLOWEST_DECREASE * column_rates(problem.plant.nominal, sizes)[0],
    )
    for i, x in enumerate(floor.ring.gens):
        lowest = max(
            min((term[i] for f in v for term in f if term[i] == sum(term)), default=1) for v in fields
        )
        power = lowest + 1 if lowest % 2 else 2 * lowest
        floor += x**power * short(rate / sizes[i] ** power)
    for order in _fitted_degrees(problem):
        log.info("solving for a global Lyapunov function of degree %d", order)
        program, b = _unknown_b(problem, order, (2,))
        for plant in problem.plants:
            if len(problem.plants) > 1 and (
                wanted := Linearisation.of(problem).decay
            ):  # b must show the rate
                program.add_sos(b.map(partial(_excess_decay, plant.nominal, problem.base_weights, wanted)))
            program.add_sos(
                b.map(partial(decrease, columns=plant.nominal, weights=problem.base_weights)) - floor
            )
        if (solution := solve(program, problem.design, exact=True)).status.value == "proved":
            yield Candidate(solution.poly(b), None, None, dense_ansatz(problem, 1), every_start=True)


def _excess_decay(columns: Columns, weights: Sequence[Poly], rate: float, b: Poly) -> Poly:
    return homogeneous_part(decrease(b, columns, weights) - weights[0] * b * to_coefficient(2 * rate), 2)


def _fitted_degrees(problem: Problem) -> list[int]:
    is_small = problem.gram_size(0) <= settings.SMALL_GRAM // 2
    orders = range(2, (problem.design.b_degree or (settings.HIGHEST_B_DEGREE if is_small else 2)) + 1, 2)
    return [order for order in orders if order == 2 or problem.gram_size(0, order) <= settings.SEARCH_GRAM]


def _unknown_b(problem: Problem, order: int, powers: tuple[int, ...]) -> tuple[Program, AffinePoly]:
    """A b of degree `order` that is at least the sum of these `powers` of the states, in their own sizes."""
    ring, sizes = problem.plant.ring, state_scales(problem)
    program = Program(ring.symbols)
    units = {m: to_coefficient(1 / monomial_size(m, sizes)) for m in monomials(ring.ngens, order, 2)}
    b = program.unknown([ring.from_dict({monomial: unit}) for monomial, unit in units.items()], "b")
    program.add_sos(b - ring.from_dict({m: unit for m, unit in units.items() if max(m) == sum(m) in powers}))
    return program, b
