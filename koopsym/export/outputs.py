"""The files that go beside a result.json."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

from koopsym.certificate.record import Record
from koopsym.export.document.latex import latex
from koopsym.export.document.report import html_report
from koopsym.export.folder import REPORT, sealed
from koopsym.export.guard import is_certified
from koopsym.export.plots import standard_figures
from koopsym.saving import write_atomically
from koopsym.systems import System

_LOG = logging.getLogger(__name__)


def write_outputs(
    record: Record, directory: str | os.PathLike[str], plant: System | None = None
) -> list[Path]:
    """Write the LaTeX, the figures and the report beside result.json, and return their paths.

    Without a verified certificate, only the report is written.
    """
    _LOG.info("writing the report")
    folder, paths = Path(directory), []
    for name, content in _files(record, folder, plant):
        write_atomically(folder / name, content)
        paths.append(folder / name)
    return paths


def _files(record: Record, folder: Path, plant: System | None) -> Iterator[tuple[str, str | bytes]]:
    """The LaTeX comes first, so that it is kept if the slower figures are interrupted."""
    if is_certified(record):
        if record.model.inputs:
            yield "controller.tex", latex(record, "controller")
        yield "certificate.tex", latex(record)
    images = standard_figures(record, plant)
    if is_certified(record):
        yield from ((f"{name}.png", image) for name, image in images.items())
    yield REPORT, sealed(html_report(record, images), folder)
