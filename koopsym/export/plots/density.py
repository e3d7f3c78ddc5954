"""The logarithm of the density, or b where the exponent is huge."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from koopsym.certificate.estimates.bordered import depth, value_of
from koopsym.certificate.estimates.extent import ranges
from koopsym.errors import InputError
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.guard import require_certificate
from koopsym.export.notice import all_warnings
from koopsym.export.plots.canvas import (
    BLUE,
    ORANGE,
    Legend,
    Sheet,
    Style,
    name_axes,
    value_lines,
)
from koopsym.export.plots.marks import mark_circles, mark_rests, mark_sets
from koopsym.export.plots.phase import EQUILIBRIUM, REGION, framed, mark_data_range, view
from koopsym.export.plots.scene import Scene
from koopsym.polynomials import ring_of
from koopsym.systems.intervals import listed

_EDGE: Style = {**REGION, "color": ORANGE}
_LARGEST_ALPHA = 100  # beyond it, log ρ is −α log b to the eye, on a scale that tells nothing


def plot_density(scene: Scene, sheet: Sheet, states: Sequence[str | sp.Symbol] | None = None) -> Figure:
    """log₁₀ ρ, or b, over one or two states, with the others at the equilibrium, and the region's edge."""
    density = require_certificate(scene.record, "density")
    if density.alpha is None:
        raise InputError("a clipped law has no density to plot; the plot 'phase' shows its region")
    shown = scene.chosen(states, (2,))
    limits = framed(scene, shown, view(scene, shown) if len(scene.states) <= 2 else _slice(scene, shown))
    grid = np.meshgrid(*(np.linspace(low, high, 160) for low, high in limits))
    points = np.zeros((*grid[0].shape, len(scene.states)))
    points[..., shown] = np.stack(grid, axis=-1)
    b = value_of(scene.record, scene.record.b)(points)
    room = np.ones_like(b) if scene.level is None else depth(scene.record, scene.record.sides, points)
    n, draws_b = Notation(scene.record), density.alpha > _LARGEST_ALPHA
    if draws_b:
        values, quantity = np.ma.masked_invalid(b), f"${n.b}$"
        title = "Lyapunov function" if scene.record.every_start else "Base of the density’s denominator"
    else:
        # ρ itself overflows for a large α, and a may be negative beyond the region.
        with np.errstate(all="ignore"):
            numerator = scene.record.weights()[0] * (scene.record.plant.denominator or 1)
            logarithm = np.log10(value_of(scene.record, numerator)(points)) - float(density.alpha) * np.log10(
                b
            )
        values, quantity, title = np.ma.masked_invalid(logarithm), rf"$\log_{{10}}{n.rho}$", "Density"
    if scene.has_saddles:  # outside, a may vanish and take up the whole scale
        values = np.ma.masked_where(room < 0, values)
    title += ", other states at the equilibrium" * (len(scene.states) > 2)
    # One b serves for every value, but ρ is proved for the middle, and a moving region is drawn there.
    if (written := scene.record.written) and written.intervals and (scene.moves or not draws_b):
        title = value_lines(title, listed(written.middle))
    places = [axis + scene.centre[i] for axis, i in zip(grid, shown, strict=True)]
    (panel,) = sheet.panels(sheet.count(1), 1, 2.7, width=4.6, right=0.15 if len(shown) == 1 else 0.95)
    names = [scene.labels[scene.states[i]] for i in shown]
    legend: Legend = {}
    if len(shown) == 1:
        panel.plot(places[0], values, color=BLUE)
        if scene.level is not None:
            panel.plot(places[0], np.ma.masked_where(room < 0, values), **_EDGE)
        name_axes(panel, *names, quantity, title=title)
    else:
        # ρ is infinite at the equilibrium, so the scale stops short of the largest values.
        low, high = np.percentile(values.compressed(), [0, 99.5])
        filled = panel.contourf(
            *places,
            values,
            MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(low, high),
            cmap="Blues_r" if draws_b else "Blues",
            extend="max",
        )
        box, figure = panel.get_position(), panel.figure
        beside = figure.add_axes((box.x1 + 0.025, box.y0, 0.03, box.height)) if sheet.is_fixed else None
        bar = figure.colorbar(filled, beside, panel)
        bar.ax.tick_params(labelsize=8, length=2.5)
        bar.set_label(quantity, fontsize=10, math_fontfamily="cm")
        panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
        if scene.level is not None:
            panel.contour(*places, room, [0], colors=_EDGE["color"], linewidths=_EDGE["linewidth"])
        mark_data_range(panel, scene, shown, legend)
        panel.plot(*scene.centre[shown], **{**EQUILIBRIUM, "color": "white"})
        legend["equilibrium"] = EQUILIBRIUM
        name_axes(panel, *names, title=title)
    if scene.level is not None:
        legend["certified region"] = _EDGE
    mark_sets(panel, scene, shown, legend)
    if len(scene.states) == 2:
        mark_rests(panel, scene, shown, legend)
    mark_circles(panel, scene, shown)
    return sheet.finish(legend, all_warnings(scene.record))


def _slice(scene: Scene, shown: list[int]) -> np.ndarray:
    """Limits that fit the region's cut through a plane, which can be far smaller than its shadow."""
    if scene.level is None or scene.has_saddles:
        return scene.box[shown]
    plane = ring_of([scene.states[index] for index in shown])
    terms = {
        tuple(m[i] for i in shown): c for m, c in scene.record.b.items() if sum(m[i] for i in shown) == sum(m)
    }
    return 1.3 * ranges(plane.from_dict(terms), scene.record.level)
