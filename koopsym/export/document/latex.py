"""LaTeX of a result: fragments to paste into a paper, and a standalone document."""

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.document.claims import wordings
from koopsym.export.document.outline import FOOTNOTE, sections, title
from koopsym.export.document.sections import gram, statement
from koopsym.export.document.typeset.blocks import Block
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.document.typeset.tex import render
from koopsym.export.guard import is_certified, refuse_rejected, require_certificate
from koopsym.export.notice import notice

PARTS = ("model", "controller", "density", "gram", "squares")

# In points: a little under the column of `article` with `twocolumn`, and under our own.
_FRAGMENT_WIDTH, _DOCUMENT_WIDTH = 225.0, 242.0
_PREAMBLE = r"""\documentclass[10pt,twocolumn]{article}
\usepackage[a4paper,textwidth=510pt,columnsep=18pt,vmargin=22mm]{geometry}
\usepackage{amsmath,amssymb,amsthm}
\setlength{\emergencystretch}{\textwidth}
\hbadness=10000
\raggedbottom
\allowdisplaybreaks
"""


def latex_fragment(record: Record, part: str) -> str:
    """One part of a result, for one of two columns of a 10-point document that loads amsmath."""
    if part not in PARTS:
        raise InputError(f"there is no LaTeX part {part!r}; the parts are {', '.join(PARTS)}")
    refuse_rejected(record)
    notation = Notation(record.model)
    blocks: list[Block] = []
    if part == "model":
        blocks.append(statement.dynamics(record.system, notation))
    elif part == "controller":
        blocks += statement.controller(record, notation)
    elif part == "density":
        blocks.append(statement.density(record, notation))
    else:
        require_certificate(record, "certificate")
        expand = gram.matrices if part == "gram" else gram.squares
        for identity in wordings(record, notation)[1]:
            blocks += [
                gram.caption(identity),
                gram.structure(identity, notation),
                *expand(identity, notation),
            ]
    # The scope is unseen in the paper, but before the eyes of its author.
    comment = "".join(f"% {line}".rstrip() + "\n" for line in notice(record))
    return comment + render([*blocks, *statement.coordinates(notation)], _FRAGMENT_WIDTH)


def latex_document(record: Record) -> str:
    """A two-column document for pdflatex: the theorem, its scope and its proof, or why there is none."""
    refuse_rejected(record)
    notation = Notation(record.model)
    claims, evidence = sections(record, notation)
    blocks = [statement.summary(record, notation, "Summary."), *claims, *evidence]
    theorem = "\\newtheorem*{theorem}{Theorem}\n" * is_certified(record)
    opening = f"\\twocolumn[{{\\centering\\LARGE {title(record)}\\par\\vspace{{18pt}}}}]\n"
    closing = f"\n\\bigskip\\noindent{{\\footnotesize {render([FOOTNOTE], _DOCUMENT_WIDTH)}\\par}}\n"
    body = render(blocks, _DOCUMENT_WIDTH)
    return f"{_PREAMBLE}{theorem}\\begin{{document}}\n{opening}\n{body}{closing}\\end{{document}}\n"
