"""Blocks as LaTeX that fits a narrow column. It needs only amsmath and amssymb."""

import re
from collections.abc import Iterable, Iterator, Sequence

from koopsym.export.document.typeset.blocks import (
    NEW_LINE,
    Aside,
    Block,
    Display,
    Heading,
    Inline,
    Math,
    Paragraph,
    SymmetricMatrix,
    Table,
    Term,
    Theorem,
)
from koopsym.export.document.typeset.widths import math_width
from koopsym.polynomials.latex import latex_text

_RELATION_WIDTH, _INDENT_WIDTH, _SIGN_SPACE = 13.4, 10.0, 4.4
_NUMBER_WIDTH = 22.0
_SMALL_SCALE, _SMALL_GAP, _COLUMN_GAP = 0.86, 6.0, 10.0
_SMALL = rf"\footnotesize\setlength{{\arraycolsep}}{{{_SMALL_GAP / 2:g}pt}}"
_TILE_ROWS = 30
_LONGEST_WORD = 12
_STRUT = r"\rule{0pt}{2.6ex}"
_BREAK = r"\hspace{0pt}"


def render(blocks: Iterable[Block], width: float) -> str:
    """`blocks` for a column that is `width` points wide."""
    text, after_display = "", False
    for block in blocks:
        # A blank line would end the sentence that a display is part of.
        continues = isinstance(block, Display) or (after_display and _continues_sentence(block))
        text += ("\n" if continues else "\n\n") + _block(block, width)
        after_display = isinstance(block, Display)
    return text.strip() + "\n"


def _continues_sentence(block: Block) -> bool:
    return isinstance(block, Paragraph) and not block.lead


def _block(block: Block, width: float) -> str:
    match block:
        case Heading():
            return rf"\section{{{latex_text(block.text)}}}"
        case Paragraph():
            lead = rf"\smallskip\noindent\textbf{{{_text(block.lead)}}} " if block.lead else ""
            return lead + _inline(block.parts)
        case Aside():
            return _aside(block)
        case Display():
            return _display(block, width)
        case Table():
            return _table(block)
        case SymmetricMatrix():
            return _matrix(block, width)
        case Theorem():
            return f"\\begin{{theorem}}{_label(block.label)}\n{render(block.body, width)}\\end{{theorem}}"


def _label(label: str) -> str:
    return rf"\label{{{label}}}" * bool(label)


def _aside(aside: Aside) -> str:
    """Between rules rather than in a box, so that a long one can run on in the next column."""
    rule = rf"\hrule height {1.5 if aside.is_warning else 0.2}pt"
    opening = rf"\begingroup\medskip{rule}\nobreak\smallskip\noindent\textbf{{{_text(aside.title)}}}\par"
    texts = (rf"\nobreak\smallskip\noindent{{\sffamily\small {_text(text)}\par}}" for text in aside.texts)
    return "\n".join([opening, *texts, rf"\nobreak\smallskip{rule}\medskip\endgroup"])


def _inline(parts: Inline, between: str = "") -> str:
    return between.join(f"${part}$" if isinstance(part, Math) else _text(part) for part in parts)


