"""Rigorous bounds on constants, and on expressions with their derivatives, by FLINT's ball arithmetic."""

import math
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial, reduce
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import arb, arb_mat

from koopsym.errors import InputError
from koopsym.polynomials.opaque import Opaque, Power
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rationals import to_rational
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.roots import RADIUS, Root
from koopsym.precision import working_precision

PRECISION = 200
_Derivatives: TypeAlias = tuple[arb, arb, arb]


class Singular(ArithmeticError):
    """The expression was not shown to be smooth on the given balls."""


class Jet(NamedTuple):
    """Balls that hold g, each ∂g/∂xⱼ and each ∂²g/∂xⱼ². Only a g that depends on xⱼ has an entry j."""

    value: arb
    axes: dict[int, tuple[arb, arb]]


def _sum(left: Jet, right: Jet) -> Jet:
    axes = dict(left.axes)
    for j, (slope, curvature) in right.axes.items():
        axes[j] = (axes[j][0] + slope, axes[j][1] + curvature) if j in axes else (slope, curvature)
    return Jet(left.value + right.value, axes)


def _product(left: Jet, right: Jet) -> Jet:
    axes = {j: (slope * right.value, curvature * right.value) for j, (slope, curvature) in left.axes.items()}
    for j, (slope, curvature) in right.axes.items():
        first, second = slope * left.value, curvature * left.value
        if j in axes:
            first, second = first + axes[j][0], second + axes[j][1] + 2 * left.axes[j][0] * slope
        axes[j] = first, second
    return Jet(left.value * right.value, axes)


def _chain(function: Callable[[arb], _Derivatives], inner: Jet) -> Jet:
    value, first, second = function(inner.value)
    if not (value.is_finite() and first.is_finite() and second.is_finite()):
        raise Singular
    return Jet(value, {j: (first * d, first * dd + second * d * d) for j, (d, dd) in inner.axes.items()})


def _monotone(function: Callable[[arb], arb], s: arb) -> arb:
    """The hull of the values at both ends, which is far tighter on a wide ball than the value of the ball."""
    return function(s.lower()).union(function(s.upper()))


def _whole_power(s: arb, n: int) -> arb:
    if n < 0 and s.contains(0):
        raise Singular
    hull = _monotone(lambda end: end**n, s)
    return hull.union(arb(0)) if n > 0 and s.contains(0) else hull


def _power(n: int, s: arb) -> _Derivatives:
    return _whole_power(s, n), n * _whole_power(s, n - 1), n * (n - 1) * _whole_power(s, n - 2)


def _log(s: arb) -> _Derivatives:
    if not s > 0:
        raise Singular
    return _monotone(arb.log, s), _whole_power(s, -1), -_whole_power(s, -2)


def _tan(s: arb) -> _Derivatives:
    first = _whole_power(s.cos(), -2)
    value = _monotone(arb.tan, s)
    return value, first, 2 * value * first


def _atan(s: arb) -> _Derivatives:
    first = _whole_power(1 + _whole_power(s, 2), -1)
    return _monotone(arb.atan, s), first, -2 * s * first * first


def _tanh(s: arb) -> _Derivatives:
    value = _monotone(arb.tanh, s)
    first = 1 - _whole_power(value, 2)
    return value, first, -2 * value * first


_FUNCTIONS: dict[type, Callable[[arb], _Derivatives]] = {
    sp.exp: lambda s: (value := _monotone(arb.exp, s), value, value),
    sp.log: _log,
    sp.sin: lambda s: (s.sin(), s.cos(), -s.sin()),
    sp.cos: lambda s: (s.cos(), -s.sin(), -s.cos()),
    sp.tan: _tan,
    sp.atan: _atan,
    sp.tanh: _tanh,
}


