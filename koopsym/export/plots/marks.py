"""What circles and sets add to a figure: an angle's axis, the user's sets, and the other equilibria."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes

from koopsym.certificate.estimates.bordered import depth
from koopsym.export.plots.canvas import ORANGE, Legend, Style
from koopsym.export.plots.outline import plane
from koopsym.export.plots.scene import Scene, padded
from koopsym.polynomials import Poly

_DARK, _PURPLE = "#4d5563", "#a23b8c"
_AVOID, _KEEP, _START = "set to avoid", "bound to keep", "start set"
_EDGES: dict[str, Style] = {
    _AVOID: {"color": _DARK, "linewidth": 1.3, "linestyle": "-"},
    _KEEP: {"color": _DARK, "linewidth": 1.2, "linestyle": "-."},
    _START: {"color": _PURPLE, "linewidth": 1.2, "linestyle": "-"},
}
_FILLS = {_AVOID: "#98a0ad", _KEEP: f"{_DARK}20", _START: f"{_PURPLE}1a"}  # the last two are translucent
_BLOCK: Style = {"color": _DARK, "markerfacecolor": _FILLS[_AVOID], "marker": "s", "linestyle": "none"}
_REST: Style = {"color": ORANGE, "marker": "X", "markersize": 6.5, "linestyle": "none"}
_REST |= {"markeredgecolor": "white", "markeredgewidth": 0.5}
_SEARCHED, _GLIMPSE = 0.6, 0.06  # shares of the view: where sets are looked for, and how much of one is shown


def _sets(scene: Scene, shown: list[int]) -> Iterator[tuple[str, tuple[Poly, ...]]]:
    """Those in the `shown` states alone. The shadow of another would cover points that are safe."""
    record, visible = scene.record, {scene.states[index] for index in shown}
    sets = [*((_AVOID, each) for each in record.avoid), *((_KEEP, (each,)) for each in record.keep)]
    for label, inequalities in [*sets, *[(_START, record.start)] * bool(record.start)]:
        if all(each.free_symbols <= visible for each in inequalities):
            polys = record.polys_of(inequalities)
            yield label, (-polys[0],) if label == _KEEP else polys


def with_sets(scene: Scene, shown: list[int], limits: np.ndarray) -> np.ndarray:
    """`limits`, widened to show each small set nearby, and a strip of any that is large."""
    wide, near = (np.array([padded(ends, share) for ends in limits]) for share in (_SEARCHED, _GLIMPSE))
    corners = [limits.T]
    for _, polys in _sets(scene, shown):
        grid = plane(wide, shown, len(scene.states))
        points = grid[depth(scene.record, polys, grid) >= 0][:, shown]
        corners.append(np.clip(points, *near.T) if np.isin(points, wide).any() else points)
    return np.column_stack([np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)])


def mark_sets(panel: Axes, scene: Scene, shown: list[int], legend: Legend) -> None:
    """Fill what is unsafe, and outline the start set, within the limits of `panel`."""
    limits = np.array([panel.get_xlim(), panel.get_ylim()])
    for label, polys in _sets(scene, shown):
        grid = plane(limits[: len(shown)] - scene.centre[shown, None], shown, len(scene.states))
        heights, edge = depth(scene.record, polys, grid), _EDGES[label]
        places = [*np.moveaxis((grid + scene.centre)[..., shown], -1, 0)]
        if len(shown) == 1:  # an interval is a band across the panel
            places, heights = [places[0], limits[1]], np.tile(heights, (2, 1))
        if heights.max() > 0:
            # Below the trajectories, so that none that enters a set is hidden.
            panel.contourf(*places, heights, [0, np.inf], colors=[_FILLS[label]], zorder=1.9)
            legend[label] = _BLOCK if label == _AVOID else edge
        if heights.min() < 0 < heights.max():
            panel.contour(*places, heights, [0], zorder=3.3, **{f"{key}s": edge[key] for key in edge})


def mark_rests(panel: Axes, scene: Scene, shown: list[int], legend: Legend) -> None:
    """The other equilibria of the certified loop."""
    if len(scene.rests):
        places = (scene.rests + scene.centre)[:, shown].T
        panel.plot(*places, *[0 * places[0]] * (len(shown) == 1), zorder=5, **_REST)
        legend["other equilibria"] = _REST


def mark_circles(panel: Axes, scene: Scene, shown: list[int]) -> None:
    """Let the axis of each angle span one turn exactly, with a tick at each quarter."""
    for letter, index in zip("xyz", shown, strict=False):
        if scene.is_angle[index]:
            ends = scene.box[index] + scene.centre[index]
            first, last = np.round(ends / (np.pi / 2), 6)
            quarters = range(int(np.ceil(first)), int(np.floor(last)) + 1)
            ticks = [k * np.pi / 2 for k in quarters], [_of_pi(Fraction(k, 2)) for k in quarters]
            getattr(panel, f"set_{letter}ticks")(*ticks, usetex=False)
            getattr(panel, f"set_{letter}lim")(*ends)


def _of_pi(multiple: Fraction) -> str:
    top = {0: "0", 1: "π", -1: "−π"}.get(multiple.numerator, f"{multiple.numerator}π".replace("-", "−"))
    return top + "/2" * (multiple.denominator > 1)
