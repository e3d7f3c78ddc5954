"""Proved bounds on a certified law's cost: degrees rise while that pays, then each is rounded and proved."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.claims import cost as cost_claims
from koopsym.certificate.cost import Cost, Running
from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.numeric import evaluate, evaluate_monomials
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.cost.relaxation import Bound, Relaxation
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.known_law import Prover

log = logging.getLogger(__name__)

MAX_BOUND_GRAM = 210
_HIGHEST_DEGREE = 14
_EFFORT = ((20, 14, 0.002), (45, 12, 0.01), (85, 4, 0.01), (85, 6, 0.03), (130, 4, 0.04))
"""A bound with Gram matrices of so many rows, and of this degree, is sought while the gap is above this."""
_ALLOWANCES = (3e-4, 5e-3, 0.1)
"""The shares by which a bound is loosened for room to round, in the order in which they are tried."""
_DIGITS = (3, 4, 5, 6, 8, 10, 14)


def with_bounds(problem: Problem, record: Record, running: Running) -> Record | None:
    """`record` with an upper bound and, if one is proved, a lower. None without the upper."""
    relaxation, prover = Relaxation(problem, record, running), Prover(problem, record)
    uppers, lowers = _proposals(relaxation, bool(record.confidence_set))
    points = np.vstack([relaxation.points, relaxation.points[:300] / 30])

    def proved(base: Record, bounds: list[Bound], state: Callable[..., Record]) -> Record | None:
        trials = (_rounded(base, bound, share, state, points) for bound in bounds for share in _ALLOWANCES)
        return next(filter(None, map(prover.complete, filter(None, trials))), None)

    assert problem.design.cost is not None
    if bounded := proved(replace(record, cost=Cost(problem.design.cost, sp.S.Zero)), uppers, _with_upper):
        return proved(bounded, lowers, _with_lower) or bounded
    return None


def _proposals(relaxation: Relaxation, is_spread: bool) -> tuple[list[Bound], list[Bound]]:
    """Upper and lower bounds, the best first. One of higher degree is listed only if it is tighter."""
    uppers: list[Bound] = []
    lowers: list[Bound] = []
    idle = {True: 0, False: 0}
    for order in range(2, _HIGHEST_DEGREE + 1, 2):
        for is_upper, found, propose in ((True, uppers, relaxation.upper), (False, lowers, relaxation.lower)):
            gap = _gap(uppers[0], lowers[0]) if uppers and lowers and uppers[0].mean > 0 else np.inf
            rows = relaxation.gram_rows(order, is_upper)
            # The spread of a confidence set is part of the gap, and no degree closes that.
            work = rows * relaxation.blocks ** (is_upper / 2) * (1.5 if is_spread and rows > 56 else 1)
            is_worth = any(work <= most and order <= top and gap > least for most, top, least in _EFFORT)
            is_needed = rows <= MAX_BOUND_GRAM and not found
            if idle[is_upper] >= 1 + (rows <= _EFFORT[0][0]) or not (is_worth or is_needed):
                continue
            log.info("seeking %s bound of degree %d", "an upper" if is_upper else "a lower", order)
            bound = propose(order)
            log.debug("its mean is %s, with %d rows", bound and bound.mean, rows)
            gain = (found[0].mean - bound.mean) * (1 if is_upper else -1) if found and bound else 0
            if bound and (not found or gain > 3e-4 * abs(bound.mean)):
                found.insert(0, bound)
            elif found:
                idle[is_upper] += 1
    return uppers, lowers


def _gap(upper: Bound, lower: Bound) -> float:
    """Between the means, or a third of that at the worst point if that is more."""
    apart = upper.values - lower.values
    return float(
        max((upper.mean - lower.mean) / upper.mean, (apart / (upper.values + upper.mean / 100)).max() / 3)
    )


def _rounded(
    base: Record, bound: Bound, share: float, state: Callable[..., Record], points: np.ndarray
) -> Record | None:
    """`base` with the loosened `bound`, in the fewest digits that leave most of each sampled margin."""

    def margins(record: Record) -> Iterator[np.ndarray]:
        for claim in cost_claims.claims(record, record.weights()):
            if claim.name not in record.proofs and not claim.evident:
                inside = np.all(
                    [np.ones(len(points)), *(evaluate(s, points) >= 0 for s in claim.where)], axis=0
                )
                yield evaluate(claim.nominal, points[inside])

    def trial(digits: int) -> Record:
        return state(base, bound, share, lambda poly: _short(poly, digits, points), digits)

    try:
        whole = np.concatenate(list(margins(longest := trial(_DIGITS[-1]))))
        values = evaluate(bound.poly, points)
        for digits in _DIGITS[:-1]:
            error = evaluate(to_poly(_short(bound.poly, digits, points), bound.poly.ring), points) - values
            if np.abs(error).max() > 3 * share * np.abs(values).max():
                continue
            if (np.concatenate(list(margins(record := trial(digits)))) >= 0.7 * whole).all():
                return record
    except (InputError, LimitError) as error:
        log.debug("the bound cannot be stated: %s", error)
        return None
    return longest


def _short(poly: Poly, digits: int, points: np.ndarray) -> sp.Expr:
    """`poly` with each coefficient rounded, less the terms that are too small to show in those `digits`."""
    effects = np.abs(evaluate_monomials(list(poly), points)).max(axis=0) * np.abs(
        [*map(float, poly.values())]
    )
    pairs = zip(poly.items(), effects > 10.0 ** -(digits + 1) * effects.max(initial=0), strict=True)
    terms = {term: to_coefficient(round_significant(float(v), digits)) for (term, v), keep in pairs if keep}
    return poly.ring.from_dict(terms).as_expr()


def _balances(bound: Bound, factor: float, digits: int) -> tuple[sp.Rational, ...]:
    return tuple(round_significant(1 / (factor * max(value, 1e-30)), digits) for value in bound.reciprocals)


def _with_upper(
    base: Record, bound: Bound, share: float, short: Callable[..., sp.Expr], digits: int
) -> Record:
    """Scaling V and 1/λ by 1 + `share` leaves that share of the running cost to spare."""
    assert base.cost is not None
    balances = {"cost.upper": _balances(bound, 1 + share, digits)} if bound.reciprocals else {}
    cost = replace(base.cost, upper=short(bound.poly * to_coefficient(1 + share)))
    return replace(base, cost=cost, balances={**base.balances, **balances})


def _with_lower(
    base: Record, bound: Bound, share: float, short: Callable[..., sp.Expr], digits: int
) -> Record:
    """And likewise for W, its prices and 1/λ, scaled by 1 − `share`."""
    assert base.cost is not None
    factor = to_coefficient(1 - share)
    balances = {"cost.lower": _balances(bound, 1 - share, digits)} if bound.reciprocals else {}
    prices = tuple(tuple(short(price * factor) for price in pair) for pair in bound.prices)
    cost = replace(base.cost, lower=short(bound.poly * factor), prices=prices * any(map(any, bound.prices)))
    return replace(base, cost=cost, balances={**base.balances, **balances})
