"""Checks and defaults for what users pass to a program."""

import numbers
from collections.abc import Sequence

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials import degree as degree_of
from koopsym.polynomials.rings import MAX_DEGREE
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import Terms, from_poly
from koopsym.sos.compile.statement import Identity

DEFAULT_SLACKS = (1e-6, 8e-6, 1e-4, 1e-2)
_MAX_MAGNITUDE_BITS = 333  # 1e100, so that scaled products stay within floating point


def checked_degree(degree: object) -> int:
    if isinstance(degree, bool) or not isinstance(degree, numbers.Integral) or int(degree) < 0:
        raise InputError(f"a degree must be a whole number of at least 0, not {degree!r}")
    if int(degree) > MAX_DEGREE:
        raise LimitError(f"the degree {degree} is above the limit of {MAX_DEGREE}")
    return int(degree)


def checked_slacks(slack: object) -> tuple[float, ...]:
    if slack is None:
        return DEFAULT_SLACKS
    if isinstance(slack, bool) or not isinstance(slack, numbers.Real) or not 0 < float(slack) <= 10:
        raise InputError(f"slack is a share of the optimum, above 0 and at most 10, not {slack!r}")
    return (float(slack),)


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
