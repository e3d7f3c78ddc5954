"""The order of a write-up's sections."""

from koopsym.certificate import Record
from koopsym.export import remarks, statement
from koopsym.export.argument import Argument
from koopsym.export.blocks import Block, prose
from koopsym.export.guard import is_certified
from koopsym.export.notation import Notation

FOOTNOTE = prose(
    "Written by koopsym. The method follows Choi, Vaidya and Chen, “A convex data-driven approach for "
    "nonlinear control synthesis”, arXiv:2006.15477, and Rantzer, “A dual to Lyapunov’s stability theorem”, "
    "Systems & Control Letters 42 (2001), 161–168."
)


def title(record: Record) -> str:
    """A title that claims no more than the verifier does."""
    if not is_certified(record):
        return "No certificate"
    subject = "A feedback law with a" if record.model.inputs else "A"
    return f"{subject} {record.verdict.value} certificate of convergence"


def claims(record: Record, notation: Notation) -> list[Block]:
    """What a reader must know: the warnings, the system, and the theorem or what to try instead."""
    blocks = remarks.warnings(record)
    if not is_certified(record):
        return [
            *blocks,
            *remarks.failure_section(record, notation),
            *statement.model_section(record, notation),
        ]
    blocks += [*statement.model_section(record, notation), *statement.result_section(record, notation)]
    return [*blocks, *remarks.scope_section(record, notation)]


def evidence(record: Record, notation: Notation) -> list[Block]:
    """What backs the claims: the derivation, the proof, its matrices and the provenance."""
    if not is_certified(record):
        return remarks.provenance_section(record)
    argument = Argument(record, notation)
    return [
        *argument.derivation(),
        *argument.proof(),
        *argument.appendix(),
        *remarks.provenance_section(record),
    ]


def sections(record: Record, notation: Notation) -> list[Block]:
    """The whole write-up, below its title and summary."""
    return [*claims(record, notation), *evidence(record, notation)]
