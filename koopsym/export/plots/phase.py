"""Open- and closed-loop phase portraits."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D

from koopsym.certificate.estimates.bordered import is_inside
from koopsym.export.notice import all_warnings
from koopsym.export.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDTH,
    Legend,
    Sheet,
    Style,
    name_axes,
)
from koopsym.export.plots.marks import mark_circles, mark_rests, mark_sets, with_sets
from koopsym.export.plots.scene import Scene, padded

REGION: Style = {"color": GREEN, "linewidth": 1.3}
DATA: Style = {"color": GREY, "linewidth": 0.9, "linestyle": "--"}
EQUILIBRIUM: Style = {"color": "black", "marker": "+", "markersize": 7, "linestyle": "none"}
_START: Style = {"marker": "o", "markersize": 3, "markerfacecolor": "white", "linestyle": "none"}
_ARROW: Style = {"color": "#c4c4c4", "marker": ">", "markersize": 3, "linewidth": 0.8}
_MOST_ZOOM_OUT = 4
_WHOLE_TURN = 0.98 * 2 * np.pi  # data that span this much of an angle have no edge in it
_SQUARE = 0.2  # axes whose lengths differ by this share get one scale, so that a disc is round
_FAINT = 0.45  # the opacity of the other trajectories, beside a swing-up


def plot_phase(scene: Scene, sheet: Sheet, states: Sequence[str | sp.Symbol] | None = None) -> Figure:
    """Trajectories without and with the controller, with the certified region and the data's range.

    One state is drawn against its rate, three in space, and more as a projection. Without a verified
    controller, only the open loop is drawn; on a single given axes, only the closed one.
    """
    shown = scene.chosen(states, (2, 3))
    loops = [False, True] if scene.certified and scene.inputs else [False]
    loops = loops[-sheet.count(len(loops), 1) :]
    width = WIDTH if len(loops) == 2 else 4.6
    axes = sheet.panels(
        len(loops), len(loops), 3.0 if len(shown) == 3 else 2.5, width=width, space=len(shown) == 3
    )
    legend = {"equilibrium": EQUILIBRIUM}
    for panel, closed in zip(axes, loops, strict=True):
        (_line, _plane, _space)[len(shown) - 1](panel, scene, shown, closed, legend)
        if closed or not scene.inputs:
            mark_rests(panel, scene, shown, legend)
        mark_circles(panel, scene, shown)
        names = [scene.labels[scene.states[index]] for index in shown]
        title = f"{'Closed' if closed else 'Open'} loop, {scene.subject}"
        title += " (projection)" * (len(shown) < len(scene.states))
        name_axes(panel, *names, *["rate of change"] * (len(shown) == 1), title=scene.title(title))
    return sheet.finish(legend, all_warnings(scene.record))


def view(scene: Scene, shown: Sequence[int]) -> np.ndarray:
    """(low, high) per state: the starts, and the data's range unless that would dwarf the region."""
    box = scene.box[shown]
    if scene.data_range is not None:
        near = np.clip(scene.data_range[shown], _MOST_ZOOM_OUT * box[:, :1], _MOST_ZOOM_OUT * box[:, 1:])
        box = np.column_stack([np.minimum(box[:, 0], near[:, 0]), np.maximum(box[:, 1], near[:, 1])])
    return with_sets(scene, list(shown), box)


def framed(scene: Scene, shown: Sequence[int], limits: np.ndarray) -> np.ndarray:
    """`limits` with a margin; for an angle, one turn."""
    return np.where(scene.is_angle[shown, None], scene.box[shown], [padded(ends) for ends in limits])


def mark_data_range(panel: Axes, scene: Scene, shown: Sequence[int], legend: Legend) -> None:
    """Draw the data's range in a plane, if any of its edge is in view."""
    if scene.data_range is None:
        return
    box, turn = scene.data_range[shown] + scene.centre[shown, None], 2 * np.pi * scene.is_angle[shown]
    box += np.outer(turn * (np.ptp(box, axis=1) > _WHOLE_TURN), [-2, 2])
    across, up = box
    limits = (panel.get_xlim(), panel.get_ylim())
    if any(low < end < high for ends, (low, high) in zip((across, up), limits, strict=True) for end in ends):
        turns = (turn * (np.ptp(box, axis=1) <= _WHOLE_TURN)).tolist()
        for right, above in product(*({-each, 0, each} for each in turns)):
            panel.plot(across[[0, 1, 1, 0, 0]] + right, up[[0, 0, 1, 1, 0]] + above, **DATA)
        legend["range of the data"] = DATA


