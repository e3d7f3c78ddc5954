"""The files that go beside a result.json."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.document.latex import latex_document, latex_fragment
from koopsym.export.document.report import CAPTIONS, html_report
from koopsym.export.guard import is_certified, plant_for
from koopsym.export.plots import standard_figures
from koopsym.saving import write_atomically
from koopsym.systems import System

_NAMES = ("controller.tex", "certificate.tex", "report.html", *(f"{name}.png" for name in CAPTIONS))
_LOG = logging.getLogger(__name__)


def write_outputs(
    record: Record, directory: str | os.PathLike[str], plant: System | None = None
) -> list[Path]:
    """Write the LaTeX, the figures and the report, and return their paths.

    Files of these names from an earlier result are removed. Without a verified certificate, only the report
    is written.
    """
    plant_for(record, plant)
    folder = Path(directory)
    for name in _NAMES:  # first, so that an interruption cannot leave two results mixed
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot replace {folder / name}: {error.strerror}") from error
    _LOG.info("writing the report")
    paths = []
    for name, content in _files(record, plant):
        write_atomically(folder / name, content)
        paths.append(folder / name)
    return paths


def _files(record: Record, plant: System | None) -> Iterator[tuple[str, str | bytes]]:
    """The LaTeX comes first, so that it is kept if the slower figures are interrupted."""
    if is_certified(record):
        if record.model.inputs:
            yield "controller.tex", latex_fragment(record, "controller")
        yield "certificate.tex", latex_document(record)
    images = standard_figures(record, plant)
    yield "report.html", html_report(record, images)
    if is_certified(record):
        yield from ((f"{name}.png", image) for name, image in images.items())
