"""An identified model's predictions against the data."""

import numpy as np
from matplotlib.figure import Figure

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.guard import refuse_rejected
from koopsym.export.notice import all_warnings
from koopsym.export.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Sheet,
    Style,
    labels,
    name_axes,
)
from koopsym.koopman import Model
from koopsym.systems.filtered import plant_in

_MOST_STATES = 12
_MEASURED: Style = {"color": BLUE, "linewidth": 1.8, "alpha": 0.6}
_PREDICTED: Style = {"color": ORANGE, "linewidth": 1.0, "linestyle": "--"}
_PAIR: Style = {"color": BLUE, "marker": ".", "markersize": 3, "linestyle": "none"}
_PERFECT: Style = {"color": GREY, "linewidth": 0.6}


def plot_fit(record: Record, sheet: Sheet) -> Figure:
    """A free run against a measured trajectory or, for separate pairs, predicted against measured changes.

    The title says whether those data were held out. Up to 12 states are drawn.
    """
    refuse_rejected(record)
    model = plant_in(record.model)
    if not isinstance(model, Model):
        raise InputError("the system was not identified from data, so there is no fit to plot")
    prediction, states = model.diagnostics.prediction, model.states[:_MOST_STATES]
    trace, names = prediction.trace, labels(model.states + model.inputs)
    try:
        measured, predicted = np.array([trace.measured, trace.predicted], float).reshape(
            2, -1, len(model.states)
        )
        time = None if trace.time is None else np.reshape(trace.time, len(measured))
        errors = np.reshape(prediction.errors, len(model.states))
    except ValueError:
        raise InputError("the model's stored prediction does not have one column per state") from None
    states = states[: sheet.count(len(states), *range(1, len(states)))]
    columns = 2 if len(states) == 4 else min(len(states), 3)
    axes = sheet.panels(
        len(states), columns, 1.7 if len(states) <= 3 else 1.25, width=7.0 if columns > 1 else 4.6
    )
    for index, (panel, state) in enumerate(zip(axes, states, strict=True)):
        last_row = index >= len(states) - columns
        if time is None:
            panel.plot(measured[:, index], predicted[:, index], **_PAIR)
            panel.axline((measured[0, index],) * 2, slope=1, zorder=1, **_PERFECT)
            name_axes(
                panel,
                "measured change" * last_row,
                f"predicted change in {names[state]}" if len(states) <= 3 else names[state],
            )
        else:
            panel.plot(time, measured[:, index], **_MEASURED)
            panel.plot(time, predicted[:, index], **_PREDICTED)
            name_axes(panel, "time (s)" * last_row, names[state])
    kind = "held-out" if prediction.held_out else "in-sample"
    title = f"{'One step' if time is None else 'Free run'} of the model against {kind} data"
    worst = f"{100 * errors.max():.3g}%" if errors.max() >= 1e-3 else f"{errors.max():.1e}"
    title += f" (relative RMS error of the worst state: {worst})" * (
        columns > 1 and bool(np.isfinite(errors).all())
    )
    legend = (
        {"one pair": _PAIR, "perfect prediction": _PERFECT}
        if time is None
        else {"measured": _MEASURED, "predicted": _PREDICTED}
    )
    return sheet.finish(legend, all_warnings(record), title)
