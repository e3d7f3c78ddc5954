"""States and inputs against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koopsym.export.guard import require_certificate
from koopsym.export.notice import all_warnings
from koopsym.export.plots.canvas import (
    CYCLE,
    GREY,
    Legend,
    Style,
    add_legend,
    add_warnings,
    name_axes,
    panels,
)
from koopsym.export.plots.scene import Paths, Scene

_MOST_STATES, _MOST_INPUTS, _STARTS = 12, 6, 4
_LIMIT: Style = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
_REST: Style = {"color": GREY, "linewidth": 0.6, "linestyle": ":"}


def plot_response(scene: Scene) -> Figure:
    """States and inputs against time from a few starts, for up to 12 states and 6 inputs.

    For up to three states and one input, the open loop stands beside the closed one.
    """
    require_certificate(scene.record, "closed loop")
    count, inputs = len(scene.states), len(scene.inputs)
    shown = [*range(min(count, _MOST_STATES)), *range(count, count + min(inputs, _MOST_INPUTS))]
    legend: Legend = {}
    if count <= 3 and inputs == 1:
        figure, axes = panels(2 * len(shown), 2, 0.85)
        axes[-2].remove()  # the open loop's input is constant
        for column, closed in enumerate((False, True)):
            drawn = shown if closed else shown[:count]
            _draw(axes[column::2][: len(drawn)], scene, drawn, closed, 1, legend)
            axes[column].set_title(_title(scene, closed), fontsize=9, pad=5, y=1.0)
    else:
        columns = 2 if len(shown) == 4 else min(len(shown), 3)
        height = 1.5 if len(shown) <= 3 else 1.15
        figure, axes = panels(len(shown), columns, height, width=7.0 if columns > 1 else 4.6)
        _draw(axes, scene, shown, True, columns, legend)
        figure.suptitle(_title(scene, inputs > 0), fontsize=9, y=1 - 0.07 / figure.get_figheight())
    add_legend(figure, dict(sorted(legend.items(), key=lambda entry: not entry[0].startswith("start"))))
    add_warnings(figure, all_warnings(scene.record))
    return figure


def _title(scene: Scene, closed: bool) -> str:
    return f"{'Closed' if closed else 'Open'} loop, {scene.subject}"


def _signals(scene: Scene, closed: bool) -> Paths:
    """The states and then the inputs, in the user's coordinates, for as long as any start stays in view."""
    assert scene.feedback is not None
    times, paths = scene.closed_loop if closed else scene.open_loop
    paths = scene.bounded(paths[:, :_STARTS])
    kept = max(2, int(np.isfinite(paths).all(axis=2).any(axis=1).sum()))
    with np.errstate(all="ignore"):
        values = np.concatenate([paths, scene.feedback(paths)], axis=-1)
    return Paths(times[:kept], values[:kept] + np.r_[scene.centre, scene.holding])


def _draw(
    axes: list[Axes], scene: Scene, shown: list[int], closed: bool, columns: int, legend: Legend
) -> None:
    (times, values), count = _signals(scene, closed), len(scene.states)
    rest, symbols = np.r_[scene.centre, scene.holding], scene.states + scene.inputs
    for position, (panel, index) in enumerate(zip(axes, shown, strict=True)):
        panel.axhline(rest[index], **_REST)
        legend["equilibrium"] = _REST
        for k in range(values.shape[1]):
            legend[f"start {k + 1}"] = {"color": CYCLE[k], "linewidth": 1.0}
            panel.plot(
                times, values[:, k, index], color=CYCLE[k], linewidth=0.5 if len(times) > 1000 else 1.0
            )
        for end in scene.record.input_intervals[index - count] if index >= count else ():
            if end is not None:
                panel.axhline(float(end), **_LIMIT)
                legend["input limit"] = _LIMIT
        panel.set_xlim(-0.02 * times[-1], times[-1])
        name_axes(panel, "time (s)" * (position >= len(shown) - columns), scene.labels[symbols[index]])
