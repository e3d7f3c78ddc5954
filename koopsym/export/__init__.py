"""Results as LaTeX, code, figures and a report, behind the methods of `Result`.

A controller leaves only if the exact verifier accepts it.
"""

from koopsym.export.callables import control_plant, control_system, numpy_controller
from koopsym.export.code import c_code, matlab_code, python_code
from koopsym.export.latex import latex_document, latex_fragment
from koopsym.export.outputs import write_outputs
from koopsym.export.plots import plot_density, plot_fit, plot_phase, plot_response
from koopsym.export.report import html_report, html_summary

__all__ = [
    "c_code",
    "control_plant",
    "control_system",
    "html_report",
    "html_summary",
    "latex_document",
    "latex_fragment",
    "matlab_code",
    "numpy_controller",
    "plot_density",
    "plot_fit",
    "plot_phase",
    "plot_response",
    "python_code",
    "write_outputs",
]
