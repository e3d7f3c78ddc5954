"""Blocks as HTML, with the mathematics as MathML, which browsers typeset with no script or download."""

import re
from collections.abc import Iterable
from functools import lru_cache
from html import escape

from koopsym.export.document.typeset.blocks import (
    Aside,
    Block,
    Display,
    Heading,
    Inline,
    Math,
    Paragraph,
    SymmetricMatrix,
    Table,
    Theorem,
)
from koopsym.export.document.typeset.widths import math_width

_WIDEST_TERM, _PHONE_WIDTH = 130.0, 205.0  # in the points of `math_width`
STYLE = """
.koopsym math { font-size: 1.04em; }
.koopsym mover > mo { math-depth: inherit; }
.koopsym .display { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .25em .3em;
  align-items: baseline; margin: .6em 0 .6em 1.5em; line-height: 1.9; }
.koopsym .display > :nth-child(odd) { text-align: right; white-space: nowrap; }
.koopsym .scroll { overflow: auto; max-height: 30em; margin: .6em 0; }
.koopsym .theorem { border-left: 3px solid #0072b2; background: #0072b210; padding: .1em 1em; margin: 1em 0; }
.koopsym aside { border-left: 3px dotted #888; padding: .1em 1em; margin: 1em 0; }
.koopsym .warning { border-left: 4px solid #d55e00; background: #d55e0018; }
.koopsym table { border-collapse: collapse; }
.koopsym th, .koopsym td { text-align: left; vertical-align: baseline; padding: .15em 1.4em .15em 0; }
.koopsym th { border-bottom: 1px solid #8888; }
.koopsym p, .koopsym td:last-child { overflow-wrap: anywhere; }
.koopsym .gram { margin-left: 1.5em; font-size: .85em; border: solid; border-width: 0 1px;
  --tip: linear-gradient(currentColor 0 0); background: var(--tip) 0 0, var(--tip) 100% 0, var(--tip) 0 100%,
  var(--tip) 100% 100%; background-size: .45em 1px; background-repeat: no-repeat; }
.koopsym .gram td { text-align: right; padding: .1em .6em; white-space: nowrap; }
.koopsym .whole { white-space: nowrap; }
.koopsym mtd { padding: .25em .4em; }
@media (max-width: 600px) {
  .koopsym .display { margin-left: 0; }
  .koopsym .display.wide { display: block; overflow-x: auto; }
  .koopsym .wide > :nth-child(odd) { text-align: left; }
  .koopsym .wide > :nth-child(even) { margin-left: 1em; }
  .koopsym .theorem, .koopsym aside { padding: .1em .6em; }
  .koopsym th, .koopsym td { padding-right: .7em; }
}
"""
# Where a browser would space or slant a symbol differently from TeX.
_AS_IN_TEX = (
    (r"<mi>(?:&#x022C5;|⋅)</mi>", "<mo>⋅</mo>"),
    (
        r"<m[oi][^<>]*>(&#x0007C;|&#x0002F;|&#x003A9;|&#x00393;|&#x02207;)</m[oi]>",
        r'<mi mathvariant="normal">\1</mi>',
    ),
    (r"(>(?:\[|&#x0002C;)</m[oi]>)<mo>&#x02212;</mo>", r'\1<mo form="prefix">−</mo>'),
    (r"<mi>(&#x0003A;|:)</mi>", "<mo>:</mo>"),
    (r"<mo>(&#x0003D;|&#x02248;)</mo><mo>&#x02212;</mo>", r'<mo>\1</mo><mo form="prefix">−</mo>'),
)


def render(blocks: Iterable[Block]) -> str:
    """`blocks` as HTML for an element of the class `koopsym`."""
    return "\n".join(map(_block, blocks))


@lru_cache(maxsize=2**12)
def mathml(formula: str) -> str:
    """One formula from our own LaTeX, in which users' names are already escaped."""
    from latex2mathml.converter import convert

    markup = convert(formula.replace(r"\cdot", "⋅"))
    body = markup[markup.index(">") + 1 :]
    for pattern, replacement in _AS_IN_TEX:
        body = re.sub(pattern, replacement, body)
    return f"<math>{body}"


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"<h2>{escape(block.text)}</h2>"
        case Paragraph():
            lead = f"<strong>{escape(block.lead)}</strong> " if block.lead else ""
            return f"<p>{lead}{_inline(block.parts)}</p>"
        case Aside():
            texts = "".join(f"<p>{escape(text)}</p>" for text in block.texts)
            title = f"<p><strong>{escape(block.title)}</strong></p>"
            return f"<aside{' class=warning' * block.is_warning}>{title}{texts}</aside>"
        case Display():
            return _display(block)
        case Table():
            header = "".join(f"<th>{escape(title)}</th>" for title in block.header)
            rows = "".join(_row(map(_inline, row)) for row in block.rows)
            return f'<div class="scroll"><table><tr>{header}</tr>{rows}</table></div>'
        case SymmetricMatrix():
            rows = "".join(_row(map(_number, row)) for row in block.entries)
            name = mathml(block.name + (" =" if block.exact else r" \approx"))
            table = f'<div class="scroll"><table class="gram">{rows}</table></div>'
            return f'<div class="display" style="align-items:center"><div>{name}</div>{table}</div>'
        case Theorem():
            first, *others = map(_block, block.body)
            first = first.replace("<p>", "<p><strong>Theorem.</strong> ", 1)
            return f'<div class="theorem">{first}{"".join(others)}</div>'


def _inline(parts: Inline) -> str:
    markup = "".join(mathml(part) if isinstance(part, Math) else escape(part) for part in parts)
    # A browser would start a line with the full stop that follows a formula.
    return re.sub(r"<math>(?:(?!</math>).)*</math>[.,;:]", r"<span class=whole>\g<0></span>", markup)


def _row(cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def _number(entry: str) -> str:
    """A matrix has thousands of entries, and plain HTML sets a number as well as MathML does."""
    return entry.replace("-", "−").replace(r"{\times}10^{", "×10<sup>").replace("}", "</sup>")


def _display(display: Display) -> str:
    # Each term is a formula of its own, so that the browser wraps a long sum at any width; a wide one is
    # several, for a phone's sake.
    cells, widest = [], 0.0
    for left, terms, exact in display.equations:
        texts = [
            text
            for term in terms
            for text in (term if math_width("".join(term)) > _WIDEST_TERM else ["".join(term)])
        ]
        right = "<wbr>".join(_piece(text, index > 0) for index, text in enumerate(texts))
        relation = "=" if exact else r"\approx"
        cells.append(f"<div>{_piece(f'{{{left}}} {relation}')}</div><div>{right}</div>")
        widest = max(widest, *map(math_width, texts))
    # On a phone, the right sides then go below the left ones.
    is_wide = widest + max(math_width(equation.left) for equation in display.equations) > _PHONE_WIDTH
    return f'<div class="display{" wide" * is_wide}">{"".join(cells)}</div>'


def _piece(text: str, continues: bool = False) -> str:
    if not text:
        return "<br>"
    markup = mathml("{}" * continues + text)
    return markup.replace("<math>", '<math displaystyle="true">') if r"\frac" in text else markup