def _line(panel: Axes, scene: Scene, shown: list[int], closed: bool, legend: Legend) -> None:
    ((low, high),) = framed(scene, shown, view(scene, shown))
    centre, x = scene.centre[0], np.linspace(low, high, 300)
    panel.axhline(0, color=GREY, linewidth=0.5)
    for case in scene.cases:
        panel.plot(x + centre, scene.rates(x[:, None], closed, case), color=BLUE if closed else ORANGE)
    panel.plot(centre, 0, **EQUILIBRIUM)
    panel.set_xlim(x[0] + centre, x[-1] + centre)
    if scene.level is not None and (closed or not scene.inputs):
        inside = np.ma.masked_where(~is_inside(scene.record, x[:, None]), x)
        panel.plot(inside + centre, 0 * inside, **REGION)
        legend["certified region"] = REGION
    for end in () if scene.data_range is None else scene.data_range[0]:
        panel.axvline(end + centre, **DATA)
        legend["range of the data"] = DATA
    mark_sets(panel, scene, shown, legend)


def _plane(panel: Axes, scene: Scene, shown: list[int], closed: bool, legend: Legend) -> None:
    centre, limits = scene.centre[shown], view(scene, shown)
    if scene.certified:  # both panels show all of the closed loop, so that they can be compared
        reached = scene.bounded(scene.closed_loop.states)[..., shown]
        limits[:, 0] = np.fmin(limits[:, 0], np.nanmin(reached, axis=(0, 1)))
        limits[:, 1] = np.fmax(limits[:, 1], np.nanmax(reached, axis=(0, 1)))
    limits = framed(scene, shown, limits)
    panel.set(xlim=limits[0] + centre[0], ylim=limits[1] + centre[1])
    across, up = np.ptp(limits, axis=1)
    if scene.record.avoid and not scene.is_angle.any() and np.isclose(across, up, rtol=_SQUARE):
        panel.set_aspect("equal")
    if len(scene.states) == 2:
        _directions(panel, scene, shown, limits, closed)
        if len(scene.cases) > 1:
            legend["direction at the middle values"] = _ARROW
    if scene.level is not None and (closed or not scene.inputs):
        edge = scene.outline(shown) + centre
        # Going back to the first point between loops keeps them one polygon, with its holes empty.
        panel.fill(*np.where(np.isnan(edge), edge[0], edge).T, color=GREEN, alpha=0.1, linewidth=0)
        panel.plot(*edge.T, zorder=3, **REGION)
        legend["certified region" + ", projected" * (len(scene.states) > 2)] = REGION
    mark_data_range(panel, scene, shown, legend)
    mark_sets(panel, scene, shown, legend)
    _trajectories(panel, scene, shown, closed, legend)


def _directions(panel: Axes, scene: Scene, shown: list[int], limits: np.ndarray, closed: bool) -> None:
    grid = np.stack(np.meshgrid(*(np.linspace(low, high, 19)[1:-1] for low, high in limits)), axis=-1)
    spans = np.ptp(limits, axis=1)
    arrows = scene.rates(grid[..., shown], closed)[..., shown] / spans
    with np.errstate(all="ignore"):
        arrows = np.ma.masked_invalid(arrows / np.linalg.norm(arrows, axis=-1, keepdims=True) * spans / 30)
    parts = [*np.moveaxis(grid + scene.centre[shown], -1, 0), arrows[..., 0], arrows[..., 1]]
    panel.quiver(
        *parts,
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="mid",
        color=_ARROW["color"],
        width=0.004,
        headwidth=4,
    )


def _space(panel: Axes3D, scene: Scene, shown: list[int], closed: bool, legend: Legend) -> None:
    _trajectories(panel, scene, shown, closed, legend)
    if scene.level is not None and (closed or not scene.inputs):
        # The region's shadows, on the three walls that the default view shows.
        limits = np.array([padded(ends, 0.15) for ends in scene.box[shown]]) + scene.centre[shown, None]
        for normal, side in enumerate((0, 1, 0)):
            pair = [index for axis, index in enumerate(shown) if axis != normal]
            panel.plot(
                *np.insert(scene.outline(pair) + scene.centre[pair], normal, limits[normal, side], 1).T,
                **REGION,
            )
        panel.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
        legend["certified region, projected"] = REGION
    for axis in (panel.xaxis, panel.yaxis, panel.zaxis):
        axis.set_pane_color("#fafafa")
    panel.set_box_aspect(None, zoom=0.92)


def _trajectories(panel: Axes, scene: Scene, shown: list[int], closed: bool, legend: Legend) -> None:
    paths = (scene.closed_loop if closed else scene.open_loop).states
    paths = scene.bounded(paths)
    colour = BLUE if closed or (scene.certified and not scene.inputs) else ORANGE
    # One line with gaps draws much faster than a line per start.
    line = (scene.joined(paths) + scene.centre)[:, shown]
    stands_out = scene.has_saddles and scene.is_angle.any()
    width = 0.45 if len(paths) > 1000 else 0.8
    panel.plot(*line.T, color=colour, linewidth=width, alpha=_FAINT if stands_out else None)
    if stands_out:
        panel.plot(*(scene.joined(paths[:, :1]) + scene.centre)[:, shown].T, color=colour, linewidth=1.5)
    panel.plot(*(scene.on_axes(paths[0]) + scene.centre)[:, shown].T, color=colour, zorder=4, **_START)
    panel.plot(*scene.centre[shown, None], zorder=5, **EQUILIBRIUM)
    legend["start"] = {"color": GREY, **_START}
