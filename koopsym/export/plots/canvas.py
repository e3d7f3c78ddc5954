"""The look that all figures share, set on each figure so that no global setting changes."""

import io
import logging
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from koopsym.errors import InputError
from koopsym.polynomials.latex import latex_names

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
CYCLE = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9")
WIDTH = 7.0
"""Inches: the text width of a two-column page."""

Style = dict[str, Any]
"""Keywords of matplotlib's `plot`."""
Legend = dict[str, Style]

_DPI = 200
_LONGEST_LABEL = 28
_MOST_WARNINGS, _WARNING_LETTERS = 3, 140
_SMALLEST, _LARGEST = 1.0, 50.0  # inches
_LETTERS_PER_INCH = 15
_HANDLE_LETTERS = 6
_LEGEND_SQUEEZE = 1.2  # a legend's letters are smaller than a title's
_NARROW, _NARROWEST = 4.5, 1.6  # inches: a figure for one column, and a panel with its labels
_TRUE_TYPE = 42
_TITLE_LETTERS, _TITLE_LINE = 44, 0.15  # across half a figure of our size; and inches
_TITLE: Style = {"fontsize": 9, "usetex": False, "parse_math": False}  # it may hold a user's name
_WARNING: Style = {"color": ORANGE, "fontsize": 7.5, "usetex": False, "parse_math": False}


class _InlineFigure(Figure):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        # Without pyplot, Jupyter would otherwise show a figure as a line of text.
        return png(self), {"width": round(self.get_figwidth() * _DPI / 2)}


def png(figure: Figure) -> bytes:
    """`figure` as a PNG file at print resolution."""
    # Not savefig, which lays a figure out before drawing it and obeys the user's global settings.
    buffer, canvas, dpi = io.BytesIO(), figure.canvas, figure.dpi
    try:
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    finally:
        figure.set_dpi(dpi)
        figure.set_canvas(canvas)
    return buffer.getvalue()


def _save(figure: Figure, save: Callable[..., None], fname: Any, **options: Any) -> None:
    """Publishers refuse matplotlib's default Type 3 fonts, and only a global setting chooses others."""
    from matplotlib.backends.backend_pdf import PdfPages

    # PdfPages embeds its fonts when it is closed, and they must be those that the text was written for.
    fonts: Any = (
        {} if isinstance(fname, PdfPages) else {"pdf.fonttype": _TRUE_TYPE, "ps.fonttype": _TRUE_TYPE}
    )
    # fontTools remarks on the dates in matplotlib's own fonts, twice for each.
    log, quiet = (
        logging.getLogger("fontTools.ttLib.tables._h_e_a_d"),
        lambda entry: "timestamp" not in entry.getMessage(),
    )
    log.addFilter(quiet)
    try:
        with matplotlib.rc_context(fonts):
            save(figure, fname, **options)
    finally:
        log.removeFilter(quiet)


