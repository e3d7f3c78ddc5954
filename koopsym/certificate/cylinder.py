"""A plant whose angles lie on circles, as exact polynomial fields in their sines and cosines."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import sympy as sp

from koopsym.certificate.plant import Field, Plant, about
from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.polynomials.atoms import AtomRing, is_zero
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.circles import Circles
from koopsym.polynomials.functions import power
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import constant_term, multiply, to_coefficient
from koopsym.systems import ConfidenceSet, System


def field_on(circles: Circles, rates: Sequence[Poly]) -> Field:
    """From the `rates` of the states."""
    return Field(circles.rates(rates), circles.divergence(rates))


@lru_cache(maxsize=8)
def plant_on(circles: Circles, system: System, models: ConfidenceSet | None) -> Plant:
    """D·F and D·G for a common denominator D. An irrational coefficient is a decimal and a perturbation."""
    ring, count = circles.ring, len(system.states)
    given = system.F.row_join(system.G).T
    entries = list(map(circles.lift, given))
    inverses = [power(divisor, sp.S.NegativeOne) for entry in given for divisor in circles.divisors(entry)]
    atoms = AtomRing([*entries, *inverses], ring.symbols, dividing=True)
    for atom in (atom for atom in atoms.atoms if atom.free_symbols):
        raise InputError(
            f"{readable(circles.lower(atom))} is not a polynomial, or a quotient of two, in the other "
            "states and the sines and cosines of the angles"
        )
    quotients, common = list(map(atoms.quotient, entries)), atoms.ring.one
    for _, bottom in (*quotients, *map(atoms.quotient, inverses)):
        common = multiply(common, common.cofactors(bottom)[2])
    if not constant_term(common) or any(any(powers[ring.ngens :]) for powers in common):
        raise InputError(
            "with angles, a divisor must not be zero at rest, and its coefficients must still be rational "
            "once the equilibrium is shifted to the origin"
        )
    common, changes = common.quo_ground(constant_term(common)), []

    def columns(polys: Sequence[Poly]) -> tuple[Field, ...]:
        return tuple(field_on(circles, polys[k : k + count]) for k in range(0, len(polys), count))

    nominal = []
    for place, (top, bottom) in enumerate(quotients):
        middle, radii = bracketed(atoms, multiply(top, common.exquo(bottom)), ring)
        nominal.append(middle)
        for term in radii.items():
            changes.append(
                columns([ring.from_dict(dict([term] * (k == place))) for k in range(len(entries))])
            )
    denominator = bracketed(atoms, common, ring)[0]
    if models and (changes or denominator != 1):
        raise InputError("a confidence set needs a model with rational coefficients and no divisor")
    plant = about(columns(nominal), models, count, partial(field_on, circles))
    return plant if models else replace(plant, denominator=denominator, perturbations=tuple(changes))


def bracketed(atoms: AtomRing, poly: Poly, ring: sp.polys.rings.PolyRing) -> tuple[Poly, Poly]:
    """`poly`, whose atoms are constants, with rational coefficients; and how far each may be off."""
    parts: dict[tuple[int, ...], Poly] = {}
    for powers, value in poly.items():
        parts.setdefault(powers[: ring.ngens], poly.ring.zero)[(0,) * ring.ngens + powers[ring.ngens :]] = (
            value
        )
    constants = {powers: atoms.expression(part) for powers, part in parts.items()}
    ends = {powers: bracket(value) for powers, value in constants.items() if not is_zero(value)}
    middle = {powers: to_coefficient((low + high) / 2) for powers, (low, high) in ends.items()}
    radii = {powers: to_coefficient((high - low) / 2) for powers, (low, high) in sorted(ends.items())}
    return ring.from_dict(middle), ring.from_dict(radii)