def _operation(expression: sp.Expr) -> Callable[..., Jet]:
    """What makes the jet of `expression` from those of its arguments."""
    if expression.func is Opaque:
        return lambda inner: inner
    if expression.is_Add or expression.is_Mul:
        combine = _sum if expression.is_Add else _product
        return lambda *parts: reduce(combine, parts)
    if expression.is_Pow and expression.exp.is_Integer:
        whole = partial(_power, int(expression.exp))
        return lambda base, _: _chain(whole, base)
    if expression.is_Pow or expression.func is Power:
        return lambda base, exponent: _chain(_FUNCTIONS[sp.exp], _product(exponent, _chain(_log, base)))
    if expression.func in _FUNCTIONS:
        return partial(_chain, _FUNCTIONS[expression.func])
    if expression.is_Rational:
        value = arb(to_coefficient(expression))
    elif expression in (sp.pi, sp.E):
        value = arb.pi() if expression == sp.pi else arb.const_e()
    elif isinstance(expression, Root):
        value = _solution(Root(expression.equations, expression.near, 0))[expression.index]
    else:
        raise InputError(f"cannot bound {readable(expression)}")
    return lambda: Jet(value, {})


class Evaluator:
    """`expression` on balls of its `symbols`. If it returns, the expression is smooth on those balls."""

    def __init__(self, expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> None:
        self._steps: list[tuple[Callable[..., Jet], list[int]]] = []
        self._places = {symbol: place for place, symbol in enumerate(symbols)}
        self._result = self._place(expression)

    def _place(self, expression: sp.Expr) -> int:
        if expression not in self._places:
            arguments = [self._place(argument) for argument in expression.args]
            self._steps.append((_operation(expression), arguments))
            self._places[expression] = len(self._places)
        return self._places[expression]

    def __len__(self) -> int:
        return len(self._places)

    def jet(self, balls: Sequence[arb]) -> Jet:
        """The value and the derivatives along each axis."""
        return self._run([Jet(value, {j: (arb(1), arb(0))}) for j, value in enumerate(balls)])

    def value(self, balls: Sequence[arb]) -> arb:
        """The value alone."""
        return self._run([Jet(value, {}) for value in balls]).value

    def _run(self, jets: list[Jet]) -> Jet:
        for operation, arguments in self._steps:
            jets.append(operation(*[jets[place] for place in arguments]))
        return jets[self._result]


@lru_cache(maxsize=64)
def _solution(root: Root) -> list[arb]:
    """Balls about the solution, once Krawczyk's test shows that they hold exactly one."""
    with working_precision(PRECISION), suppress(Singular):
        centre = [ball(to_rational(value)) for value in root.near]
        radii = [abs(value) * ball(RADIUS) for value in centre]
        balls = [(value - r).union(value + r) for value, r in zip(centre, radii, strict=True)]
        equations, size = [Evaluator(equation, root.unknowns) for equation in root.equations], len(centre)
        rows = [equation.jet(balls).axes for equation in equations]
        slopes = arb_mat([[row[j][0] if j in row else 0 for j in range(size)] for row in rows])
        inverse = slopes.mid().inv(nonstop=True).mid()
        identity = arb_mat([[int(i == j) for j in range(size)] for i in range(size)])
        residuals = arb_mat([[equation.value(centre)] for equation in equations])
        offsets = arb_mat([[value - middle] for value, middle in zip(balls, centre, strict=True)])
        step = (identity - inverse * slopes) * offsets - inverse * residuals
        if all(map(operator.lt, map(abs, step.entries()), radii)):
            return balls
    raise InputError(f"{readable(root)} is not shown to solve the equations that define it")


def ball(number: sp.Expr) -> arb:
    """A ball that contains the constant `number`."""
    if number.is_Rational:
        return arb(to_coefficient(number))
    try:
        return Evaluator(number, ()).value(())
    except Singular:
        raise InputError(f"the constant {readable(number)} is not shown to be finite and real") from None


def bracket(number: sp.Expr, digits: int = 9) -> tuple[sp.Rational, sp.Rational]:
    """Rationals low ≤ `number` ≤ high: the number itself if rational, else decimals of `digits` digits."""
    if number.is_Rational:
        return number, number
    with working_precision(PRECISION):
        enclosure = ball(number)
        if not (enclosure.is_finite() and abs(enclosure) < 1e100):
            raise InputError(f"cannot bound the constant {readable(number)}")
        size = max(abs(float(enclosure)), 1e-30)
        unit = sp.Integer(10) ** (math.floor(math.log10(size)) + 1 - digits)
        scaled = enclosure / ball(unit)
        ends = scaled.lower().floor(), scaled.upper().ceil()
        low, high = (unit * int(end.fmpz()) for end in ends)
    return low, high
