"""Proofs on a box, by cutting it into cells: that a function is smooth, and that a polynomial is near it."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import TypeAlias

import sympy as sp
from flint import arb, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from koopsym.polynomials import Poly
from koopsym.polynomials.balls import PRECISION, Evaluator, Singular
from koopsym.polynomials.rings import to_coefficient
from koopsym.precision import working_precision

MAX_STEPS = 400_000
"""The most cells in one proof, times the work on each: the sizes of the function and the polynomial."""

Ranges: TypeAlias = tuple[tuple[sp.Rational, sp.Rational], ...]
_Cell: TypeAlias = tuple[tuple[fmpq, fmpq], ...]
"""Along each axis, the end nearer to zero and the end further from it."""
_MAX_DEPTH = 60
_TERMS_PER_STEP = 200


class _Refuted(Exception):
    """The claim fails at a point."""


@lru_cache(maxsize=1024)
def is_smooth(function: sp.Expr, symbols: tuple[sp.Symbol, ...], box: Ranges) -> bool:
    """Whether `function` is shown to have no pole or branch point in the box."""
    with working_precision(PRECISION):
        evaluator = Evaluator(function, symbols)

        def cut(cell: _Cell) -> None:
            evaluator.value(_balls(cell))

        return _covers(box, cut, len(evaluator))


@lru_cache(maxsize=1024)
def is_near(
    function: sp.Expr,
    symbols: tuple[sp.Symbol, ...],
    box: Ranges,
    poly: Poly,
    bounds: tuple[sp.Rational, ...],
    from_origin: bool,
) -> bool:
    """Whether the remainder r of g = `function` is shown to be within `bounds` on the box.

    That means |g − poly| ≤ bounds[0]; or, `from_origin`, |g − g(0) − poly| ≤ Σ bounds[j]·|xⱼ|.
    """
    with working_precision(PRECISION):
        remainder = _Remainder(Evaluator(function, symbols), _in_flint(poly, symbols), bounds, from_origin)
        return _covers(box, remainder.cut, len(remainder.function) + remainder.work)


class _Remainder:
    def __init__(
        self, function: Evaluator, poly: fmpq_mpoly, bounds: Sequence[sp.Rational], from_origin: bool
    ) -> None:
        self.function, self.poly, self.from_origin = function, poly, from_origin
        self.bounds = [arb(to_coefficient(bound)) for bound in bounds]
        self.slopes = [poly.derivative(j) for j in range(poly.context().nvars())]
        self.curvatures = [slope.derivative(j) for j, slope in enumerate(self.slopes)]
        # Moving a term to a cell's centre makes one of each of its divisors.
        self.work = sum(math.prod(int(k) + 1 for k in powers) for powers in poly.monoms()) // _TERMS_PER_STEP
        self.value = cache(lambda point: function.value([arb(x) for x in point]))

    def room(self, point: tuple[fmpq, ...]) -> arb:
        """The bound less |r|, at one point."""
        error = self.value(point) - self.poly(*point)
        if not self.from_origin:
            return self.bounds[0] - abs(error)
        allowed = sum(bound * abs(x) for bound, x in zip(self.bounds, point, strict=True))
        return allowed - abs(error - self.value((fmpq(0),) * len(point)))

    def cut(self, cell: _Cell) -> int | None:
        """None if the bound holds on the cell, or else the axis to halve."""
        axes = self.function.jet(_balls(cell)).axes
        slopes, curvatures = ([axes[j][k] if j in axes else arb(0) for j in range(len(cell))] for k in (0, 1))
        if self.from_origin and not any(near for near, _ in cell):
            # The cell has the origin for a corner, where r = 0: the mean value theorem gives the bound.
            if self.poly(*(near for near, _ in cell)):
                raise _Refuted
            errors = (abs(g - _range(p, cell)) for g, p in zip(slopes, self.slopes, strict=True))
            if all(error <= bound for error, bound in zip(errors, self.bounds, strict=True)):
                return None
            raise Singular  # to shrink the cell on every side
        # The bound is linear on a cell, and r is within Σ hⱼ²·|∂²r/∂xⱼ²|/8 of its multilinear interpolant.
        rooms = [self.room(corner) for corner in product(*cell)]
        if any(room < 0 for room in rooms):
            raise _Refuted
        sags = [
            (abs(g - _range(p, cell)) * ((far - near) ** 2 / 8)).upper()
            for g, p, (near, far) in zip(curvatures, self.curvatures, cell, strict=True)
        ]
        sag = sum(sags, arb(0))
        if all(room >= sag for room in rooms):
            return None
        if not cell:
            raise _Refuted
        return sags.index(max(sags))


def _covers(box: Ranges, cut: Callable[[_Cell], int | None], work: int) -> bool:
    """Whether `cut` accepts cells that cover the box. On `Singular`, the longest side is halved."""
    if 2 ** len(box) > MAX_STEPS:
        return False
    orthants = product(*([(fmpq(0), to_coefficient(end)) for end in ends] for ends in box))
    pending = [(cell, (0,) * len(box)) for cell in orthants]
    for _ in range(MAX_STEPS // (work + 10)):
        if not pending:
            return True
        cell, depths = pending.pop()
        try:
            axis = cut(cell)
        except Singular:
            if not box:
                return False
            axis = depths.index(min(depths))
        except _Refuted:
            return False
        if axis is not None:
            if depths[axis] == _MAX_DEPTH:
                return False
            (near, far), deeper = cell[axis], (*depths[:axis], depths[axis] + 1, *depths[axis + 1 :])
            for half in ((near, (near + far) / 2), ((near + far) / 2, far)):
                pending.append(((*cell[:axis], half, *cell[axis + 1 :]), deeper))
    return False


def _balls(cell: _Cell) -> list[arb]:
    return [arb(near).union(arb(far)) for near, far in cell]


def _range(poly: fmpq_mpoly, cell: _Cell) -> arb:
    """A ball that holds `poly` on the cell, from its coefficients about the cell's centre."""
    centre = [(near + far) / 2 for near, far in cell]
    moved = (x * (far - c) + c for x, c, (_, far) in zip(poly.context().gens(), centre, cell, strict=True))
    middle = poly(*centre)
    spread = sum(map(abs, (poly.compose(*moved) - middle).coeffs()), fmpq(0))
    return arb(middle - spread).union(arb(middle + spread))


def _in_flint(poly: Poly, symbols: Sequence[sp.Symbol]) -> fmpq_mpoly:
    places = [poly.ring.symbols.index(symbol) for symbol in symbols]
    terms = {tuple(powers[j] for j in places): value for powers, value in poly.items()}
    return fmpq_mpoly_ctx.get(("x", len(symbols)), "lex").from_dict(terms)
