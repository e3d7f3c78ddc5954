"""A result as HTML that needs no network and runs no script."""

import base64
from collections.abc import Mapping
from html import escape

from koopsym.certificate.record import Record
from koopsym.export.document import outline
from koopsym.export.document.sections import scope, statement, system
from koopsym.export.document.typeset.blocks import Block, Heading
from koopsym.export.document.typeset.html import STYLE, render
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.guard import is_certified, refuse_rejected

CAPTIONS = {
    "phase-portrait": "Phase portrait. Simulations illustrate the result; they are no part of its proof.",
    "time-response": "States and inputs against time, in their own units.",
    "cost": "The proved bounds on the cost from random starts, with simulated costs of this law and of LQR, "
    "all for continuous feedback.",
    "density": "The density’s logarithm, which rises without bound towards the equilibrium; or, if the "
    "exponent is huge, the polynomial that it raises.",
    "fit": "The identified model against the data.",
}
_PAGE_STYLE = """
body { font: 17px/1.5 "Latin Modern Roman", Charter, Cambria, Georgia, serif; color: #1a1a1a;
  background: #fff; max-width: 52rem; margin: 2.5rem auto; padding: 0 1.2rem; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { font-size: 1.2rem; margin: 1.8em 0 .4em; border-bottom: 1px solid #ddd; }
.verdict { padding: .05em 1em; border-left: 4px solid #777; background: #f3f3f3; }
.verdict.accepted { border-color: #009e73; background: #009e7314; }
figure { margin: 1.5em 0; text-align: center; break-inside: avoid; }
img { max-width: 100%; zoom: .58; }
figcaption, footer { font-size: .85rem; color: #555; }
footer { margin-top: 3em; border-top: 1px solid #ddd; }
@media (max-width: 600px) { body { font-size: 16px; margin: 1rem auto; padding: 0 .8rem; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def html_report(record: Record, figures: Mapping[str, bytes]) -> str:
    """A self-contained page: the verdict, the theorem and its scope, figures, and the derivation."""
    refuse_rejected(record)
    notation, title = Notation(record, unicode=True), escape(outline.title(record))
    claims, evidence = outline.sections(record, notation)
    body = [
        f"<h1>{title}</h1>",
        f'<div class="verdict{" accepted" * is_certified(record)}">',
        render([statement.summary(record, notation)]),
        "</div>",
        render(claims),
        *["<h2>Figures</h2>"] * bool(figures),
        *(_figure(CAPTIONS[name], figure) for name, figure in figures.items()),
        render(evidence),
        f"<footer>{render([outline.FOOTNOTE])}</footer>",
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{title}</title>\n<style>{_PAGE_STYLE}{STYLE}</style>\n</head>\n"
        '<body class="koopsym">\n' + "\n".join(body) + "\n</body>\n</html>\n"
    )


def html_summary(record: Record) -> str:
    """The verdict, the controller, the density and the scope, for a notebook's output."""
    notation = Notation(record, unicode=True)
    blocks: list[Block] = [statement.summary(record, notation), *scope.warnings(record)]
    if is_certified(record):
        blocks += [
            *statement.controller(record, notation),
            statement.density(record, notation, statement.terms_of_b(record, notation)),
        ]
        blocks += [*system.coordinates(record, notation), *scope.limits(record, notation)]
    else:
        blocks += scope.failure_section(record, notation)
    body = render(block for block in blocks if not isinstance(block, Heading))
    # Without these classes, MathJax would read a dollar sign in a name as the start of a formula.
    return f'<div class="koopsym tex2jax_ignore mathjax_ignore"><style>{STYLE}</style>{body}</div>'


def _figure(caption: str, figure: bytes) -> str:
    data = base64.b64encode(figure).decode()
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
