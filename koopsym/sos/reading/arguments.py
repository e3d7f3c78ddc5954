"""Checks and defaults for what users pass to a program."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials import degree as degree_of
from koopsym.polynomials.rings import MAX_DEGREE
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import ONE, Terms, add_multiple, from_poly
from koopsym.sos.compile.statement import Identity
from koopsym.sos.proving.attempt import DEFAULT_SLACKS, Request

_FINEST = 1e-100
_MAX_MAGNITUDE_BITS = 333  # 1e100, so that scaled products stay within floating point


def checked_degree(degree: object) -> int:
    if isinstance(degree, bool) or not isinstance(degree, numbers.Integral) or int(degree) < 0:
        raise InputError(f"a degree must be a whole number of at least 0, not {degree!r}")
    if int(degree) > MAX_DEGREE:
        raise LimitError(f"the degree {degree} is above the limit of {MAX_DEGREE}")
    return int(degree)


def checked_request(exact: bool, thorough: bool, slack: float | None, tolerance: float | None) -> Request:
    """With only a `tolerance`, a proof gives up half of it, or else what it must."""
    if slack is not None and not _is_between(slack, _FINEST, 10):
        raise InputError(f"slack is a share of the optimum, from {_FINEST} to 10, not {slack!r}")
    if tolerance is not None and not _is_between(tolerance, _FINEST, 0.1):
        raise InputError(f"tolerance is a relative accuracy, from {_FINEST} to 0.1, not {tolerance!r}")
    tolerance, slacks = tolerance and float(tolerance), list(DEFAULT_SLACKS)
    if slack is not None:
        slacks = [float(slack)]
    elif tolerance:
        slacks = [tolerance / 2, *(each for each in slacks if each > tolerance)]
    return Request(exact, thorough, tuple(slacks), tolerance)


def _is_between(number: object, least: float, most: float) -> bool:
    return (
        isinstance(number, numbers.Real | sp.Number)
        and not isinstance(number, bool)
        and least <= float(number) <= most
    )


def checked_identity(
    name: str,
    affine: AffinePoly,
    region: tuple[Sequence[Poly], Sequence[Poly]] | None = None,
    degree: int | None = None,
) -> Identity:
    """`affine` is nonnegative on `region`, its inequalities and equalities; without one it is zero."""
    own = checked_degree(affine.degree)
    constant, parts = _terms(affine.constant), {i: _terms(part) for i, part in affine.parts.items() if part}
    if region is None:
        return Identity(name, constant, parts)
    inequalities, equalities = (tuple(map(_terms, group)) for group in region)
    degree = checked_degree(default_degree(own, *region) if degree is None else degree)
    if degree < degree_of(affine.constant) and not any(
        degree_of(part) > degree for part in affine.parts.values()
    ):
        raise InputError(f"{name} has degree {degree_of(affine.constant)}, so degree={degree} is too low")
    return Identity(name, constant, parts, degree, inequalities, equalities)


def checked_entries(
    name: str,
    entries: Sequence[Sequence[AffinePoly]],
    region: tuple[Sequence[Poly], Sequence[Poly]] | None,
    degree: int | None,
) -> list[list[Identity]]:
    """`checked_identity` for each entry of a matrix, which must be symmetric."""
    rows = [[checked_identity(name, entry, region, degree) for entry in row] for row in entries]
    for i, j in combinations(range(len(rows)), 2):
        if rows[i][j] != rows[j][i]:
            raise InputError(f"{name} is not symmetric: its entries [{i}, {j}] and [{j}, {i}] differ")
    return rows


def matrix_identity(entries: Sequence[Sequence[Identity]], count: int) -> Identity:
    """v' M v, from an identity for each entry of M, with v as the variables that follow the first `count`."""
    vector = tuple(1 << 8 * (count + index) for index in range(len(entries)))
    constant: Terms = {}
    parts: dict[int, Terms] = {}
    for first, row in zip(vector, entries, strict=True):
        for second, entry in zip(vector, row, strict=True):
            pairs = [(parts.setdefault(index, {}), part) for index, part in entry.parts.items()]
            for whole, terms in [(constant, entry.constant), *pairs]:
                add_multiple(whole, {key + first + second: value for key, value in terms.items()}, ONE)
    degree = max(entry.degree or 0 for row in entries for entry in row) + 2
    return replace(entries[0][0], constant=constant, parts=parts, degree=degree, vector=vector)


def default_degree(own: int, inequalities: Sequence[Poly], equalities: Sequence[Poly]) -> int:
    """The lowest degree at which every part of the region can bear on a polynomial of degree `own`."""
    highest = max([own, *map(degree_of, (*inequalities, *equalities))])
    # At an even degree, inequalities of odd degree cannot reach the leading terms.
    all_odd = bool(inequalities) and all(degree_of(g) % 2 for g in inequalities)
    return highest + 1 if highest % 2 or (all_odd and own == highest) else highest


def _terms(poly: Poly) -> Terms:
    checked_degree(degree_of(poly))
    terms = from_poly(poly)
    for value in terms.values():
        if value.height_bits() > _MAX_MAGNITUDE_BITS and (
            abs(value.p.bit_length() - value.q.bit_length()) > _MAX_MAGNITUDE_BITS
        ):
            raise LimitError("coefficients must lie between 1e-100 and 1e100 in size; rescale the problem")
    return terms
