"""Figures of a result. Each is a matplotlib Figure that pyplot knows nothing of."""

from koopsym.certificate.record import Record
from koopsym.export.plots.canvas import Sheet, png
from koopsym.export.plots.cost import plot_cost
from koopsym.export.plots.density import plot_density
from koopsym.export.plots.fit import plot_fit
from koopsym.export.plots.phase import plot_phase
from koopsym.export.plots.response import plot_response
from koopsym.export.plots.scene import Scene
from koopsym.koopman import Model
from koopsym.systems import System
from koopsym.systems.filtered import plant_in


def standard_figures(record: Record, plant: System | None = None) -> dict[str, bytes]:
    """The figures that apply to a result, as PNG files by name."""
    figures, scene = {}, Scene(record, plant)
    if scene.certified:
        figures["phase-portrait"] = plot_phase(scene, Sheet())
        figures["time-response"] = plot_response(scene, Sheet())
    if scene.certified and record.cost:
        figures["cost"] = plot_cost(scene, Sheet())
    if scene.certified and record.density and record.density.alpha is not None:
        figures["density"] = plot_density(scene, Sheet())
    if isinstance(plant_in(record.model), Model):
        figures["fit"] = plot_fit(record, Sheet())
    return {name: png(figure) for name, figure in figures.items()}
