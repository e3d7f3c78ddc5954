"""A global b that is solved for. Under a known law, both its decrease and Rantzer's p are linear in b."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import mul

import numpy as np
import sympy as sp

from koopsym.certificate.claims.density import RantzerDensity
from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.plant import Columns
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import constant_term, homogeneous_part, to_coefficient
from koopsym.polynomials.rounding import ceil_significant
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.pose.problem import Candidate, Problem, basis_size
from koopsym.synthesis.pose.units import column_rates, monomial_size, state_scales
from koopsym.synthesis.prove.ansatz import Symmetry, dense_ansatz
from koopsym.synthesis.prove.solving import solve
from koopsym.synthesis.rounding.digits import power_of_ten, short
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.escape import misses_equilibrium
from koopsym.synthesis.start.linear import Linearisation
from koopsym.synthesis.start.polytope import Images, gram_rows, without_odd_vertices

log = logging.getLogger(__name__)


def fitted_densities(problem: Problem, least_alpha: Callable[[int], sp.Rational]) -> Iterator[Candidate]:
    """Under the fixed law, or with none. Such a b has its full degree in every state."""
    design, sizes, ring = problem.design, state_scales(problem), problem.plant.ring
    is_small = problem.gram_size(0) <= settings.SMALL_GRAM // 2
    for order in range(2, (design.b_degree or (settings.HIGHEST_B_DEGREE if is_small else 2)) + 1, 2):
        if order > 2 and problem.gram_size(0, order) > settings.SEARCH_GRAM:
            return
        terms = _in_sizes(problem, monomials(ring.ngens, order, 2), sizes)
        floor = sum((term for term in terms if max(term.LM) == sum(term.LM) in (2, order)), ring.zero)
        alphas = [least_alpha(order) * factor for factor in settings.FITTED_ALPHA_FACTORS]
        for alpha in [design.alpha] if design.alpha else alphas:
            program = Program(ring.symbols)
            b = program.unknown(terms, "b")
            p = b.map(partial(_p, problem, alpha))
            if gram_rows(p.parts.values()) > settings.FITTED_GRAM:
                return
            log.info("solving for a b of degree %d with alpha = %s", order, alpha)
            program.add_sos(b - floor)
            program.add_sos(p)
            if (solution := solve(program, design, exact=True)).status.value == "proved":
                yield Candidate(solution.poly(b), alpha, None, dense_ansatz(problem, 1))


def fitted_lyapunov_functions(problem: Problem, needs_density: bool = False) -> Iterator[Candidate]:
    """Each has its own degree in each state, and its quadratic part may be singular.

    An open law is left at zero, and then tried linear; the gains that go with that b are solved for later.
    """
    for index, law in enumerate((problem.base_weights, *_trial_laws(problem))):
        closed = problem.with_law(law, "trial")
        linear = Linearisation.of(closed)
        if linear.slowest_fixed_mode > -linear.decay or (needs_density and not linear.natural_rate):
            continue
        # Near 0, p ≥ 0 needs an α above |tr A| over twice the slowest decay.
        ratio = -np.trace(linear.A) / linear.natural_rate if needs_density else None
        alpha = ceil_significant(settings.LYAPUNOV_ALPHA_FACTOR * ratio, 1) if ratio else None
        for b in _lyapunov_functions(closed, linear.decay, alpha):
            ansatz, margin = dense_ansatz(problem, 1), settings.GLOBAL_DECAY_SHARE * linear.sensible_rate(b)
            candidate = Candidate(b, alpha, None, every_start=True)
            yield replace(candidate, ansatz=ansatz, decay_margin=margin) if index else candidate


def _trial_laws(problem: Problem) -> Iterator[list[Poly]]:
    """Damping where the inputs act, which keeps the plant's couplings, and LQR. Neither keeps a limit."""
    linear = Linearisation.of(problem)
    if not linear.B.any() or any(ends != (None, None) for ends in problem.input_room):
        return
    regulator, (a, *offsets) = linear.regulator(linear.decay), problem.base_weights
    damping = -settings.TRIAL_DAMPING * linear.speed * np.linalg.pinv(linear.B)
    for K in [damping, regulator.gain] if regulator else [damping]:
        gains = np.round(K, settings.TRIAL_DIGITS) * linear.input_sizes[:, None] / linear.sizes
        laws = (sum(map(mul, a.ring.gens, (short(k, settings.TRIAL_DIGITS) for k in row))) for row in gains)
        yield [a, *(offset + a * law for offset, law in zip(offsets, laws, strict=True))]


