"""The requirements' own inequalities, compiled for evaluation at many points."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from koopsym.certificate import Statement
from koopsym.certificate.claims import requirements_of
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.polynomials import Poly, ring_of
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.formal import Formal, Product
from koopsym.synthesis.improve.sampled.rays import Table
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.prove.attempts import has_too_many_pieces


def extended(base: Sequence[Poly], parts: Sequence[Any]) -> list[Any]:
    """The weights with their unknown `parts`: all of `base` times 1 + the first, and one added to each cⱼ."""
    a, *numerators = (weight * (parts[0] + 1) for weight in base)
    return [a, *(c + part for c, part in zip(numerators, parts[1:], strict=True))]


class _OpenStatement(Statement):
    """A statement whose b and balances are still unknown."""

    @property
    def b(self) -> Any:
        return Formal.quantity(ring_of(self.model.states), "b")

    def young_weights(self, key: str) -> list[Any]:
        return [Formal.quantity(self.b.ring, "balance", k) for k in range(len(self.plant.errors))]


class Inequalities:
    """Those of a Lyapunov function on b ≤ 1, where the weights of these `columns` have unknown parts.

    Its outputs are the left sides, then a·b, then the conditions `where`. The first `vanishing` left sides
    are zero at the equilibrium, and count relative to a·b; each other is divided by its value there. An
    output is a sum of terms: a polynomial of the `table` times the `quantities` at the places `factors`.
    `members` lists the vanishing sides of each plant of a family.
    """

    def __init__(self, problem: Problem, columns: Sequence[int]) -> None:
        problem = problem.with_options(saturate=False) if has_too_many_pieces(problem) else problem
        ring, balls, base = problem.plant.ring, range(len(problem.plant.errors)), problem.base_weights
        fields = {name: getattr(problem.statement, name) for name in Statement.__dataclass_fields__}
        # The claim for a set of several inequalities jumps at its faces; `SetPoints` alone stands for it.
        smooth = tuple(each for each in problem.design.avoid if len(each) == 1)
        statement = replace(_OpenStatement(**fields), level=sp.S.One, every_start=True, avoid=smooth)
        parts = [Formal.quantity(ring, "weight", j) if j in columns else ring.zero for j in range(len(base))]
        weights = extended(base, parts)
        imposed = (claim for each in requirements_of(statement, weights) for claim in each.inequalities())
        claims = [claim for claim in imposed if not claim.evident]
        vanishing = [c for c in claims if c.definite or c.domain is Domain.EQUILIBRIUM]
        # A limit that is touched at the equilibrium leaves no margin to keep; the proof alone decides it.
        others = [c for c in claims if c not in vanishing and (_at_rest(c.nominal) > 0 or c.where or c.on)]
        claims, self.vanishing, self.count = vanishing + others, len(vanishing), len(vanishing + others)
        sides = [(index, side) for index, claim in enumerate(claims) for side in claim.where]
        outputs = [c.nominal for c in vanishing] + [_relative(claim, statement.b) for claim in others]
        outputs += [statement.b * weights[0], *(side for _, side in sides)]
        owners = np.array([claim.member for claim in vanishing])
        self.members = [np.flatnonzero(owners == member) for member in np.unique(owners)]
        self.is_local = np.array([claim.domain is Domain.EQUILIBRIUM for claim in claims])
        self.conditions = np.array([index for index, _ in sides], dtype=int)[:, None] == np.arange(self.count)

        names = {"one": 1, "b": 1, "gradient": ring.ngens, "weight": len(base)}
        names |= {"balance": len(balls), "reciprocal": len(balls)}
        self.quantities = [(name, index) for name, count in names.items() for index in range(count)]
        self.place = {name: np.flatnonzero([name == own for own, _ in self.quantities]) for name in names}
        terms: dict[tuple[Product, Poly], np.ndarray] = {}
        for index, output in enumerate(outputs):
            for term in Formal.of(ring, output).terms.items():
                terms.setdefault(term, np.zeros(len(outputs)))[index] = 1
        self.table = Table([poly for _, poly in terms], ring.ngens)
        self.owners = np.array(list(terms.values()))
        self.factors = np.zeros((max(len(product) for product, _ in terms), len(terms)), dtype=int)
        for column, (product, _) in enumerate(terms):
            self.factors[: len(product), column] = [self.quantities.index(quantity) for quantity in product]
        self._placing = self.factors[..., None] == np.arange(len(self.quantities), dtype=float)

    def outputs(self, coefficients: np.ndarray, quantities: np.ndarray) -> np.ndarray:
        """From the table's values and the quantities, each along the last axis."""
        terms = coefficients * quantities.take(self.factors[0], axis=-1)
        for places in self.factors[1:]:
            terms *= quantities.take(places, axis=-1)
        return (terms.reshape(-1, len(self.owners)) @ self.owners).reshape(*terms.shape[:-1], -1)

    def table_weights(self, quantities: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        """The gradient of a `mixture` of the outputs in the table's values."""
        factors = (quantities.take(places, axis=1) for places in self.factors)
        return math.prod(factors, start=mixture @ self.owners.T)

    def gradient(self, coefficients: np.ndarray, quantities: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        """That of a `mixture` of the outputs, in the quantities. Each argument has a row per point."""
        factors = [quantities.take(places, axis=1) for places in self.factors]
        weighted = mixture @ self.owners.T
        total = np.zeros(quantities.shape)
        for slot, placing in enumerate(self._placing):
            others = math.prod(factors[:slot] + factors[slot + 1 :], start=weighted * coefficients)
            total += others @ placing
        return total


def _at_rest(side: Any) -> Any:
    """The value at the equilibrium, where b and the law's unknown parts are zero."""
    known = Formal.of(side.ring, side).terms.get(())
    return constant_term(known) if known else 0


def _relative(claim: Claim, b: Formal) -> Any:
    """The left side over its value at the equilibrium. Off the set of its equations it is let go."""
    side = claim.nominal * (1 / abs(_at_rest(claim.nominal) or b.ring.domain.one))
    for h in (*claim.on, 1 - b) if claim.domain is Domain.BOUNDARY else claim.on:
        side = side + h * h * (settings.EQUATION_WEIGHT / (_at_rest(h) or b.ring.domain.one) ** 2)
    return side
