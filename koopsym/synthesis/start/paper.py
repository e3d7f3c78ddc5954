"""The paper's own route: the data-driven operators Pⱼ stand inside the SOS constraint.

Its solution is only a proposal. The rounded law is then certified for the stated model like any other.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from koopsym.certificate.claims.density import RantzerDensity
from koopsym.certificate.plant import Columns
from koopsym.errors import InputError
from koopsym.koopman import Model
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.rings import to_coefficient
from koopsym.synthesis.improve.levels import density_candidates
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import half_widths, monomial_size, search_box
from koopsym.synthesis.prove.ansatz import dense_ansatz
from koopsym.synthesis.prove.joint import JointProgram
from koopsym.synthesis.prove.obligations import as_affine
from koopsym.synthesis.prove.settings import MAX_REGIONAL_GRAM
from koopsym.synthesis.rounding.digits import short, short_poly
from koopsym.synthesis.settings import NOISE
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.whole_space import densities

log = logging.getLogger(__name__)

Generator = dict[Monomial, Poly]


@dataclass
class OperatorDensity(RantzerDensity):
    """The density condition through the fitted `generators`."""

    generators: Sequence[Generator]

    def p(self, columns: Columns) -> Any:
        """(1 + α) b Σ Pⱼwⱼ − α Σ Pⱼ(b wⱼ), with Pⱼφ = Lⱼφ + (∇·fⱼ)φ and w = (a, c)."""
        b, alpha = self.statement.b, to_coefficient(self.alpha)

        def term(generator: Generator, divergence: Poly, weight: Poly) -> Poly:
            def transfer(poly: Poly) -> Poly:
                return sum(
                    (generator[monomial] * value for monomial, value in poly.items()), divergence * poly
                )

            return b * transfer(weight) * (1 + alpha) - transfer(b * weight) * alpha

        parts = zip(self.generators, columns, self.weights, strict=True)
        return sum(as_affine(w).map(partial(term, generator, f.divergence)) for generator, f, w in parts)


def takes_paper_route(problem: Problem) -> bool:
    """Whether the law is to come from the first-order operators. A loop's is tuned as for any model."""
    is_first_order = isinstance(problem.model, Model) and problem.model.method == "paper"
    return is_first_order and not (problem.fixed or problem.loop)


def paper_degree(problem: Problem) -> int:
    """The degree of the law, for which the dictionary must hold ab and bc."""
    assert isinstance(problem.model, Model)
    available, b_degree = problem.model.edmd.basis.degree, degree(problem.design.b) if problem.design.b else 2
    order = problem.design.controller_degree or min(settings.LEAST_LAW_DEGREE, available - b_degree)
    if (needed := b_degree + max(order, problem.a_degree, 1)) > available:
        raise InputError(
            f"the paper's method needs a dictionary that holds ab and bc: use --degree {needed} or more"
        )
    return order


def paper_laws(problem: Problem) -> Iterator[Problem]:
    """`problem` with each law that the paper's constraint proposes, and with its b and α."""
    assert isinstance(problem.model, Model)
    smooth, order, edmd = problem.with_options(saturate=False), paper_degree(problem), problem.model.edmd
    if problem.gram_size(order) > MAX_REGIONAL_GRAM:
        return
    generators = [_generator(problem, edmd.basis.exponents, matrix) for matrix in edmd.L]
    corner, density = half_widths(problem, 1)[None], partial(OperatorDensity, generators=generators)
    for candidate in _candidates(smooth, order):
        log.info("solving the paper's constraint with alpha = %s", candidate.alpha)
        if weights := JointProgram(smooth, candidate, density).propose():
            law = [short_poly(weight, settings.PAPER_LAW_DIGITS, corner) for weight in weights]
            alpha = None if problem.design.saturate else candidate.alpha
            chosen = problem.with_options(b=candidate.b, b_degree=None, alpha=alpha, a_degree=0)
            yield chosen.with_law(law, "paper")


def _candidates(problem: Problem, order: int) -> Iterator[Candidate]:
    """The whole space, as in the paper; then regions, where the spurious terms of high degree stay small."""
    if problem.design.scope != "regional":
        for candidate in islice(densities(problem), settings.PAPER_PROPOSALS):
            yield replace(candidate, ansatz=dense_ansatz(problem, order))
    if problem.design.scope != "global":
        ansatz = dense_ansatz(problem, problem.design.controller_degree or 1)
        for start in islice(density_candidates(problem, search_box(problem, 1)), 1):
            for step in range(settings.PAPER_PROPOSALS):
                level = (start.level or 0) / settings.PAPER_LEVEL_STEP**step
                yield replace(start, level=level, ansatz=ansatz)


def _generator(problem: Problem, exponents: Sequence[Monomial], matrix: np.ndarray) -> Generator:
    """Each monomial's image under L, which acts on coefficient vectors, so that images are its columns."""
    box = half_widths(problem, 1)
    sizes = np.array([monomial_size(monomial, box) for monomial in exponents])
    scaled, images = np.abs(matrix * sizes[:, None] / sizes), {}
    for j, monomial in enumerate(exponents):
        rows = np.flatnonzero(scaled[:, j] > NOISE * scaled.max()).tolist()
        terms = {exponents[i]: short(matrix[i, j], settings.GENERATOR_DIGITS) for i in rows}
        images[monomial] = problem.plant.ring.from_dict(terms)
    return images
