"""The order of a write-up's sections."""

from koopsym.certificate.record import Record
from koopsym.export.document.claims import wordings
from koopsym.export.document.sections import scope, statement
from koopsym.export.document.typeset.blocks import Block, Heading, Theorem, prose
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.guard import is_certified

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
    claim = "stability" if record.every_start else "convergence"
    return f"{subject} {record.verdict.value} certificate of {claim}"


def sections(record: Record, n: Notation) -> tuple[list[Block], list[Block]]:
    """What a reader must know, and then what backs it."""
    warnings, system = scope.warnings(record), statement.model_section(record, n)
    provenance = scope.provenance_section(record)
    if not is_certified(record):
        return [*warnings, *scope.failure_section(record, n), *system], provenance
    claims, identities = wordings(record, n)
    sentences = prose(" ".join(filter(None, (claim.theorem() for claim in claims))))
    theorem: list[Block] = [Theorem([sentences, *(block for claim in claims for block in claim.further())])]
    theorem += [block for claim in claims for block in claim.remarks()]
    checked = prose(
        f"Each ${n.sigma}_{{k}}$ below is a sum of squares "
        r"$\mathbf{z}_{k}^{\top}\mathbf{Q}_{k}\mathbf{z}_{k}$. Every identity, and that every "
        r"$\mathbf{Q}_{k}$ is positive semidefinite, was checked in exact rational arithmetic; "
        "so was definiteness, where an inequality is strict."
    )
    evidence = [Heading("Derivation"), *(block for claim in claims for block in claim.derivation())]
    evidence += [Heading("Proof"), checked, *(block for claim in claims for block in claim.proof())]
    evidence.append(prose(" ".join(filter(None, (claim.conclusion() for claim in claims))), "Conclusion."))
    evidence += [block for claim in claims for block in claim.appendix()]
    return (
        [*warnings, *system, *statement.result_section(record, n), *theorem, *scope.scope_section(record, n)],
        [*evidence, *identities.appendix(), *provenance],
    )