def _lyapunov_functions(problem: Problem, rate: float, alpha: sp.Rational | None) -> Iterator[Poly]:
    """The b of each set of terms that is not ruled out cheaply, and whose program is affordable."""
    weights, sizes, tried = problem.base_weights, state_scales(problem), []
    plants, is_hopeless = [p.nominal for p in problem.plants], cache(partial(misses_equilibrium, problem))
    further = [partial(_p, problem, alpha)] if alpha else []
    if len(plants) > 1 and rate:  # b must show the rate
        further += [partial(_excess_decay, columns, weights, rate) for columns in plants]
    for terms in _term_sets(problem):
        basis = without_odd_vertices(
            [(b, *(decrease(b, f, weights) for f in plants)) for b in _in_sizes(problem, terms, sizes)]
        )
        if not basis or basis in tried or not all(all(_even_powers(s)) for s in zip(*basis, strict=True)):
            continue
        tried.append(basis)
        basis = [(*images, *(condition(images[0]) for condition in further)) for images in basis]
        rows = max(gram_rows(side) for side in zip(*basis, strict=True))
        if rows > settings.SMALL_GRAM and is_hopeless():
            return
        if rows <= settings.FITTED_GRAM and (b := _shortest(problem, basis, sizes)):
            yield b


def _term_sets(problem: Problem) -> Iterator[Sequence[Monomial]]:
    """A quadratic form plus ever higher powers of single states; then every monomial of each degree."""
    count, symmetry, asked = len(problem.model.states), Symmetry.of(problem), problem.design.b_degree
    terms = symmetry.allowed(monomials(count, 2, 2))
    for order in range(2, (asked or settings.HIGHEST_POWER) + 1, 2):
        if order > 2:
            terms += tuple(tuple(order * (i == j) for j in range(count)) for i in range(count))
        yield terms
    for order in range(2, (asked or settings.HIGHEST_DENSE_DEGREE) + 1, 2):
        if order > 2 and basis_size(count, order) <= settings.FITTED_TERMS:
            yield symmetry.allowed(monomials(count, order, 2))


def _shortest(problem: Problem, basis: list[Images], sizes: np.ndarray) -> Poly | None:
    """The combination of least l1 norm for which b and its decrease are positive definite.

    As in Papachristodoulou and Prajna (2002), each is at least Σ εᵢₖxᵢ²ᵏ with εᵢₖ ≥ 0 and Σₖ εᵢₖ ≥ 1, in
    natural units. So the program itself chooses the power of each state.
    """
    log.info("solving for a global Lyapunov function of degree %d", max(degree(b) for b, *_ in basis))
    ring = problem.plant.ring
    program = Program(ring.symbols)
    b = program.unknown([images[0] for images in basis], "b")
    speed = column_rates(problem.plant.nominal, sizes)[0] * float(constant_term(problem.base_weights[0]))
    floors = [ring.domain.one, *[short(settings.SLOWEST_DECREASE * speed)] * len(problem.plants)]
    for index, side in enumerate(zip(*basis, strict=True)):
        excess = AffinePoly(ring.zero, dict(zip(b.parts, side, strict=True)))
        for state, powers in enumerate(_even_powers(side) if index < len(floors) else ()):
            shares = [program.unknown([ring.one], f"e{index}.{state}.{sum(m)}", short=False) for m in powers]
            program.add_sos(sum(shares, -ring.one))
            for share, power in zip(shares, _in_sizes(problem, powers, sizes), strict=True):
                program.add_sos(share)
                excess -= share * power * floors[index]
        program.add_sos(excess)
    program.minimize_l1(b)
    solution = solve(
        program, replace(problem.design, slack=settings.FITTED_SLACK, tolerance=None), exact=True
    )
    return solution.poly(b) if solution.status.value == "proved" else None


def _even_powers(polys: Sequence[Poly]) -> list[list[Monomial]]:
    """For each state, its even powers among the terms of `polys`."""
    powers = sorted(
        {term for poly in polys for term in poly if max(term) == sum(term) and sum(term) % 2 == 0}
    )
    return [[term for term in powers if term[state]] for state in range(polys[0].ring.ngens)]


def _in_sizes(problem: Problem, terms: Sequence[Monomial], sizes: np.ndarray) -> list[Poly]:
    """Each monomial, scaled to 1 at the states' `sizes`."""
    units = (sp.Integer(10) ** -power_of_ten(monomial_size(term, sizes)) for term in terms)
    return [problem.plant.ring.from_dict({m: to_coefficient(u)}) for m, u in zip(terms, units, strict=True)]


def _p(problem: Problem, alpha: sp.Rational, b: Poly) -> Poly:
    statement = problem.record(Candidate(b, alpha, None))
    return RantzerDensity(statement, problem.base_weights).p(problem.plant.nominal)


def _excess_decay(columns: Columns, weights: Sequence[Poly], rate: float, b: Poly) -> Poly:
    return homogeneous_part(decrease(b, columns, weights) - weights[0] * b * to_coefficient(2 * rate), 2)
