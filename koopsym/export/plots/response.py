"""States and inputs against time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from koopsym.certificate import Record
from koopsym.export.guard import require_certificate
from koopsym.export.plots.canvas import CYCLE, GREY, add_legend, name_axes, panels
from koopsym.export.plots.scene import Scene
from koopsym.systems import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES, _MOST_INPUTS, _STARTS = 12, 6, 4
_LIMIT: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
_REST: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "linestyle": ":"}


def plot_response(record: Record, plant: System | None = None) -> "Figure":
    """The closed loop's states and inputs against time from a few starts, for up to 12 states and 6 inputs.

    Args:
        record: a result that the exact verifier accepts.
        plant: the system to simulate, in deviations from the same equilibrium; the record's own by default.
    """
    return draw_response(Scene(record, plant))


def draw_response(scene: Scene) -> "Figure":
    """`plot_response` for trajectories that other figures share."""
    require_certificate(scene.record, "closed loop")
    assert scene.feedback is not None
    times, paths = scene.closed_loop.times, scene.closed_loop.states[:, :_STARTS]
    with np.errstate(all="ignore"):
        values = np.concatenate([paths, scene.feedback(paths)], axis=-1)
    rest, symbols, count = np.r_[scene.centre, scene.holding], scene.states + scene.inputs, len(scene.states)
    shown = [*range(count)[:_MOST_STATES], *range(count, len(symbols))[:_MOST_INPUTS]]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    figure, axes = panels(
        len(shown), columns, 1.5 if len(shown) <= 3 else 1.15, width=7.0 if columns > 1 else 4.6
    )
    legend = {f"start {k + 1}": {"color": CYCLE[k], "linewidth": 1.0} for k in range(paths.shape[1])}
    for position, (panel, index) in enumerate(zip(axes, shown, strict=True)):
        panel.axhline(rest[index], **_REST)
        for k in range(paths.shape[1]):
            panel.plot(times, values[:, k, index] + rest[index], **legend[f"start {k + 1}"])
        legend["equilibrium"] = _REST
        if index >= count and scene.record.input_limit:
            for side in (-1, 1):
                panel.axhline(side * float(scene.record.input_limit[index - count]), **_LIMIT)
            legend["input limit"] = _LIMIT
        panel.set_xlim(-0.02 * times[-1], times[-1])
        name_axes(panel, "time (s)" * (position >= len(shown) - columns), scene.labels[symbols[index]])
    title = f"{'Closed' if scene.inputs else 'Open'} loop, {scene.subject}"
    figure.suptitle(title, fontsize=9, y=1 - 0.07 / figure.get_figheight())
    add_legend(figure, legend)
    return figure
