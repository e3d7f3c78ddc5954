"""LaTeX of a result: fragments to paste into a paper, and a standalone document."""

import re
from dataclasses import replace
from numbers import Integral

from koopsym.certificate.record import Record
from koopsym.certificate.wording.scope import intervals_of
from koopsym.errors import InputError
from koopsym.export.document import outline
from koopsym.export.document.claims import wordings
from koopsym.export.document.claims.cost import CostBounds
from koopsym.export.document.sections import gram, intervals, statement, system, written
from koopsym.export.document.typeset.blocks import Block, Display, prose
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.document.typeset.tex import render
from koopsym.export.guard import is_certified, refuse_rejected, require_certificate
from koopsym.export.notice import notice
from koopsym.options import LATEX_PARTS

_MOST_DIGITS = 30  # what a line can hold
_LABEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9:._-]*")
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
_NEEDS = "The preamble needs only \\usepackage{amsmath%s}."
_THEOREM = r"""% The paper's own theorem environment is used, if it has one.
\ifdefined\theorem\else\newtheorem{theorem}{Theorem}\fi
"""


def latex(
    record: Record, part: str | None = None, digits: int | None = None, label: str | None = None
) -> str:
    """The short document, the "full" one, or a fragment."""
    if part is not None and part not in LATEX_PARTS:
        raise InputError(f"there is no LaTeX part {part!r}; the parts are {', '.join(LATEX_PARTS)}")
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if digits is not None and not (is_whole and 1 <= digits <= _MOST_DIGITS):
        raise InputError(f"digits must be a whole number from 1 to {_MOST_DIGITS}, not {digits!r}")
    if label is not None and not (isinstance(label, str) and _LABEL.fullmatch(label)):
        raise InputError(
            "a label starts with a letter or digit, and holds only those and : . _ -, as in 'thm:arm'; not "
            f"{label!r}"
        )
    refuse_rejected(record)
    notation = Notation(record, digits=digits and int(digits), brief=part in (None, "theorem"))
    if part is None or part == "full":
        return _document(record, notation, label or "")
    return _fragment(record, part, notation, label or "")


def _document(record: Record, n: Notation, label: str) -> str:
    """Two columns for pdflatex: the theorem, its scope and its proof, or why there is none."""
    if label:
        require_certificate(record, "theorem with a label")
    if n.brief and is_certified(record):
        blocks = outline.in_brief(record, n, label)
    else:
        blocks = [block for half in outline.sections(record, n, label) for block in half]
    theorem = f"\\newtheorem{'*' * (not label)}{{theorem}}{{Theorem}}\n" * is_certified(record)
    opening = f"\\twocolumn[{{\\centering\\LARGE {outline.title(record)}\\par\\vspace{{18pt}}}}]\n"
    closing = f"\n\\bigskip\\noindent{{\\footnotesize {render([outline.FOOTNOTE], _DOCUMENT_WIDTH)}\\par}}\n"
    body = render([statement.summary(record, n, "Summary."), *blocks], _DOCUMENT_WIDTH)
    return f"{_PREAMBLE}{theorem}\\begin{{document}}\n{opening}\n{body}{closing}\\end{{document}}\n"


def _fragment(record: Record, part: str, n: Notation, label: str) -> str:
    """One part of a result, for one of two columns of a 10-point document."""
    is_theorem = part == "theorem"
    if is_theorem:
        require_certificate(record, "theorem")
        blocks = outline.in_brief(record, n, label, headed=False)
    else:
        blocks = _labelled(
            [*_blocks(record, part, n), *system.coordinates(record, n, part != "model")], label
        )
    body = render(blocks, _FRAGMENT_WIDTH)
    if part in ("theorem", "cost", "derivation"):  # formulas in running text need looser lines
        body = f"\\begingroup\\setlength{{\\emergencystretch}}{{\\linewidth}}\n{body}\\par\\endgroup\n"
    # The scope is before the eyes of the paper's author, even where the fragment does not print it.
    lines = [*notice(record), _NEEDS % (",amssymb" * is_theorem)]
    return "".join(f"% {line}".rstrip() + "\n" for line in lines) + _THEOREM * is_theorem + body


def _blocks(record: Record, part: str, n: Notation) -> list[Block]:
    if part == "model":
        return written.plant(record, n) if record.written else system.dynamics(record.system, n)
    if part == "controller":
        blocks = statement.controller(record, n)
        if record.schedule:
            scope = intervals.memberships(intervals_of(record), n)
            blocks.append(prose(f"for every constant {scope}. The law is told {intervals.told(record, n)}."))
        return blocks
    if part == "density":
        blocks = [statement.density(record, n)]
        if intervals_of(record) and record.density and record.density.alpha is not None:
            text = f"The Lyapunov function ${n.b}$ is for the system{intervals.every_value(record, n)}."
            blocks.append(prose(f"{text} The density is proved only for {intervals.MIDDLE_MODEL}."))
        return blocks
    require_certificate(record, "certificate")
    claims, identities = wordings(record, n)
    if part == "derivation":
        return outline.derivation(claims)
    if part == "cost":
        for claim in claims:
            if isinstance(claim, CostBounds):
                lead = prose(f"Let ${n.region}$ be the certified region of attraction.")
                return [lead, *claim.further(), *claim.remarks()]
        raise InputError("the result has no bounds on a cost; give cost to synthesize or audit")
    expand = gram.matrices if part == "gram" else gram.squares
    return [
        block
        for identity in identities
        for block in (gram.caption(identity), gram.structure(identity, n), *expand(identity, n))
    ]


def _labelled(blocks: list[Block], label: str) -> list[Block]:
    """The first display takes the label."""
    if not label:
        return blocks
    for place, block in enumerate(blocks):
        if isinstance(block, Display):
            return [*blocks[:place], replace(block, label=label), *blocks[place + 1 :]]
    raise InputError("this part has no equation to label")
