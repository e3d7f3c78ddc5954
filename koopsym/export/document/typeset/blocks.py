"""The parts of a write-up, which the LaTeX document and the HTML report both render."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Term: TypeAlias = tuple[str, ...]
"""One signed term in LaTeX, as pieces between which a line may break if the term is wider than the line."""
NEW_LINE: Term = ()


class Math(str):
    """Inline mathematics in LaTeX. Any other string in a block is plain text, and is escaped."""


Inline: TypeAlias = tuple[str, ...]


class Equation(NamedTuple):
    """`left` = the sum of `terms`, or ≈ if any number in them was rounded."""

    left: str
    terms: Sequence[Term]
    exact: bool = True


@dataclass(frozen=True)
class Heading:
    """A section's title."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text, after an optional bold `lead`."""

    parts: Inline
    lead: str = ""


@dataclass(frozen=True)
class Display:
    """Equations, aligned at their relations. With a `label` they have a number."""

    equations: Sequence[Equation]
    label: str = ""


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header; `shares` are the columns' parts of the width."""

    header: Sequence[str]
    rows: Sequence[Sequence[Inline]]
    shares: Sequence[float]


@dataclass(frozen=True)
class SymmetricMatrix:
    """A matrix with its entries in LaTeX."""

    name: str
    entries: Sequence[Sequence[str]]
    exact: bool


@dataclass(frozen=True)
class Theorem:
    """What has been proved."""

    body: Sequence["Block"]
    label: str = ""


@dataclass(frozen=True)
class Aside:
    """Plain texts that are set off from the write-up under a `title`, and stand out if they are warnings."""

    title: str
    texts: Sequence[str]
    is_warning: bool = False


Block: TypeAlias = Heading | Paragraph | Display | Table | SymmetricMatrix | Theorem | Aside


def inline(template: str) -> Inline:
    """Our own sentence, with mathematics between dollar signs. Users' text goes through `plain` instead."""
    parts = re.split(r"(?<!\\)\$", template)
    return tuple(Math(part) if index % 2 else part for index, part in enumerate(parts) if part)


def signed(terms: Sequence[Term]) -> list[Term]:
    """`terms` with a sign before the first, so that they can continue a sum."""
    (first, *rest), *others = terms
    return [(f"- {first[1:]}" if first.startswith("-") else f"+ {first}", *rest), *others]


def listed(items: Sequence[str], opening: str = "", closing: str = "") -> Inline:
    """Formulas with commas between them, where a line may break."""
    parts = [part for item in items for part in (", ", Math(item))][1:]
    parts[0] = Math(opening + parts[0])
    parts[-1] = Math(parts[-1] + closing)
    return tuple(parts)


def prose(template: str, lead: str = "") -> Paragraph:
    """A paragraph of `inline` text."""
    return Paragraph(inline(template), lead)


def plain(text: str, lead: str = "") -> Paragraph:
    """A paragraph in which nothing is markup."""
    return Paragraph((str(text).replace(" <= ", " ≤ ").replace(" >= ", " ≥ "),), lead)
