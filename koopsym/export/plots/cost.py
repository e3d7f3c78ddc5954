"""The proved bounds on a cost, with simulated costs between them and LQR's beside them."""

import numpy as np
from matplotlib.figure import Figure

from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.costs import Simulator
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import uniform_points
from koopsym.errors import InputError
from koopsym.export.cases import intervals_of
from koopsym.export.guard import require_certificate
from koopsym.export.notice import all_warnings
from koopsym.export.plots.canvas import (
    BLUE,
    GREEN,
    ORANGE,
    Legend,
    Sheet,
    Style,
    name_axes,
)
from koopsym.export.plots.scene import Scene
from koopsym.polynomials import to_poly
from koopsym.polynomials.numeric import evaluate

_STARTS = 40


def plot_cost(scene: Scene, sheet: Sheet) -> Figure:
    """Costs from random starts in the region, as they are and as shares of the upper bound."""
    record = scene.record
    require_certificate(record, "cost")
    if (cost := record.cost) is None:
        raise InputError("the result has no bounds on a cost; give cost to synthesize or audit")
    starts, ring = uniform_points(record.b, record.level, 10 * _STARTS)[0][:_STARTS], record.b.ring
    starts = starts[np.argsort(evaluate(to_poly(cost.upper, ring), starts))]
    running = Running.of(cost.running, record.model)
    # Each plant runs every start, since together they set the simulation's scales.
    simulators = [Simulator(record, running, starts, case.plant, finely=True) for case in scene.cases]
    upper, marks = evaluate(to_poly(cost.upper, ring), starts), {"linestyle": "none", "markersize": 3.5}
    series: list[tuple[str, np.ndarray, Style]] = [
        ("upper bound", upper, {"color": "black", "linewidth": 1.0})
    ]
    if cost.lower is not None:
        lower = evaluate(to_poly(cost.lower, ring), starts)
        series.append(
            ("lower bound, if the state stays in the region", lower, {"color": GREEN, "linewidth": 1.0})
        )
    pairs = zip(simulators, scene.cases, strict=True)
    ours = _in_turn([simulator.run(feedback(record, case.told)).costs for simulator, case in pairs])
    series.append(("this law", ours, {"color": BLUE, "marker": "o", **marks}))
    if simulators[0].regulator and scene.inputs:
        theirs = _in_turn([simulator.run(simulator.lqr).costs for simulator in simulators])
        label, lost = "LQR" + ", clipped" * bool(record.input_limit), int(np.isnan(theirs).sum())
        label += ", for the middle" * bool(intervals_of(record))
        label += f" ({lost} do not settle)" * bool(lost)
        series.append((label, theirs, {"color": ORANGE, "marker": "x", **marks}))
    plain, *relative = sheet.panels(sheet.count(2, 1), 2, 2.2)
    legend: Legend = {label: style for label, _, style in series}
    with np.errstate(all="ignore"):
        for _, values, style in series:
            plain.plot(np.arange(1, len(starts) + 1), values, **style)
            for panel in relative:
                panel.plot(np.arange(1, len(starts) + 1), values / upper, **style)
    across = "starts in the region, by upper bound"
    title = f"Proved bounds and simulated costs, {scene.subject}"
    if record.loop:
        title = f"Under continuous feedback, {scene.subject}"
    name_axes(plain, across, "cost", title=scene.title(title))
    for panel in relative:
        name_axes(panel, across, "cost / upper bound", title="The same, relative to the upper bound")
    return sheet.finish(legend, all_warnings(record))


def _in_turn(costs: list[np.ndarray]) -> np.ndarray:
    """The first start's cost on the first plant, the second's on the second, and so on around."""
    return np.choose(np.arange(len(costs[0])) % len(costs), costs)
