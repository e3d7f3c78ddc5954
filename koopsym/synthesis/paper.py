"""The paper's own route: the data-driven operators Pⱼ stand inside the SOS constraint.

Its solution is only a proposal. The rounded controller is then audited against the stated model, by the same
verifier as every other result.
"""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from koopsym.certificate import Record, Verdict
from koopsym.certificate.conditions import Conditions
from koopsym.certificate.plant import Columns
from koopsym.errors import InputError
from koopsym.koopman import Model
from koopsym.polynomials import Monomial, Poly, degree, round_significant
from koopsym.polynomials.rings import to_coefficient
from koopsym.synthesis.ansatz import dense_ansatz
from koopsym.synthesis.design import Design
from koopsym.synthesis.diagnosis import Failure, obstacle
from koopsym.synthesis.global_search import shapes_and_alphas
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program import DensityProgram
from koopsym.synthesis.search import failed, search
from koopsym.synthesis.units import half_widths, monomial_size

log = logging.getLogger(__name__)

_PROPOSALS = 4
_MAX_GRAM = 130
_ROUNDING_ERROR = 1e-9
"""Entries of L this far below its largest, with each state scaled to the data, are floating-point noise."""
_Generator = dict[Monomial, Poly]


@dataclass(frozen=True)
class OperatorConditions(Conditions):
    """p = (1 + α) b Σ Pⱼwⱼ − α Σ Pⱼ(b wⱼ), with Pⱼφ = Lⱼφ + (∇·fⱼ)φ and w = (a, c)."""

    generators: tuple[_Generator, ...] = ()

    def density(self, columns: Columns, weights: Sequence[Any]) -> Any:
        """The paper's constraint, with α in its second line."""

        def term(generator: _Generator, divergence: Poly, weight: Poly) -> Poly:
            def transfer(poly: Poly) -> Poly:
                return sum(
                    (generator[monomial] * value for monomial, value in poly.items()), divergence * poly
                )

            alpha = to_coefficient(self.alpha)
            return self.b * transfer(weight) * (1 + alpha) - transfer(self.b * weight) * alpha

        parts = zip(self.generators, columns, weights, strict=True)
        terms = [weight.map(partial(term, generator, field.divergence)) for generator, field, weight in parts]
        return sum(terms[1:], terms[0])


def synthesize_by_paper(model: Model, design: Design, executor: Executor | None) -> Record:
    """A verified record for the first-order `model`, or `none` with the step that failed."""
    problem = Problem(model, design)
    if failure := obstacle(problem):
        return failed(model, failure)
    room = model.edmd.basis.degree - (degree(design.b) if design.b else 2)
    order = design.controller_degree or min(3, room)
    if room < max(order, problem.a_degree, 1):
        needed = model.edmd.basis.degree - room + max(order, problem.a_degree, 1)
        raise InputError(
            f"the paper's method needs a dictionary that holds ab and bc: use --degree {needed} or more"
        )
    advice = ("Use the default --method refined, which removes the first-order error.",)
    if problem.gram_size(order) > _MAX_GRAM:
        reason = f"The unselected model needs Gram matrices of {problem.gram_size(order)} rows; the limit is {_MAX_GRAM}."
        return failed(model, Failure(reason, advice))
    generators = tuple(_generator(problem, model.edmd.basis.exponents, matrix) for matrix in model.edmd.L)
    reason = "No solution was found for the paper's SOS constraint, which the error of L = (K - I)/dt fills with spurious terms."
    for b, alpha, pace in islice(shapes_and_alphas(problem), _PROPOSALS):
        log.info("solving the paper's constraint with alpha = %s", alpha)
        conditions = OperatorConditions(**vars(problem.conditions(b, alpha, None)), generators=generators)
        candidate = Candidate(b, alpha, None, dense_ansatz(problem, order), pace)
        if weights := DensityProgram(problem, candidate, conditions).propose():
            fixed = tuple(_rounded(weight, half_widths(problem, 1)) for weight in weights)
            record = search(model, replace(design, b=b, alpha=alpha, a_degree=0), executor, fixed)
            if record.verdict is not Verdict.NONE:
                return record
            reason = "The solver accepted the paper's constraint, but its controller could not be proved for the model."
    return failed(model, Failure(reason, advice))


def _generator(problem: Problem, exponents: Sequence[Monomial], matrix: np.ndarray) -> _Generator:
    """L as a map from each monomial to its image. L acts on coefficient vectors, so images are its columns."""
    box = half_widths(problem, 1)
    sizes = np.array([monomial_size(monomial, box) for monomial in exponents])
    scaled = np.abs(matrix * sizes[:, None] / sizes)
    kept, ring = scaled > _ROUNDING_ERROR * scaled.max(), problem.plant.ring
    return {
        monomial: ring.from_dict(
            {
                exponents[i]: to_coefficient(round_significant(matrix[i, j], 10))
                for i in np.flatnonzero(kept[:, j])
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
