"""The look that all figures share, set on each figure so that no global setting changes."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import sympy as sp
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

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
_MOST_WARNINGS = 3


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


def panels(
    count: int, columns: int, height: float, *, width: float = WIDTH, space: bool = False, right: float = 0.15
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes that are `height` inches tall, and room for a legend below them.

    The margins are fixed, because matplotlib's layout engines would double the time to draw.
    """
    rows = math.ceil(count / columns)
    left, gap, bottom, top, between = (0.1, 0.3, 0.45, 0.3, 0.0) if space else (0.72, 0.72, 0.78, 0.3, 0.32)
    total = bottom + top + rows * height + (rows - 1) * between
    across = (width - left - right - (columns - 1) * gap) / columns
    figure, axes = _InlineFigure(figsize=(width, total), facecolor="white"), []
    for index in range(count):
        row, column = divmod(index, columns)
        x, y = left + column * (across + gap), total - top - height - row * (height + between)
        box = (x / width, y / total, across / width, height / total)
        axes.append(figure.add_axes(box, projection="3d" if space else None))
        axes[-1].tick_params(labelsize=8, length=2.5, pad=0 if space else 2)
        axes[-1].locator_params(nbins=4 if space or columns > 2 or height < 1.5 else 6, min_n_ticks=3)
        for axis in (axes[-1].xaxis, axes[-1].yaxis):
            axis.get_offset_text().set_fontsize(7)
        axes[-1].ticklabel_format(scilimits=(-5, 5))
    return figure, axes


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
    axes.set_title(title, fontsize=9, pad=5, y=1.0)


def add_legend(figure: Figure, entries: Legend) -> None:
    """One legend below all the panels, from each label's line style."""
    handles = [Line2D([], [], label=label, **style) for label, style in entries.items()]
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=len(handles),
        frameon=False,
        fontsize=8,
        borderaxespad=0.2,
        columnspacing=1.4,
        handlelength=1.6,
        handletextpad=0.5,
    )


def add_warnings(figure: Figure, warnings: Sequence[str]) -> None:
    """Make room above a finished figure for the start of each warning."""
    columns = int(figure.get_figwidth() * 16)
    wrap = partial(textwrap.wrap, width=columns, max_lines=2, placeholder=" …", subsequent_indent="    ")
    lines = [line for text in warnings[:_MOST_WARNINGS] for line in wrap(_drawable(text))]
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"… and {len(warnings) - _MOST_WARNINGS} more in the summary.")
    if not lines:
        return
    height = figure.get_figheight() + 0.125 * len(lines) + 0.1
    share = figure.get_figheight() / height
    figure.set_figheight(height)
    for axes in figure.axes:
        x, y, across, up = axes.get_position(original=True).bounds
        axes.set_position((x, y * share, across, up * share))
    for title in figure.texts:
        title.set_y(title.get_position()[1] * share)
    style: Style = {"color": ORANGE, "fontsize": 7.5, "va": "top", "usetex": False, "parse_math": False}
    figure.text(0.015, 1 - 0.06 / height, "\n".join(lines), **style)


def _drawable(text: str) -> str:
    """The default font has Latin, Greek and Cyrillic letters and common signs; others would be boxes."""
    known = (c.isprintable() and (ord(c) < 0x460 or c in "–—’“”…−≤≥≈") for c in text)
    return "".join(c if drawn else f"(U+{ord(c):04X})" for c, drawn in zip(text, known, strict=True))