class Sheet:
    """Where a plot is drawn: on a figure of our size, on one of `figsize` inches, or on the user's `ax`.

    Attributes:
        given: the user's axes, if any.
        is_fixed: whether the size is ours, and so are the margins: a layout engine doubles the time to draw.
    """

    figure: Figure
    axes: list[Axes]

    def __init__(self, figsize: Any = None, ax: Any = None) -> None:
        if figsize is not None and ax is not None:
            raise InputError("give figsize or ax, not both: axes already have a size")
        self.given: list[Axes] = [] if ax is None else list(np.array(ax, dtype=object).flat)
        if ax is not None and not (self.given and all(isinstance(each, Axes) for each in self.given)):
            raise InputError("ax must be matplotlib axes, or a list or array of them")
        self._size = None if figsize is None else _inches(figsize)
        self.is_fixed = figsize is None and ax is None

    def count(self, usual: int, *others: int) -> int:
        """How many panels to draw: `usual`, or one of `others` if the user gave that many axes."""
        if self.given and len(self.given) not in (usual, *others):
            allowed = " or ".join(map(str, sorted({usual, *others})))
            raise InputError(f"this plot takes {allowed} axes, not {len(self.given)}")
        return len(self.given) or usual

    def panels(
        self,
        count: int,
        columns: int,
        height: float,
        *,
        width: float = WIDTH,
        space: bool = False,
        right: float = 0.15,
    ) -> list[Axes]:
        """`count` axes. In a figure of our size they are `height` inches tall, with room for a legend."""
        projection = "3d" if space else None
        if self.given:
            if any((each.name == "3d") != space for each in self.given):
                raise InputError("three states need axes with projection='3d', and other plots flat ones")
            self.figure, self.axes = self.given[0].figure.figure, self.given
        elif self._size:
            across, up = self._size
            columns = 1 if across <= min(up, _NARROW) else min(columns, max(1, int(across / _NARROWEST)))
            self.figure = _InlineFigure(figsize=self._size, facecolor="white", layout="constrained")
            grid = self.figure.add_gridspec(math.ceil(count / columns), columns)
            self.axes = [
                self.figure.add_subplot(grid[index], projection=projection) for index in range(count)
            ]
        else:
            size, boxes = _boxes(count, columns, height, width, space, right)
            self.figure = _InlineFigure(figsize=size, facecolor="white")
            self.axes = [self.figure.add_axes(box, projection=projection) for box in boxes]
        vars(self.figure)["savefig"] = partial(_save, self.figure, type(self.figure).savefig)
        for axes in self.axes:
            axes.tick_params(labelsize=8, length=2.5, pad=0 if space else 2)
            is_small = space or columns > 2 or height < 1.5 or not self.is_fixed
            axes.locator_params(nbins=4 if is_small else 6, min_n_ticks=3)
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_offset_text().set_fontsize(7)
            axes.ticklabel_format(scilimits=(-5, 5))
        return self.axes

    def finish(self, legend: Legend, warnings: Sequence[str], title: str = "") -> Figure:
        """The figure, with a `title` over all its panels, a legend, and the start of each warning."""
        figure, first = self.figure, self.axes[0]
        lines = max(text.count("\n") for text in (title, *(axes.get_title() for axes in self.axes)))
        if lines and self.is_fixed:
            _make_room(figure, _TITLE_LINE * lines)
        if title and self.is_fixed:
            figure.suptitle(title, y=1 - 0.07 / figure.get_figheight(), **_TITLE)
        elif title and self._size and not warnings:
            figure.suptitle(textwrap.fill(title, _letters(figure.get_figwidth())), **_TITLE)
        elif title:
            set_title(first, title)
        for axes in () if self.is_fixed else self.axes:
            for text in (axes.title, axes.xaxis.label):
                if "$" not in text.get_text():
                    text.set_text(textwrap.fill(text.get_text(), _letters(axes.bbox.width / figure.dpi)))
        inches = first.bbox.width / figure.dpi if self.given else figure.get_figwidth()
        if legend:
            self._add_legend(legend, inches)
        if not (note := _abridged(warnings, _letters(inches))):
            return figure
        if self.given:
            first.annotate(
                note, (0, 1), (0, 3), (first, first.title), "offset points", va="bottom", **_WARNING
            )
        elif self._size:
            figure.suptitle(note, x=0.015, ha="left", **_WARNING)
        else:
            _make_room(figure, 0.125 * len(note.splitlines()) + 0.1)
            figure.text(0.015, 1 - 0.06 / figure.get_figheight(), note, va="top", **_WARNING)
        return figure

    def _add_legend(self, entries: Legend, inches: float) -> None:
        handles = [Line2D([], [], label=label, **style) for label, style in entries.items()]
        style: Style = {
            "fontsize": 8,
            "borderaxespad": 0.2,
            "columnspacing": 1.4,
            "handlelength": 1.6,
            "handletextpad": 0.5,
        }
        if self.given:
            legend = self.axes[-1].legend(handles=handles, loc="best", **style | {"fontsize": 7})
        else:
            fitting = _letters(inches) // (max(map(len, entries)) + _HANDLE_LETTERS)
            style["loc"] = "outside " * (not self.is_fixed) + "lower center"
            needed = sum(len(label) + _HANDLE_LETTERS for label in entries)
            rows = math.ceil(needed / (_LEGEND_SQUEEZE * _letters(inches)))
            columns = math.ceil(len(handles) / rows) if self.is_fixed else max(fitting, 1)
            legend = self.figure.legend(handles=handles, ncols=columns, frameon=False, **style)
        for text in legend.get_texts():  # a label may be a user's name
            text.set(usetex=False, parse_math=True, math_fontfamily="cm")


