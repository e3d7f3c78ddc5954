"""Linear and l1 objectives from what users write."""

from collections.abc import Iterable
from itertools import islice

import sympy as sp
from flint import fmpq

from koopsym.errors import InputError
from koopsym.polynomials import to_rational
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import ONE, ZERO, exact, to_sympy
from koopsym.sos.compile.statement import Identity, Objective
from koopsym.sos.reading.arguments import checked_identity
from koopsym.sos.reading.scope import Scope

_NAME = "the objective"


def linear_objective(affine: AffinePoly, sign: int) -> Objective:
    """Minimise `sign * affine`."""
    if affine.degree:
        raise InputError(
            "an objective may hold only decision scalars and numbers, not the polynomials' variables"
        )
    identity = checked_identity(_NAME, affine)
    linear = {index: sign * part[0] for index, part in identity.parts.items()}
    return Objective(linear, {}, sign * identity.constant.get(0, ZERO), sign)


def l1_objective(
    scope: Scope, items: object, weights: Iterable[object] | None
) -> tuple[Objective, list[Identity]]:
    """The objective, and equations that give a scalar of its own to each coefficient that mixes several."""
    items = (
        list(items)
        if isinstance(items, Iterable | sp.MatrixBase) and not isinstance(items, str | dict)
        else [items]
    )
    absolute: dict[int, fmpq] = {}
    offset, ties = ZERO, []
    for item, weight in zip(items, _per_item(items, weights), strict=True):
        if isinstance(item, AffinePoly):
            indices = scope.affine(item).parts
            for index, each in zip(indices, _spread(weight, len(indices)), strict=True):
                absolute[index] = absolute.get(index, ZERO) + each
            continue
        identity, factor = checked_identity(_NAME, scope.affine(item)), _weight(weight)
        coefficients: dict[int, dict[int, fmpq]] = {key: {} for key in identity.constant}
        for index, part in identity.parts.items():
            for key, value in part.items():
                coefficients.setdefault(key, {})[index] = value
        for key, mixture in coefficients.items():
            constant = identity.constant.get(key, ZERO)
            if len(mixture) > 1 or (mixture and constant):
                (own,) = scope.allocate("coefficient", 1, False)
                parts = {index: {0: value} for index, value in (mixture | {own: -ONE}).items()}
                ties.append(Identity(_NAME, {0: constant} if constant else {}, parts))
                mixture, constant = {own: ONE}, ZERO
            offset += factor * abs(constant)
            for index, value in mixture.items():
                absolute[index] = absolute.get(index, ZERO) + factor * abs(value)
    return Objective({}, {index: weight for index, weight in absolute.items() if weight}, offset), ties


def objective_expression(scope: Scope, objective: Objective, ties: Iterable[Identity]) -> tuple[str, sp.Expr]:
    """The objective as the user would write it."""
    scalars = {index: sp.Symbol(scope.names[index]) for index in (*objective.linear, *objective.absolute)}
    for tie in ties:
        *mixed, own = tie.parts
        terms = (to_sympy(tie.parts[index][0]) * sp.Symbol(scope.names[index]) for index in mixed)
        scalars[own] = sp.Add(to_sympy(tie.constant.get(0, ZERO)), *terms)
    linear = (to_sympy(weight) * scalars[index] for index, weight in objective.linear.items())
    absolute = (to_sympy(weight) * sp.Abs(scalars[index]) for index, weight in objective.absolute.items())
    cost = sp.Add(to_sympy(objective.offset), *linear, *absolute)
    return ("minimize", cost) if objective.sign > 0 else ("maximize", -cost)


def _per_item(items: list[object], weights: Iterable[object] | None) -> list[object]:
    if weights is None:
        return [1] * len(items)
    listed = list(weights) if isinstance(weights, Iterable) else [weights] * len(items)
    if len(listed) == len(items):
        return listed
    counts = [len(item.parts) for item in items if isinstance(item, AffinePoly)]
    if len(counts) == len(items) and len(listed) == sum(counts):
        remaining = iter(listed)
        return [list(islice(remaining, count)) for count in counts]
    raise InputError(f"there are {len(listed)} weights for {len(items)} items")


def _spread(weight: object, count: int) -> list[fmpq]:
    listed = list(weight) if isinstance(weight, Iterable) else [weight] * count
    if len(listed) != count:
        raise InputError(f"there are {len(listed)} weights for {count} decision scalars")
    return [_weight(each) for each in listed]


def _weight(weight: object) -> fmpq:
    value = exact(to_rational(weight))
    if value < 0:
        raise InputError(f"a weight must not be negative, and {weight} is")
    return value
