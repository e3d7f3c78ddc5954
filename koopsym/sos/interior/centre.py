"""One solve for the most interior point, and what it shows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from koopsym.sos.compile.conics import Centring, centre_conic
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.solvers import Engine
from koopsym.sos.solvers.conic import Answer

_ACCURATE = 1e-10
_FIRST_ORDER_STEPS = (1e-3, 1e-5, 1e-7, 1e-9)


@dataclass(frozen=True)
class Centre:
    """A solution of `centre_conic`: the point times `weight`, the optimal `level` t, and the dual solution.

    `inside` is the point itself, if it meets the equations to rounding error with definite Gram matrices.
    `doubt` is how far the true optimum may lie above `level`, by the gap and the dual residual.
    """

    scaled: ScaledForm
    homogeneous: np.ndarray
    weight: float
    level: float
    dual_grams: np.ndarray
    dual_weight: float
    dual_rows: np.ndarray
    tolerance: float
    doubt: float
    inside: np.ndarray | None

    @property
    def may_be_singular(self) -> bool:
        """Whether the level is zero to the solver's accuracy, as it is where a face holds every solution."""
        return self.level > -max(5e-10, 5 * self.tolerance, 3 * self.doubt)

    @property
    def infeasible(self) -> bool:
        """Whether the solver's evidence is that there is no solution at all."""
        promised = max(1e-7, 30 * self.tolerance * (1 + sum(self.scaled.sizes)))
        noise = min(promised, max(3e-9, 3 * self.tolerance, 10 * self.doubt))
        weightless = self.weight < max(1e-7, self.tolerance) and self.dual_weight > 1e3 * abs(self.weight)
        return self.inside is None and (self.level < -noise or weightless)


def find_centre(
    scaled: ScaledForm,
    engine: Engine,
    budget: float | None = None,
    held: Mapping[int, float] | None = None,
    project: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Centre | None:
    """The centre, or None if the solver stalls. `project` must respect `held`; see `centre_conic`."""
    lifted = centre_conic(scaled, budget, held)
    centre, answer = None, None
    for rough in _FIRST_ORDER_STEPS:
        first_order = engine.choose(lifted.conic) == "scs"
        tolerance = rough if first_order else _ACCURATE
        answer = engine.solve(lifted.conic, tolerance, answer)
        if not answer.usable:
            break
        centre = _read(lifted, answer, tolerance, project or scaled.project)
        central = centre.inside is not None and scaled.margin(centre.inside) * centre.weight > tolerance / 2
        if central or centre.infeasible or not first_order:
            break
    return centre


def _read(
    lifted: Centring, answer: Answer, tolerance: float, project: Callable[[np.ndarray], np.ndarray]
) -> Centre:
    scaled, level = lifted.scaled, float(answer.x[0])
    homogeneous, weight = lifted.lift @ answer.x, level + float(answer.x[lifted.weight])
    inside = None
    if level > 0 and weight > 0:
        x = project(homogeneous / weight)
        inside = x if is_inside(scaled, x) else None
    entries = len(scaled.units) - len(scaled.scalars)
    dual = np.concatenate([np.zeros(len(scaled.scalars)), answer.reduced[len(answer.reduced) - entries :]])
    rows = answer.dual[: len(scaled.target)]
    conic = lifted.conic
    missed = np.abs(conic.cost - conic.matrix.T @ answer.dual - answer.reduced) @ np.abs(answer.x)
    doubt = float(abs(level + conic.target @ answer.dual) + missed)
    return Centre(
        scaled,
        homogeneous,
        weight,
        level,
        dual,
        answer.reduced[lifted.weight],
        rows,
        tolerance,
        doubt,
        inside,
    )


def is_inside(scaled: ScaledForm, x: np.ndarray, margin: float = 0.0) -> bool:
    """Whether the Gram matrices at `x` exceed `margin` by more than floating point could get wrong."""
    residual = np.abs(scaled.matrix @ x - scaled.target).max(initial=0)
    doubt = 100 * residual + 1e-12 * np.abs(x[len(scaled.scalars) :]).max(initial=0)
    return scaled.margin(x) > margin + doubt