def _inches(figsize: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        width, height = map(float, () if isinstance(figsize, str) else figsize)
        if _SMALLEST <= width <= _LARGEST and _SMALLEST <= height <= _LARGEST:
            return width, height
    raise InputError(f"figsize must be a width and a height, each from {_SMALLEST:g} to {_LARGEST:g} inches")


def _letters(inches: float) -> int:
    return max(int(inches * _LETTERS_PER_INCH), _LETTERS_PER_INCH)


def _boxes(
    count: int, columns: int, height: float, width: float, space: bool, right: float
) -> tuple[tuple[float, float], list[tuple[float, float, float, float]]]:
    """The size of a figure with fixed margins, and the place of each panel in it."""
    rows = math.ceil(count / columns)
    left, gap, bottom, top, between = (0.1, 0.3, 0.45, 0.3, 0.0) if space else (0.72, 0.72, 0.78, 0.3, 0.32)
    total = bottom + top + rows * height + (rows - 1) * between
    across, boxes = (width - left - right - (columns - 1) * gap) / columns, []
    for index in range(count):
        row, column = divmod(index, columns)
        x, y = left + column * (across + gap), total - top - height - row * (height + between)
        boxes.append((x / width, y / total, across / width, height / total))
    return (width, total), boxes


def labels(symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Each name for matplotlib: as mathematics where it is that, and otherwise as inert text."""
    found = {}
    for symbol, tex in latex_names(symbols).items():
        if r"\text" in tex or tex.startswith("{[") or len(symbol.name) > _LONGEST_LABEL:
            text = _drawable(symbol.name)
            half = _LONGEST_LABEL // 2
            text = text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
            found[symbol] = text.replace("$", r"\$")
        else:
            found[symbol] = f"${tex}$"
    return found


def name_axes(axes: Axes, *names: str, title: str = "") -> None:
    """Label the x, y and perhaps z axis of `axes`."""
    room = 72 * axes.bbox.height / axes.figure.dpi  # in points
    for letter, name in zip("xyz", names, strict=False):
        size = 10 if name.startswith("$") else 9
        if letter == "y" and not re.search(r"(?<!\\)\$", name) and 0.52 * size * len(name) > room:
            lines = textwrap.wrap(name.replace(r"\$", "$"), max(_LONGEST_LABEL // 2 + 1, int(room / 4)))
            name, size = "\n".join(lines).replace("$", r"\$"), 7
        style = {"fontsize": size, "math_fontfamily": "cm"}
        style |= {
            "usetex": False,
            "parse_math": True,
        }  # whatever the user's settings, a name never reaches TeX
        getattr(axes, f"set_{letter}label")(name, labelpad=-3 if len(names) == 3 else 2, **style)
    set_title(axes, title)


def set_title(axes: Axes, title: str) -> None:
    """Above `axes`, as inert text."""
    axes.set_title(title, pad=5, y=1.0, **_TITLE)


def value_lines(title: str, values: str) -> str:
    """`title` with the parameters' `values` below it, if there are any."""
    lines = textwrap.wrap(_drawable(values), _TITLE_LETTERS, break_on_hyphens=False)
    return "\n".join([title + "," * bool(lines), *lines])


def _abridged(warnings: Sequence[str], columns: int) -> str:
    most = max(2, math.ceil(_WARNING_LETTERS / columns))
    wrap = partial(textwrap.wrap, width=columns, max_lines=most, placeholder=" …", subsequent_indent="    ")
    lines = [line for text in warnings[:_MOST_WARNINGS] for line in wrap(_drawable(text))]
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"… and {len(warnings) - _MOST_WARNINGS} more in the summary.")
    return "\n".join(lines)


def _make_room(figure: Figure, inches: float) -> None:
    """Above a finished figure."""
    height = figure.get_figheight() + inches
    share = figure.get_figheight() / height
    figure.set_figheight(height)
    for axes in figure.axes:
        x, y, across, up = axes.get_position(original=True).bounds
        axes.set_position((x, y * share, across, up * share))
    for title in figure.texts:
        title.set_y(title.get_position()[1] * share)


def _drawable(text: str) -> str:
    """The default font has Latin, Greek and Cyrillic letters and common signs; others would be boxes."""
    known = (c.isprintable() and (ord(c) < 0x460 or c in "–—’“”…−≤≥≈") or c == "\xa0" for c in text)
    return "".join(c if drawn else f"(U+{ord(c):04X})" for c, drawn in zip(text, known, strict=True))
