"""Figures of a result. Each is a matplotlib Figure that pyplot knows nothing of."""

from koopsym.export.plots.density import plot_density
from koopsym.export.plots.fit import plot_fit
from koopsym.export.plots.phase import plot_phase
from koopsym.export.plots.response import plot_response

__all__ = ["plot_density", "plot_fit", "plot_phase", "plot_response"]
