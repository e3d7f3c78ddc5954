"""The size of a confidence set, from the same numbers that the verifier reads."""

from collections import defaultdict
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import fmpq_mat

from koopsym.polynomials import Monomial
from koopsym.polynomials.rings import to_coefficient
from koopsym.systems import ConfidenceSet

Coefficient: TypeAlias = tuple[int, int | None, Monomial]
"""Its row, its input if it belongs to G, and its monomial."""


class Spread(NamedTuple):
    """How far each coefficient that varies may move either way, and the dimension of the set."""

    widths: dict[Coefficient, sp.Expr]
    dimension: int


def spread_of(models: ConfidenceSet) -> Spread:
    """A coefficient that is listed twice moves by the sum. In an ellipsoid only the loadings count."""
    moves: dict[Coefficient, list[sp.Rational]] = defaultdict(list)
    is_box = models.is_box
    for entry in models.coefficients:
        key, move = (
            (entry.row, entry.input, entry.monomial),
            [abs(entry.radius)] if is_box else entry.loadings,
        )
        moves[key] = [old + new for old, new in zip_longest(moves[key], move, fillvalue=sp.S.Zero)]
    moves = {key: move for key, move in moves.items() if any(move)}
    if is_box:
        return Spread({key: move[0] for key, move in moves.items()}, len(moves))
    dimension = 0
    for row in {key[0] for key in moves}:
        axes = zip_longest(*(move for key, move in moves.items() if key[0] == row), fillvalue=0)
        dimension += fmpq_mat([list(map(to_coefficient, axis)) for axis in axes]).rank()
    widths = {key: sp.sqrt(sp.Float(sum(part**2 for part in move))) for key, move in moves.items()}
    return Spread(widths, dimension)
