"""Proved lower bounds on a polynomial, everywhere or on a region."""

from collections.abc import Mapping

import sympy as sp

from koopsym.sos.bounds.hierarchy import Hierarchy
from koopsym.sos.bounds.result import LowerBound
from koopsym.sos.reading.arguments import checked_degree, checked_request
from koopsym.sos.reading.expressions import conditions_of, difference
from koopsym.sos.reading.scope import Scope
from koopsym.sos.solvers import Engine

__all__ = ["LowerBound", "lower_bound"]


def lower_bound(
    polynomial: object,
    where: object = (),
    degree: int | None = None,
    *,
    solver: str = "auto",
    options: Mapping[str, object] | None = None,
    tolerance: float | None = None,
    log: bool = False,
    dense: bool = False,
) -> LowerBound:
    """Bound a polynomial from below, with an exact proof. The bound need not be the minimum.

    Args:
        polynomial: A sympy polynomial; all its symbols are variables.
        where: The region, as relations such as `x >= 0` and `Eq(x**2 + y**2, 1)`.
        degree: The highest total degree in the certificate. By default it is raised from the lowest,
            while the program stays small, until a local search attains the bound.
        solver: "auto", "mosek", "schur", "clarabel" or "scs".
        options: Settings for the named solver, under that solver's own names.
        tolerance: How near the bound is to be to the best at its degree, as a share. By default about 1e-6.
        log: Whether to show the solver's log.
        dense: True to use the dense bases, however large, and try no sparse ones.
    """
    tolerance = checked_request(True, True, None, tolerance).tolerance
    Engine.create(solver, options)
    scope, conditions = Scope(None), conditions_of(where)
    (affine,), above, on = scope.on_region([polynomial], conditions)
    strict = [scope.known(difference(each)) for each in conditions if isinstance(each, sp.Gt | sp.Lt)]
    task = Hierarchy(affine.constant, above, on, solver, options, tolerance, log, bool(dense))
    return task.climb(None if degree is None else checked_degree(degree), strict)
