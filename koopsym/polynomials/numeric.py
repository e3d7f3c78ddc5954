"""Floating-point evaluation of monomials and expressions over arrays of points."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials.functions import FUNCTIONS, unsupported
from koopsym.polynomials.opaque import Power
from koopsym.polynomials.rings import Poly

_Evaluator = Callable[[np.ndarray], Any]
_FUNCTIONS = {function: getattr(np, name.replace("atan", "arctan")) for name, function in FUNCTIONS.items()}


def evaluate_monomials(exponents: Sequence[Sequence[int]] | np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each monomial at each point, with shape `points.shape[:-1] + (len(exponents),)`."""
    variables = np.ascontiguousarray(np.moveaxis(np.asarray(points, dtype=float), -1, 0))
    values = np.empty((len(exponents), *variables.shape[1:]))
    known: dict[tuple[int, ...], Any] = {(0,) * len(variables): 1.0}
    for row, monomial in enumerate(exponents):
        _value_of(tuple(map(int, monomial)), variables, known, values[row, ...])
    return np.moveaxis(values, 0, -1)


def _value_of(
    monomial: tuple[int, ...], variables: np.ndarray, known: dict[Any, Any], out: np.ndarray | None = None
) -> Any:
    """One multiplication per monomial. As a closure it would be a cycle, and keep its arrays alive."""
    if monomial not in known:
        index = next(i for i, power in enumerate(monomial) if power)
        divisor = (*monomial[:index], monomial[index] - 1, *monomial[index + 1 :])
        known[monomial] = np.multiply(_value_of(divisor, variables, known), variables[index], out=out)
    elif out is not None:
        out[...] = known[monomial]
    return known[monomial]


def numeric_function(
    expressions: Iterable[sp.Expr], symbols: Sequence[sp.Symbol]
) -> Callable[[np.ndarray], np.ndarray]:
    """A map from points of shape (..., len(symbols)) to values of shape (..., len(expressions)).

    The expression tree becomes nested closures, so no source text is generated or evaluated.
    """
    positions = {symbol: index for index, symbol in enumerate(symbols)}
    evaluators = [_compile(expression, positions) for expression in expressions]

    def evaluate(points: np.ndarray) -> np.ndarray:
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (len(symbols),):
            raise InputError(f"expected points with {len(symbols)} coordinates, not shape {points.shape}")
        variables = np.moveaxis(points, -1, 0)
        values = np.empty((*points.shape[:-1], len(evaluators)))
        for index, evaluator in enumerate(evaluators):
            values[..., index] = evaluator(variables)
        return values

    return evaluate


def _compile(expression: sp.Expr, positions: dict[sp.Symbol, int]) -> _Evaluator:
    if isinstance(expression, int | float) or not expression.free_symbols:
        constant = float(expression)
        return lambda variables: constant
    if expression in positions:
        return operator.itemgetter(positions[expression])
    parts = [_compile(argument, positions) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        combine = operator.add if expression.is_Add else operator.mul
        return lambda variables: reduce(combine, (part(variables) for part in parts))
    if expression.is_Pow and expression.exp.is_Integer and 2 <= expression.exp <= 12:
        count = int(expression.exp)  # repeated multiplication is many times faster than pow()
        return lambda variables: reduce(operator.mul, [parts[0](variables)] * count)
    if expression.is_Pow or expression.func is Power:
        return lambda variables: np.power(parts[0](variables), parts[1](variables))
    if expression.func in _FUNCTIONS:
        function = _FUNCTIONS[expression.func]
        return lambda variables: function(parts[0](variables))
    if expression.is_Symbol:
        raise InputError(f"cannot evaluate {expression.name!r}: it is not one of the variables")
    raise InputError(unsupported(expression.func.__name__))


def evaluate(poly: Poly, points: np.ndarray) -> np.ndarray:
    """`poly` at each row of `points`, in floating point."""
    return evaluate_monomials(list(poly), points) @ np.array([float(value) for value in poly.values()])


def float_matrix(matrix: Any) -> np.ndarray:
    """A FLINT matrix as floats."""
    return np.array([float(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())
