"""The scope and the warnings as a comment, which travels with code and with LaTeX fragments."""

import json
import re
import textwrap

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.certificate.wording import facts, recorded
from koopsym.certificate.wording.scope import headline

_WIDTH = 96
_LEFT_OUT = ("Input", "Cost", "Approximation", "Density", "Other equilibria")


def notice(record: Record) -> list[str]:
    """Lines without a comment mark. Only the first line of a paragraph starts at the margin."""
    checked = [headline(record), *(f"Warning: {text}" for text in facts.warnings(record))]
    checked += [f"{label}: {text}" for label, text in facts.facts(record, _LEFT_OUT).items()]
    stored = [f"Warning: {text}" for text in recorded.warnings(record)]
    paragraphs = [*checked, *["", f"These warnings are {recorded.UNCHECKED}:"] * bool(stored), *stored]
    # Where some starts are known not to converge, no line may begin with "every start".
    tied = "almost every start" if record.is_sublevel_set else "almost\0every\0start"
    texts = (comment_text(text).replace("almost every start", tied) for text in paragraphs)
    wrapped = (textwrap.wrap(text, _WIDTH, subsequent_indent="    ") for text in texts)
    return [line.replace("\0", " ") for lines in wrapped for line in lines or [""]]


def comment_text(text: str) -> str:
    """Printable ASCII that cannot end a comment, open one, or continue its line."""
    text = json.dumps(text)[1:-1].replace('\\"', '"')
    text = re.sub(r"\\+u", "U+", text).replace("\\", "/").replace("\x7f", " ")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\^)(?=\^)|(?=[{}]$)", " ", text)


def quoted(symbol: sp.Symbol) -> str:
    """A name for a comment, in quotes."""
    return '"{}"'.format(comment_text(symbol.name).replace('"', "'"))


def all_warnings(record: Record) -> list[str]:
    """Every warning as a sentence that says whether it was checked."""
    stored = (f"Warning ({recorded.UNCHECKED}): {text}" for text in recorded.warnings(record))
    return [*(f"Warning: {text}" for text in facts.warnings(record)), *stored]
