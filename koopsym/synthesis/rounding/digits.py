"""The fewest digits that serve, for numbers, polynomials and ellipsoids."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import scipy.linalg
import sympy as sp
from flint import fmpq
from sympy.polys.rings import PolyRing

from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import evaluate_monomials, float_matrix
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import floor_significant, round_significant
from koopsym.synthesis.rounding import settings
from koopsym.synthesis.settings import NOISE

T = TypeVar("T")


def fewest_digits(rounded: Callable[[int], T], serves: Callable[[T], object], least: int = 1) -> T:
    """What is `rounded` to the fewest digits, from `least`, at which it `serves`; or else to the most."""
    *shorter, most = (digits for digits in settings.DIGITS if digits >= least)
    for digits in shorter:
        if serves(trial := rounded(digits)):
            return trial
    return rounded(most)


def short(value: float, digits: int = 1) -> fmpq:
    """`value` as a coefficient with so many digits."""
    return to_coefficient(round_significant(value, digits))


def short_floats(values: np.ndarray, digits: int) -> np.ndarray:
    """Each entry with so many digits."""
    return np.array([float(short(value, digits)) for value in values.flat]).reshape(values.shape)


def short_poly(poly: Poly, digits: int, points: np.ndarray, size: float | None = None) -> Poly:
    """`poly` rounded, less the terms that do not show at `points` beside `size`, or beside the largest."""
    values = np.array(list(poly.values()), dtype=float)
    effects = np.abs(evaluate_monomials(list(poly), points)).max(axis=0) * np.abs(values)
    shows = effects > max(10.0 ** -(digits + 1), NOISE) * (size or effects.max(initial=0))
    terms = zip(poly, values, shows, strict=True)
    return poly.ring.from_dict({term: short(value, digits) for term, value, kept in terms if kept})


def power_of_ten(value: float) -> int:
    """The exponent of the power of ten that is nearest to a positive `value`."""
    return round(math.log10(value)) if value > 0 else 0


def tidy_scale(squares: Iterable[float]) -> float:
    """The factor that makes b's first square's coefficient a power of ten, and their mean about 1."""
    values = np.array(list(squares), dtype=float)
    return float(10.0 ** power_of_ten(values[0] / np.exp(np.log(values).mean())) / values[0])


def quadratic(matrix: np.ndarray, ring: PolyRing, digits: int = settings.FLOAT_DIGITS) -> Poly:
    """xᵀMx in the ring's first variables, with coefficients rounded to `digits` digits."""
    poly, doubled = ring.zero, matrix + matrix.T - np.diag(np.diag(matrix))
    for i, j in zip(*np.nonzero(np.triu(doubled)), strict=True):
        poly += ring.gens[i] * ring.gens[j] * short(doubled[i, j], digits)
    return poly


def short_ellipsoid(P: np.ndarray, sizes: np.ndarray, ring: PolyRing) -> Poly:
    """A multiple of zᵀPz, with z = x/`sizes`, in as few digits as keep its shape."""
    form = P / np.outer(sizes, sizes)
    form = form * tidy_scale(np.diag(form))
    root = np.sqrt(np.diag(form))

    def rounded(digits: int) -> Poly:
        negligible = np.abs(form) < 10.0 ** -(digits + 1) * np.outer(root, root)
        return quadratic(np.where(negligible, 0, form), ring, digits)

    def keeps_shape(b: Poly) -> bool:
        ratios = scipy.linalg.eigvalsh(float_matrix(quadratic_form(b)), form)
        return np.abs(ratios - 1).max() < settings.SHAPE_ACCURACY

    return fewest_digits(rounded, keeps_shape)


def short_level(level: float | sp.Rational) -> sp.Rational:
    """A level, rounded down."""
    return floor_significant(level, settings.LEVEL_DIGITS)
