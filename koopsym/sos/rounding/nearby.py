"""From a floating-point solution to an exact one: round the independent unknowns and solve for the rest."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from koopsym.sos.algebra.elimination import InconsistentError, Pivot, back_substitute, eliminate
from koopsym.sos.algebra.subspaces import nearby_rational
from koopsym.sos.algebra.terms import Values
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.search import Point
from koopsym.sos.rounding.shortening import Shortener
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine


def round_interior(
    point: Point, cap: float | None, engine: Engine | None, reach: float = 1.0
) -> Iterator[Witness]:
    """Exact solutions of the equations near `point` that look definite, the shortest first.

    Apart from the short scalars, nothing is rounded to a coarser grid than `reach` of its unit.
    """
    scaled, x = point.scaled.rescaled(point.x, 0.0)
    stages = _eliminate(scaled)
    if stages is None:
        return
    absorbing, relations = stages
    shortener = Shortener(scaled, x, relations, cap, engine)
    scalars = shortener.run()
    if scalars is None:
        return
    x = shortener.x
    settled = {pivot.unknown for pivot in absorbing}.union(scalars)
    columns = [column for column, unknown in enumerate(scaled.unknowns) if unknown not in settled]
    unknowns, units = [scaled.unknowns[column] for column in columns], scaled.units[columns]
    coarsest = min(reach, 300 * scaled.margin(x) / max(scaled.sizes, default=1))
    for spacing in coarsest / 10.0 ** np.arange(8):
        powers = np.floor(np.log10(spacing * units)).astype(int)
        steps = {power: fmpq(10) ** power for power in set(powers.tolist())}
        counts = np.round(x[columns] * units / 10.0**powers).tolist()
        rounded = (int(count) * steps[power] for count, power in zip(counts, powers.tolist(), strict=True))
        values: Values = dict(zip(unknowns, rounded, strict=True)) | scalars
        back_substitute(absorbing, values)
        reached = _floats(scaled, values)
        if scaled.margin(reached) > 1e-14 and (cap is None or scaled.cost.at(reached) <= cap):
            yield Witness(scaled.form, values)


def round_boundary(point: Point) -> Iterator[Witness]:
    """Exact solutions of the equations at simple rationals near `point`, whose Gram matrices are singular.

    This succeeds where the equations leave no freedom, or where the only solution has simple entries.
    """
    scaled = point.scaled
    stages = _eliminate(scaled)
    if stages is None:
        return
    pivots = [*stages[0], *stages[1]]
    dependent = {pivot.unknown for pivot in pivots}
    for error in (1e-2, 1e-4, 1e-6, 1e-9):
        entries = zip(scaled.unknowns, point.x * scaled.units, scaled.units, strict=True)
        values = {j: nearby_rational(value, error * unit) for j, value, unit in entries if j not in dependent}
        back_substitute(pivots, values)
        if scaled.margin(_floats(scaled, values)) > -1e-9:
            yield Witness(scaled.form, values)


def _eliminate(scaled: ScaledForm) -> tuple[list[Pivot], list[Pivot]] | None:
    """The pivots among Gram entries and auxiliary scalars, and the relations left among the short scalars."""
    form = scaled.form
    units = dict(zip(scaled.unknowns, scaled.units.tolist(), strict=True))
    stages = (lambda j: j < 0, lambda j: not form.is_short(j), lambda j: True)
    try:
        grams, auxiliary, relations = eliminate(form.equations(), stages, units.__getitem__)
    except InconsistentError:
        return None
    return grams + auxiliary, relations


def _floats(scaled: ScaledForm, values: Values) -> np.ndarray:
    return np.array([float(values[unknown]) for unknown in scaled.unknowns]) / scaled.units
