"""Candidates for a global certificate: b, α and the controller's terms, cheap and likely ones first."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import compress, product, tee

import numpy as np
import sympy as sp
from flint import fmpq_mat

from koopsym.certificate.stability import jacobian
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.pose.problem import Ansatz, Candidate, Problem
from koopsym.synthesis.prove.ansatz import dense_ansatz, sparse_ansatz
from koopsym.synthesis.prove.joint import highest_field_degree
from koopsym.synthesis.rounding.digits import short_ellipsoid
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.escape import misses_equilibrium
from koopsym.synthesis.start.fitted import fitted_densities, fitted_lyapunov_functions
from koopsym.synthesis.start.linear import Linearisation

log = logging.getLogger(__name__)


def global_candidates(problem: Problem) -> Iterator[Candidate]:
    """Densities first, unless a denominator was cleared: that changes them, and not a Lyapunov function."""
    design, is_open = problem.design, any(problem.is_free)
    if not is_open and problem.gram_size(0) > settings.SEARCH_GRAM and misses_equilibrium(problem):
        return
    ansatzes = _ansatzes(problem)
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
    if design.b is None and (not is_open or design.alpha):
        yield from fitted_densities(problem, partial(smallest_alpha, problem))
    if is_cleared or design.alpha is not None:
        return
    if design.scope == "global" or _has_slow_mode(problem):
        yield from _lyapunov_candidates(problem, ansatzes)
    elif design.b is None:  # a region would come with a density, which is not given up unasked
        yield from fitted_lyapunov_functions(problem, needs_density=True)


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
    is_given, linear = problem.design.b is not None, Linearisation.of(problem)
    for ansatz, b in product(ansatzes, _shapes(problem, linear)) if is_given or any(problem.is_free) else ():
        if (margin := settings.GLOBAL_DECAY_SHARE * linear.sensible_rate(b)) or is_given:
            log.info("trying a global Lyapunov function")
            yield Candidate(b, None, None, ansatz, margin, every_start=True)
    if not is_given:
        yield from fitted_lyapunov_functions(problem)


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
