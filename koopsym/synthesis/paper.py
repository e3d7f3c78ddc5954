"""The paper's own route: the data-driven operators Pⱼ stand inside the SOS constraint.

Its solution is only a proposal. The rounded controller is then audited against the stated model, by the same
verifier as every other result.
"""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from koopsym.certificate import Statement, Verdict
from koopsym.certificate.record import Record, with_route
from koopsym.errors import InputError
from koopsym.koopman import Model
from koopsym.options import Design
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.explanation.obstacles import Failure, obstacle
from koopsym.synthesis.pipeline import failed, search
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.ansatz import dense_ansatz
from koopsym.synthesis.program.joint import JointProgram
from koopsym.synthesis.program.obligations import as_affine
from koopsym.synthesis.search.levels import LevelSearch
from koopsym.synthesis.search.regions import MAX_REGIONAL_GRAM
from koopsym.synthesis.search.whole_space import shapes_and_alphas
from koopsym.synthesis.units import half_widths, monomial_size, search_box

log = logging.getLogger(__name__)

_PROPOSALS = 4
_ROUNDING_ERROR = 1e-9
"""Entries of L this far below its largest, with each state scaled to the data, are floating-point noise."""
_Generator = dict[Monomial, Poly]


def operator_density(generators: Sequence[_Generator], statement: Statement, weights: Sequence[Any]) -> Any:
    """p = (1 + α) b Σ Pⱼwⱼ − α Σ Pⱼ(b wⱼ), with Pⱼφ = Lⱼφ + (∇·fⱼ)φ and w = (a, c)."""
    assert statement.density is not None
    b, alpha = statement.b, to_coefficient(statement.density.alpha)

    def term(generator: _Generator, divergence: Poly, weight: Poly) -> Poly:
        def transfer(poly: Poly) -> Poly:
            return sum((generator[monomial] * value for monomial, value in poly.items()), divergence * poly)

        return b * transfer(weight) * (1 + alpha) - transfer(b * weight) * alpha

    parts = zip(generators, statement.plant.nominal, weights, strict=True)
    terms = [
        as_affine(weight).map(partial(term, generator, field.divergence))
        for generator, field, weight in parts
    ]
    return sum(terms[1:], terms[0])


def synthesize_by_paper(model: Model, design: Design, executor: Executor | None) -> Record:
    """A verified record for the first-order `model`, or `none` with the step that failed."""
    problem = Problem(model, replace(design, saturate=False))
    if failure := obstacle(problem):
        return failed(problem.model, failure)
    room = model.edmd.basis.degree - (degree(design.b) if design.b else 2)
    order = design.controller_degree or min(3, room)
    if room < max(order, problem.a_degree, 1):
        needed = model.edmd.basis.degree - room + max(order, problem.a_degree, 1)
        raise InputError(
            f"the paper's method needs a dictionary that holds ab and bc: use --degree {needed} or more"
        )
    advice = ("Use the default --method refined, which removes the first-order error.",)
    if (size := problem.gram_size(order)) > MAX_REGIONAL_GRAM:
        reason = f"The unselected model needs Gram matrices of {size} rows; the limit is {MAX_REGIONAL_GRAM}."
        return failed(model, Failure(reason, advice))
    generators = tuple(_generator(problem, model.edmd.basis.exponents, matrix) for matrix in model.edmd.L)
    reason = "No solution was found for the paper's SOS constraint, with its first-order L = (K - I)/dt."
    for candidate in _candidates(problem, order):
        log.info("solving the paper's constraint with alpha = %s", candidate.alpha)
        if weights := JointProgram(problem, candidate, partial(operator_density, generators)).propose():
            fixed = tuple(_rounded(weight, half_widths(problem, 1)) for weight in weights)
            alpha = None if design.saturate else candidate.alpha
            chosen = replace(design, b=candidate.b, b_degree=None, alpha=alpha, a_degree=0)
            record = search(model, chosen, executor, fixed)
            if record.verdict is not Verdict.NONE:
                return with_route(record, law="paper")
            reason = "A solver accepted the paper's constraint, but its controller could not be proved."
    return failed(model, Failure(reason, advice))


def _candidates(problem: Problem, order: int) -> Iterator[Candidate]:
    """The whole space, as in the paper; then regions, where the spurious terms of high degree stay small."""
    if problem.design.scope != "regional":
        for b, alpha, pace in islice(shapes_and_alphas(problem), _PROPOSALS):
            yield Candidate(b, alpha, None, dense_ansatz(problem, order), pace)
    if problem.design.scope != "global":
        ansatz = dense_ansatz(problem, problem.design.controller_degree or 1)
        for start in islice(LevelSearch(problem, search_box(problem, 1), 0).density_candidates(), 1):
            yield from (
                replace(start, level=(start.level or 0) / 4**k, ansatz=ansatz) for k in range(_PROPOSALS)
            )


def _generator(problem: Problem, exponents: Sequence[Monomial], matrix: np.ndarray) -> _Generator:
    """Each monomial's image under L, which acts on coefficient vectors, so that images are its columns."""
    box = half_widths(problem, 1)
    sizes = np.array([monomial_size(monomial, box) for monomial in exponents])
    scaled = np.abs(matrix * sizes[:, None] / sizes)
    kept, ring = scaled > _ROUNDING_ERROR * scaled.max(), problem.plant.ring
    return {
        monomial: ring.from_dict(
            {
                exponents[i]: to_coefficient(round_significant(matrix[i, j], 10))
                for i in np.flatnonzero(kept[:, j]).tolist()
            }
        )
        for j, monomial in enumerate(exponents)
    }


def _rounded(weight: Poly, box: np.ndarray) -> Poly:
    """Four digits, without the terms that the l1 objective has driven to zero."""
    effects = {
        monomial: abs(float(value)) * monomial_size(monomial, box) for monomial, value in weight.items()
    }
    kept = [monomial for monomial, effect in effects.items() if effect > 1e-5 * max(effects.values())]
    return weight.ring.from_dict(
        {monomial: to_coefficient(round_significant(weight[monomial], 4)) for monomial in kept}
    )
