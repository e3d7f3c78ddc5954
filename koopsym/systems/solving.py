"""Solving for an equilibrium: numerically first, then exactly at that root."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import sympy as sp

from koopsym.polynomials.atoms import AtomRing, is_zero
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.roots import DIGITS, UNKNOWNS, Root
from koopsym.polynomials.rounding import simplest_rational

Values: TypeAlias = dict[sp.Symbol, sp.Expr]
_Point: TypeAlias = Mapping[sp.Symbol, float]

_HIGHEST_ROOT = 12  # sympy would write a higher one with a radicand of very many digits
STARTS = (1e-3, 1.0, 0.3, -1.0, 10.0, -10.0, 300.0, 1e6)
"""Every unknown starts from each of these in turn, so that a near and positive root comes first."""


def value_of(constant: sp.Expr) -> float | None:
    """`constant` as a float; None if it is not finite and real."""
    value = constant.evalf(DIGITS)
    return float(value) if value.is_Number and value.is_finite else None


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def numerical_root(
    rates: tuple[sp.Expr, ...], unknowns: tuple[sp.Symbol, ...], attempt: int
) -> dict[sp.Symbol, float]:
    """A common zero of the `rates`, from start number `attempt` or a later one; {} if none is found.

    Spare unknowns, the first ones first, are left out and count as zero.
    """
    unmovable = any(not rate.free_symbols and not is_zero(rate) for rate in rates)
    if attempt == len(STARTS) or unmovable or sp.Tuple(*rates).has(sp.zoo, sp.nan, sp.I):
        return {}
    if not (root := _descend(rates, dict.fromkeys(unknowns, STARTS[attempt]))):
        return numerical_root(rates, unknowns, attempt + 1)
    for x in unknowns:
        if x in root and np.linalg.matrix_rank(_slopes(rates, root)) < len(root):
            root = _descend(rates, {other: value for other, value in root.items() if other != x}) or root
    return root


def _unmoved(rates: Sequence[sp.Expr], moving: _Point) -> list[sp.Expr]:
    return [rate.xreplace(dict.fromkeys(rate.free_symbols - set(moving), sp.S.Zero)) for rate in rates]


def _slopes(rates: Sequence[sp.Expr], point: _Point) -> np.ndarray:
    """The Jacobian in the unknowns of `point`, with rows and columns scaled so that units do not matter."""
    entries = [rate.diff(x) for rate in _unmoved(rates, point) for x in point]
    slopes = numeric_function(entries, list(point))(np.array(list(point.values()))).reshape(len(rates), -1)
    for axis in (1, 0):
        slopes = np.nan_to_num(slopes / np.abs(slopes).max(axis=axis, keepdims=True))
    return slopes


def _descend(rates: Sequence[sp.Expr], start: _Point) -> dict[sp.Symbol, float]:
    """The root that a damped Gauss–Newton method reaches from `start`, or {}."""
    rates, x = _unmoved(rates, start), np.array(list(start.values()))
    if not start or any(value_of(part) is None for part in AtomRing(rates).atoms if not part.free_symbols):
        return {}
    residual = numeric_function(rates, list(start))
    jacobian = numeric_function([rate.diff(z) for rate in rates for z in start], list(start))
    for _ in range(200):
        values, slopes = residual(x), jacobian(x).reshape(len(rates), -1)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            return {}
        rows = np.abs(slopes).max(axis=1) + 1e-300
        step = np.linalg.lstsq(slopes / rows[:, None], -values / rows, rcond=1e-14)[0]
        # A long step would leap to a distant root, such as an angle many turns away.
        step /= max(1, (np.abs(step) / (0.5 + np.abs(x))).max())
        trials = x + step * 0.5 ** np.arange(40)[:, None]
        better = np.linalg.norm(residual(trials) / rows, axis=1) < np.linalg.norm(values / rows)
        if not better.any():
            break
        x = trials[better.argmax()]
    at_rest = np.abs(values) <= 1e-11 * (np.abs(slopes) @ (np.abs(x) + 1e-9)) + 1e-300
    return dict(zip(start, x.tolist(), strict=True)) if at_rest.all() and np.abs(x).max() < 1e15 else {}


def short_value(value: float) -> sp.Rational | None:
    """The simple rational that `value` stands for, if any. A multiple root is known to fewer digits."""
    short = simplest_rational(value - 1e-8, value + 1e-8)
    return short if short.q <= 100 or abs(short - value) <= 1e-13 * max(abs(value), 1) else None


def solve_linear(rates: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Values:
    """Unknowns in terms of the remaining ones, from each rate that holds one with a constant coefficient."""
    found: Values = {}
    for x in unknowns:
        for rate in sorted(rates, key=lambda rate: len(rate.free_symbols)):
            slope = rate.diff(x)
            if not slope.free_symbols and value_of(slope) is not None and not is_zero(slope):
                rest = rate.xreplace({x: sp.S.Zero})
                step = {x: rest / -slope if slope.evalf() < 0 else -rest / slope}
                found = {z: value.xreplace(step) for z, value in found.items()} | step
                rates = [other.xreplace(step) for other in rates if other is not rate]
                break
    return found


def exact_solutions(rates: Sequence[sp.Expr], root: _Point) -> Iterator[Values]:
    """Candidates for `root` in exact terms: with as many closed forms as can be found, then with none."""
    rates = _unmoved(rates, root)
    closed = {x: value for x, value in _closed_forms(rates, root).items() if not value.free_symbols}
    for found in (closed, {}):
        rest = {x: value for x, value in root.items() if x not in found}
        if (implicit := _implicit([rate.xreplace(found) for rate in rates], rest)) is not None:
            yield found | implicit


def _closed_forms(rates: Sequence[sp.Expr], root: _Point) -> Values:
    found: Values = {}
    while True:
        rest = [x for x in root if x not in found]
        left = [rate.xreplace(found) for rate in rates]
        alone = (
            {x: value}
            for x in rest
            for rate in left
            if rate.free_symbols == {x}
            for value in _candidates(rate, x, root[x])
            if (near := value_of(value)) is not None and abs(near - root[x]) <= 1e-6 * abs(near) + 1e-9
            if is_zero(rate.xreplace({x: value}))
        )
        if not (step := next(alone, None) or solve_linear(left, rest[::-1])):
            return found
        found = {x: value.xreplace(step) for x, value in found.items()} | step


def _candidates(rate: sp.Expr, x: sp.Symbol, near: float) -> Iterator[sp.Expr]:
    """Closed forms that may be the zero of `rate` at `near`: short numbers, or by undoing one part."""
    for unit in (sp.S.One, sp.pi):
        if (short := short_value(near / float(unit))) is not None:
            yield unit * short
    atoms = AtomRing([rate], [x], dividing=True)
    top = atoms.quotient(rate)[0]
    parts = [
        (index, part) for index, part in enumerate((x, *atoms.atoms)) if part.has(x) and top.degree(index)
    ]
    if len(parts) == 1:
        index, part = parts[0]
        order = top.degree(index)
        c = [atoms.expression(top.coeff_wrt(index, power)) for power in range(order + 1)]
        if order == 2 and c[1] != 0:
            values = [(-c[1] + sign * sp.sqrt(c[1] ** 2 - 4 * c[0] * c[2])) / (2 * c[2]) for sign in (1, -1)]
        else:
            values = [
                sign * (side * c[0] / c[order]) ** sp.Rational(1, order)
                for sign in (1, -1)
                for side in (-1, 1)
            ]
        for value in values:
            if value_of(value) is not None:
                yield from _undone(part, x, value, near)


def _undone(part: sp.Expr, x: sp.Symbol, value: sp.Expr, near: float) -> Iterator[sp.Expr]:
    """Candidates for the x at which `part` equals `value`, if it is x or has a known inverse."""
    inverse = {sp.exp: sp.log, sp.log: sp.exp, sp.tan: sp.atan, sp.atan: sp.tan}.get(part.func)
    if part == x:
        yield value
    elif inverse or (part.is_Pow and part.exp.is_Rational and abs(part.exp.p) <= _HIGHEST_ROOT):
        inner = inverse(value) if inverse else value ** (1 / part.exp)
        if value_of(inner) is not None:
            yield from _candidates(part.args[0] - inner, x, near)


def _implicit(rates: Sequence[sp.Expr], root: _Point) -> Values | None:
    """The unknowns of `root` as the solution of as many independent `rates`; None if there are too few."""
    # A Root is found within a relative radius, so it cannot be zero.
    zeros = {x: sp.S.Zero for x, value in root.items() if abs(value) < 1e-30}
    root = {x: value for x, value in root.items() if x not in zeros}
    if not root:
        return zeros
    rates = [rate for rate in _unmoved(rates, root) if rate.free_symbols]
    chosen: list[int] = []
    slopes = _slopes(rates, root) if rates else np.zeros((0, len(root)))
    for index in range(len(rates)):
        if np.linalg.matrix_rank(slopes[[*chosen, index]], tol=1e-9) > len(chosen):
            chosen.append(index)
    if len(chosen) != len(root) or len(root) > len(UNKNOWNS):
        return None
    names = dict(zip(root, UNKNOWNS, strict=False))
    equations = sp.Matrix([rates[index].xreplace(names) for index in chosen])
    near, jacobian = (
        sp.Matrix([sp.Float(v, 60) for v in root.values()]),
        equations.jacobian(list(names.values())),
    )
    for _ in range(3):
        at = dict(zip(names.values(), near, strict=True))
        near -= jacobian.xreplace(at).evalf(60).LUsolve(equations.xreplace(at).evalf(60))
    if vanishing := [x for x, value in zip(root, near, strict=True) if abs(value) < 1e-30]:
        others = _implicit(rates, {**root, **dict.fromkeys(vanishing, 0.0)})
        return others and zeros | others
    return zeros | {x: Root(list(equations), list(near), index) for index, x in enumerate(root)}
