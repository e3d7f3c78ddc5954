"""Proved bounds on a certified law's cost: degrees rise while that pays, then each is rounded and proved."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.claims import claims_of
from koopsym.certificate.cost import Cost, Running
from koopsym.certificate.estimates.extent import level_within
from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import floor_significant, round_significant
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import search_box
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.known_law import Prover, points_of, prove_law
from koopsym.synthesis.prove.relaxation import Bound, Relaxation
from koopsym.synthesis.rounding.digits import fewest_digits, short_poly
from koopsym.synthesis.rounding.settings import EXACT_DIGITS

log = logging.getLogger(__name__)

_Stating = Callable[[Record, Bound, float, int, np.ndarray], Record]


def with_bounds(problem: Problem, ranked: list[Record]) -> Record:
    """The first of the `ranked` records for which a bound is proved; or else the first, with none."""
    if problem.design.cost is None or any(problem.input_at_rest):  # a constant input's cost is infinite
        return ranked[0]
    found = (_bounded(problem.about(record), record) for record in ranked)
    return next(filter(None, found), ranked[0])


def filling_the_box(problem: Problem, record: Record) -> Record:
    """An ellipsoid that all but touches the user's box is taken up to it, for the bounds to hold there."""
    is_boxed = any(map(any, problem.design.box)) and not record.model.data_range
    if problem.design.cost is None or degree(record.b) > 2 or not is_boxed:
        return record
    level = floor_significant(level_within(record.b, search_box(problem, np.inf)), settings.FULL_LEVEL_DIGITS)
    if not 1 < level / record.level < settings.NEARLY_FULL:
        return record
    return prove_law(problem, replace(record, level=level, proofs={})) or record


def _bounded(problem: Problem, record: Record) -> Record | None:
    """`record` with an upper bound and, if one is proved, a lower. None without the upper."""
    assert (cost := problem.design.cost) is not None
    relaxation, prover = Relaxation(problem, record, Running.of(cost, record.model)), Prover(problem, record)
    uppers, lowers = _proposals(relaxation, bool(record.confidence_set))
    points = np.vstack([relaxation.points, relaxation.points[: settings.INNER_POINTS] / settings.INNER_SCALE])

    def proved(base: Record, bounds: list[Bound], state: _Stating) -> Record | None:
        shares = settings.BOUND_ALLOWANCES
        trials = (_rounded(base, bound, share, state, points) for bound in bounds for share in shares)
        return next(filter(None, map(prover.complete, filter(None, trials))), None)

    if bounded := proved(replace(record, cost=Cost(cost, sp.S.Zero)), uppers, _with_upper):
        return proved(bounded, lowers, _with_lower) or bounded
    return None


def _proposals(relaxation: Relaxation, is_spread: bool) -> tuple[list[Bound], list[Bound]]:
    """Upper and lower bounds, the best first. One of higher degree is listed only if it is tighter."""
    uppers: list[Bound] = []
    lowers: list[Bound] = []
    idle = {True: 0, False: 0}
    for order in range(2, settings.HIGHEST_BOUND_DEGREE + 1, 2):
        for is_upper, found, propose in ((True, uppers, relaxation.upper), (False, lowers, relaxation.lower)):
            gap = _gap(uppers[0], lowers[0]) if uppers and lowers and uppers[0].mean > 0 else np.inf
            rows = relaxation.gram_rows(order, is_upper)
            work = rows * np.sqrt(relaxation.blocks if is_upper else relaxation.plants)
            work *= settings.SPREAD_FACTOR if is_spread and rows > settings.SPREAD_ROWS else 1
            is_worth = any(
                work <= most and order <= top and gap > least for most, top, least in settings.BOUND_EFFORT
            )
            is_needed = rows <= settings.MAX_BOUND_GRAM and not found
            if idle[is_upper] >= 1 + (rows <= settings.BOUND_EFFORT[0][0]) or not (is_worth or is_needed):
                continue
            log.info("seeking %s bound of degree %d", "an upper" if is_upper else "a lower", order)
            bound = propose(order)
            log.debug("its mean is %s, with %d rows", bound and bound.mean, rows)
            gain = (found[0].mean - bound.mean) * (1 if is_upper else -1) if found and bound else 0
            if bound and (not found or gain > settings.TIGHTER * abs(bound.mean)):
                found.insert(0, bound)
            elif found:
                idle[is_upper] += 1
    return uppers, lowers


def _gap(upper: Bound, lower: Bound) -> float:
    """Between the means, or a share of that at the worst point if that is more."""
    worst = ((upper.values - lower.values) / (upper.values + settings.GAP_FLOOR * upper.mean)).max()
    return float(max(1 - lower.mean / upper.mean, settings.WORST_GAP_SHARE * worst))


def _rounded(base: Record, bound: Bound, share: float, state: _Stating, points: np.ndarray) -> Record | None:
    """`base` with the loosened `bound`, in the fewest digits that leave most of each sampled margin."""

    def margins(digits: int) -> np.ndarray:
        record = state(base, bound, share, digits, points)
        claims = (c for c in claims_of(record, record.weights()) if not (c.evident or c.name in base.proofs))
        return np.concatenate([evaluate(claim.nominal, points_of(claim, points)) for claim in claims])

    def serves(digits: int) -> bool:
        error = np.abs(evaluate(short_poly(bound.poly, digits, points), points) - values).max()
        is_close = error <= settings.ROUNDING_ALLOWANCES * share * np.abs(values).max()
        return is_close and (margins(digits) >= settings.KEPT_MARGIN * whole).all()

    try:
        whole, values = margins(EXACT_DIGITS), evaluate(bound.poly, points)
        return state(base, bound, share, fewest_digits(int, serves, settings.BOUND_DIGITS), points)
    except (InputError, LimitError) as error:
        log.debug("the bound cannot be stated: %s", error)
        return None


def _balances(key: str, bound: Bound, factor: float, digits: int) -> dict[str, tuple[sp.Rational, ...]]:
    values = (1 / (factor * max(value, settings.LEAST_RECIPROCAL)) for value in bound.reciprocals)
    return {key: tuple(round_significant(value, digits) for value in values)} if bound.reciprocals else {}


def _with_upper(base: Record, bound: Bound, share: float, digits: int, points: np.ndarray) -> Record:
    """Scaling V and 1/λ by 1 + `share` leaves that share of the running cost to spare."""
    assert base.cost is not None
    upper = short_poly(bound.poly * to_coefficient(1 + share), digits, points).as_expr()
    balances = {**base.balances, **_balances("cost.upper", bound, 1 + share, digits)}
    return replace(base, cost=replace(base.cost, upper=upper), balances=balances)


def _with_lower(base: Record, bound: Bound, share: float, digits: int, points: np.ndarray) -> Record:
    """And likewise for W, its prices and 1/λ, scaled by 1 − `share`."""
    assert base.cost is not None

    def scaled(poly: Poly) -> sp.Expr:
        return short_poly(poly * to_coefficient(1 - share), digits, points).as_expr()

    prices = tuple(tuple(map(scaled, pair)) for pair in bound.prices) if any(map(any, bound.prices)) else ()
    balances = {**base.balances, **_balances("cost.lower", bound, 1 - share, digits)}
    return replace(base, cost=replace(base.cost, lower=scaled(bound.poly), prices=prices), balances=balances)
