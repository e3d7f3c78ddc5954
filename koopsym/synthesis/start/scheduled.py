"""A law in the scheduled parameters, which gives each plant the closed loop of one reference plant."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import scipy.linalg
import sympy as sp

from koopsym.certificate.record import Record
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.pose.models import pose
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.uncovered import Slopes
from koopsym.synthesis.pose.units import half_widths
from koopsym.synthesis.settings import NOISE
from koopsym.synthesis.start import settings
from koopsym.systems.filtered import reading_estimates, refiltered
from koopsym.systems.intervals import corners
from koopsym.systems.system import system_of
from koopsym.systems.written import Values


def reference(problem: Problem) -> tuple[Problem, Values]:
    """With the scheduled parameters fixed: at their middle, or under a limit where the inputs are weakest."""
    assert (written := problem.written) is not None
    slopes, sizes = Slopes(problem), half_widths(problem, 1)
    points = corners({p: written.intervals[p] for p in problem.design.schedule})
    values = points[0]
    if problem.design.input_limit:
        values = min(points, key=lambda at: np.linalg.norm(slopes.at(written.middle | at)[1].T / sizes))
    fixed = written.at(values)
    plant, design = (
        refiltered(system_of(fixed).at(), problem.system, problem.statement.system.parameters),
        replace(problem.design, schedule=(), saturate=False),
    )
    return replace(pose(plant, design, written=fixed), loop=problem.loop), written.middle | values


def scheduled_law(problem: Problem, record: Record, values: Values) -> sp.ImmutableMatrix:
    """From the certificate `record` of the reference plant, whose parameters have these `values`."""
    assert problem.family is not None and record.controller is not None
    states, told = problem.model.states, problem.design.schedule
    x, slopes = sp.Matrix(states), Slopes(problem)
    others = {p: value for p, value in values.items() if p not in told}
    F, G = (
        part.xreplace(others)
        for part in (problem.family.cover.fields[:, :1], problem.family.cover.fields[:, 1:])
    )
    A, B = slopes.A.xreplace(others), slopes.B.xreplace(others)
    # A polynomial plant's own terms are matched whole, which can keep a certificate global.
    drift = F if not G.has(*states) and all(rate.is_polynomial(*states) for rate in F) else A * x
    wanted = drift.xreplace(values) + B.xreplace(values) * record.controller
    law = _matched(drift, B, wanted, slopes.at(values)[1], states)
    if law is None:
        law = record.controller + _fitted(problem, slopes, record, values) * x
    law = reading_estimates(sp.ImmutableMatrix(law), problem.system)
    signed = problem.family.cover.written.signed
    law = law.xreplace(signed).xreplace({stand_in: p for p, stand_in in signed.items()})
    return law.applyfunc(lambda entry: _collected(entry, states))


def _matched(
    drift: sp.Matrix, B: sp.Matrix, wanted: sp.Matrix, gains: np.ndarray, states: tuple[sp.Symbol, ...]
) -> sp.Matrix | None:
    """The u with `drift` + Bu = `wanted`, if the parameters act only where the inputs do."""
    if np.linalg.matrix_rank(gains) < B.cols:
        return None
    rows = sorted(scipy.linalg.qr(gains.T, pivoting=True)[2][: B.cols].tolist())
    inverse = B[rows, :].adjugate() / B[rows, :].det()
    if not all(map(is_zero, B * inverse * (wanted - drift)[rows, :] - (wanted - drift))):
        return None
    return inverse * (wanted[rows, :].applyfunc(lambda rate: _short(rate, states)) - drift[rows, :])


def _fitted(problem: Problem, slopes: Slopes, record: Record, values: Values) -> sp.Matrix:
    """The change of gain that best keeps the rate of b, as a multilinear function of the parameters."""
    told, P = problem.design.schedule, float_matrix(quadratic_form(record.b))
    origin = dict.fromkeys(problem.model.states, sp.S.Zero)
    assert record.controller is not None
    K = np.array(record.controller.jacobian(problem.model.states).xreplace(origin), dtype=float)
    (A, B), rows, changes = slopes.at(values), [], []
    closed = A + B @ K
    terms = [sp.Mul(*(p - values[p] for p in some)) for k in (1, 2) for some in combinations(told, k)]
    for point in product(*((low, (low + high) / 2, high) for low, high in map(slopes.intervals.get, told))):  # type: ignore[misc]
        A, B = slopes.at(at := values | dict(zip(told, point, strict=True)))
        changes.append((np.linalg.pinv(B.T @ P @ B) @ B.T @ P @ (closed - A - B @ K)).ravel())
        rows.append([float(term.xreplace(at)) for term in terms])
    fit = np.linalg.lstsq(np.array(rows), np.array(changes), rcond=None)[0]
    fit[np.abs(fit) * np.abs(rows).max(axis=0)[:, None] < NOISE * np.abs(K).max(initial=1)] = 0
    gains = (
        sp.Add(
            *(round_significant(c, settings.SCHEDULE_DIGITS) * t for c, t in zip(column, terms, strict=True))
        )
        for column in fit.T
    )
    return sp.Matrix(*K.shape, list(gains))


def _short(rate: sp.Expr, states: tuple[sp.Symbol, ...]) -> sp.Expr:
    """A polynomial with short coefficients; any other rate as it is."""
    if not rate.is_polynomial(*states):
        return rate
    terms = sp.Poly(rate, *states).as_dict().items()
    short = {powers: round_significant(float(value), settings.SCHEDULE_DIGITS) for powers, value in terms}
    return sp.Poly.from_dict(short, *states).as_expr() if rate != 0 else rate


def _collected(law: sp.Expr, states: tuple[sp.Symbol, ...]) -> sp.Expr:
    """With one coefficient for each monomial in the states."""
    if not law.is_polynomial(*states):
        return law
    terms = sp.Poly(sp.expand(law), *states).as_dict().items()
    return sp.Add(*(sp.expand(value) * sp.Mul(*map(pow, states, powers)) for powers, value in terms))
