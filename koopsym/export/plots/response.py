"""States and inputs against time."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koopsym.certificate.estimates.feedback import feedback
from koopsym.export.guard import require_certificate
from koopsym.export.notice import all_warnings
from koopsym.export.plots.canvas import (
    CYCLE,
    GREY,
    Legend,
    Sheet,
    Style,
    name_axes,
    set_title,
)
from koopsym.export.plots.scene import Paths, Scene

_MOST_STATES, _MOST_INPUTS, _STARTS = 12, 6, 4
_LIMIT: Style = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
_REST: Style = {"color": GREY, "linewidth": 0.6, "linestyle": ":"}


def plot_response(scene: Scene, sheet: Sheet) -> Figure:
    """States and inputs against time from a few starts, for up to 12 states and 6 inputs.

    For up to three states and one input, a figure of our size has the open loop beside the closed one.
    A single given axes shows every signal from one start.
    """
    require_certificate(scene.record, "closed loop")
    count, inputs = len(scene.states), len(scene.inputs)
    shown = [*range(min(count, _MOST_STATES)), *range(count, count + min(inputs, _MOST_INPUTS))]
    legend: Legend = {}
    title = _title(scene, inputs > 0)
    if sheet.count(len(shown), 1) < len(shown):
        title = _title(scene, inputs > 0, 1)
        _overlay(sheet.panels(1, 1, 1.5)[0], scene, shown, legend)
    elif count <= 3 and inputs == 1 and sheet.is_fixed:
        axes, title = sheet.panels(2 * len(shown), 2, 0.85), ""
        axes[-2].remove()  # the open loop's input is constant
        for column, closed in enumerate((False, True)):
            drawn = shown if closed else shown[:count]
            _draw(axes[column::2][: len(drawn)], scene, drawn, closed, 1, legend)
            set_title(axes[column], _title(scene, closed))
    else:
        columns = 2 if len(shown) == 4 else min(len(shown), 3)
        height = 1.5 if len(shown) <= 3 else 1.15
        axes = sheet.panels(len(shown), columns, height, width=7.0 if columns > 1 else 4.6)
        _draw(axes, scene, shown, True, columns, legend)
    legend = dict(sorted(legend.items(), key=lambda entry: not entry[0].startswith("start")))
    return sheet.finish(legend, all_warnings(scene.record), title)


def _title(scene: Scene, closed: bool, count: int | None = None) -> str:
    return scene.title(f"{'Closed' if closed else 'Open'} loop, {scene.subject}", count)


def _signals(scene: Scene, closed: bool) -> Paths:
    """The states and then the inputs, in the user's coordinates, for as long as any start stays in view."""
    times, paths = scene.closed_loop if closed else scene.open_loop
    paths = scene.bounded(paths[:, :_STARTS])
    # An angle is drawn without jumps, on the turn in which the closed loop ends at the equilibrium.
    turns = np.nan_to_num(np.round(scene.closed_loop.states[-1, :_STARTS] / (2 * np.pi)))
    paths = paths - 2 * np.pi * (turns * scene.is_angle)[: paths.shape[1]]
    kept = max(2, int(np.isfinite(paths).all(axis=2).any(axis=1).sum()))
    runs = []
    for path, case in zip(paths[:kept].swapaxes(0, 1), cycle(scene.cases)):
        with np.errstate(all="ignore"):
            runs.append(
                np.hstack([case.centre + path, case.holding + feedback(scene.record, case.told)(path)])
            )
    return Paths(times[:kept], np.stack(runs, axis=1))


def _overlay(panel: Axes, scene: Scene, shown: list[int], legend: Legend) -> None:
    (times, values), symbols = _signals(scene, True), scene.states + scene.inputs
    for position, index in enumerate(shown):
        turn, colour = divmod(position, len(CYCLE))
        style: Style = {"color": CYCLE[colour], "linewidth": 1.0, "linestyle": ("-", "--", ":")[turn]}
        panel.plot(times, values[:, 0, index], **style)
        legend[scene.labels[symbols[index]]] = style
    name_axes(panel, "time (s)")


def _draw(
    axes: list[Axes], scene: Scene, shown: list[int], closed: bool, columns: int, legend: Legend
) -> None:
    (times, values), count = _signals(scene, closed), len(scene.states)
    rests, symbols = (
        np.array([np.r_[case.centre, case.holding] for case in scene.cases]),
        scene.states + scene.inputs,
    )
    for position, (panel, index) in enumerate(zip(axes, shown, strict=True)):
        for rest in np.unique(rests[:, index]):
            panel.axhline(rest, **_REST)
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
        is_lowest = (
            spec.is_last_row() if (spec := panel.get_subplotspec()) else position >= len(shown) - columns
        )
        name_axes(panel, "time (s)" * is_lowest, scene.labels[symbols[index]])