def _text(text: str) -> str:
    """Escaped text with curly quotes, in which a word too long for a line can break."""
    words = []
    for word in re.split(r"(\s+|[“”])", text):
        size = (
            _LONGEST_WORD if re.sub("[’–]", "", word).isascii() and not word.isupper() else _LONGEST_WORD // 4
        )
        whole = len(word) <= 1.5 * size or re.fullmatch(r"[a-z-]{,24}[.,;:]?", word)
        chunks = [word] if whole else [word[i : i + size // 2] for i in range(0, len(word), size // 2)]
        words.append({"“": "``", "”": "''"}.get(word) or _BREAK.join(map(latex_text, chunks)))
    return "".join(words)


def _display(display: Display, width: float) -> str:
    room = width - max(math_width(equation.left) for equation in display.equations) - _RELATION_WIDTH
    room -= _NUMBER_WIDTH * bool(display.label)
    rows = []
    for left, terms, exact in display.equations:
        first, *others = _lines(terms, room)
        rows.append(f"{left} &{'=' if exact else chr(92) + 'approx'} {first}")
        rows += [rf"&\quad {line}" for line in others]
    name, end = ("align", r" \notag") if display.label else ("align*", "")
    lines = f"{end} \\\\\n".join(rows)
    body = f"\\begin{{{name}}}\n{lines}{_label(display.label)}\n\\end{{{name}}}"
    return body if len(rows) <= 4 else f"\\begingroup\\allowdisplaybreaks\n{body}\n\\endgroup"


def _lines(terms: Sequence[Term], room: float) -> Iterator[str]:
    line, used = "", 0.0
    for term in terms:
        if term == NEW_LINE:
            used = room
            continue
        whole = "".join(term)
        for index, piece in enumerate([whole] if math_width(whole) <= room - _INDENT_WIDTH else term):
            if line and used + math_width(piece) > room:
                yield line.strip()
                line, used = r"\cdot " * piece.startswith(r"\,"), _INDENT_WIDTH * piece.startswith(r"\,")
            line, used = line + " " * (index == 0) + piece, used + math_width(piece)
    yield line.strip()


def _table(table: Table) -> str:
    """Rows of boxes rather than a tabular, so that a long table can run on in the next column."""

    def row(cells: Sequence[str]) -> str:
        boxes = (
            rf"\parbox[t]{{{0.97 * share:.3f}\linewidth}}{{\raggedright\strut {cell}\strut}}"
            for share, cell in zip(table.shares, cells, strict=True)
        )
        return r"\noindent" + r"\hfill".join(boxes) + r"\par"

    header = row([rf"\textit{{{latex_text(title)}}}" for title in table.header])
    rows = [row([_inline(cell, _BREAK) for cell in cells]) for cells in table.rows]
    opening = r"\begingroup\small\medskip\hrule\nobreak\smallskip"
    return "\n".join(
        [opening, header, r"\nobreak\hrule\nobreak\smallskip", *rows, r"\nobreak\hrule\medskip\endgroup"]
    )


def _matrix(matrix: SymmetricMatrix, width: float) -> str:
    """The matrix in one piece if it fits, and otherwise its lower triangle in numbered panels."""
    entries, size, relation = matrix.entries, len(matrix.entries), "=" if matrix.exact else r"\approx"
    sizes = [[math_width(entry) - _SIGN_SPACE * entry.startswith("-") for entry in row] for row in entries]
    widths = [_SMALL_SCALE * max(row[j] for row in sizes[j:]) + _SMALL_GAP for j in range(size)]
    whole = sum(map(max, sizes)) + math_width(matrix.name) + 25
    if size <= 10 and _SMALL_SCALE * whole + size * _SMALL_GAP <= width:
        rows = " \\\\\n".join(" & ".join(row) for row in entries)
        body = f"{matrix.name} {relation} \\begin{{bmatrix}}\n{rows}\n\\end{{bmatrix}}"
        return _centred(body, small=whole + size * _COLUMN_GAP > width)
    note = "exactly" if matrix.exact else r"rounded (\(\approx\))"
    panels, start = [rf"\noindent The lower triangle of ${matrix.name}$, {note}, by row and column:"], 0
    while start < size:
        stop = start + 1
        while stop < size and sum(widths[start : stop + 1]) + 20 <= width:
            stop += 1
        for top in range(start, size, _TILE_ROWS):
            head = " & ".join(["", *(rf"\mathit{{{j + 1}}}" for j in range(start, stop))])
            rows = " \\\\\n".join(
                " & ".join([rf"\mathit{{{i + 1}}}", *entries[i][start : min(stop, i + 1)]])
                for i in range(top, min(top + _TILE_ROWS, size))
            )
            array = (
                f"\\begin{{array}}{{@{{}}r|{'r' * (stop - start)}@{{}}}}\n{head} \\\\ \\hline{_STRUT}\n{rows}"
            )
            panels.append(_centred(array + "\n\\end{array}", small=True))
        start = stop
    return "\n".join(panels)


def _centred(formula: str, small: bool) -> str:
    return f"\\begin{{center}}{_SMALL * small}\n${formula}$\n\\end{{center}}"
