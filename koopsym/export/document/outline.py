"""The order of a write-up's sections."""

from koopsym.certificate.record import Record
from koopsym.export.document.claims import wordings
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections import scope, statement, system
from koopsym.export.document.typeset.blocks import Block, Heading, Theorem, prose
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.guard import is_certified

FOOTNOTE = prose(
    "Written by koopsym. The method follows Choi, Vaidya and Chen, “A convex data-driven approach for "
    "nonlinear control synthesis”, arXiv:2006.15477, and Rantzer, “A dual to Lyapunov’s stability theorem”, "
    "Systems & Control Letters 42 (2001), 161–168."
)
_SAID_ALREADY = ("Approximation", "Density", "Rate filter")
_ESTIMATES = ("Input", "Delay margin")


def title(record: Record) -> str:
    """A title that claims no more than the verifier does."""
    if not is_certified(record):
        return "No certificate"
    subject = "A feedback law with a" if record.model.inputs else "A"
    claim = "stability" if record.every_start else "convergence"
    return f"{subject} {record.verdict.value} certificate of {claim}"


def _statement(record: Record, n: Notation, claims: list[Wording], label: str) -> list[Block]:
    """The law, the certificate, and the theorem with its remarks."""
    sentences = prose(" ".join(filter(None, (claim.theorem() for claim in claims))))
    theorem = Theorem([sentences, *(block for claim in claims for block in claim.further())], label)
    return [
        *statement.result_section(record, n),
        theorem,
        *(block for claim in claims for block in claim.remarks()),
    ]


def in_brief(record: Record, n: Notation, label: str = "", headed: bool = True) -> list[Block]:
    """What a paper would hold: the system, the theorem, a short proof, and the scope."""
    claims, identities = wordings(record, n)
    steps = [*(claim.sketch() for claim in claims), *(claim.conclusion() for claim in claims)]
    proof = [prose(" ".join(filter(None, steps)), "Proof."), prose(rf"{identities.pointer()}$\quad\square$")]
    parts = {
        "System": system.system_section(record, n),
        "Result": [*_statement(record, n, claims, label), *proof],
        "Scope": scope.scope_section(record, n, _SAID_ALREADY + _ESTIMATES * (not headed)),
    }
    body = (block for name, blocks in parts.items() for block in [*[Heading(name)] * headed, *blocks])
    return [*scope.warnings(record), *body, *(scope.route(record) if headed else ())]


def derivation(claims: list[Wording]) -> list[Block]:
    """The polynomials that the full proof is about."""
    return [block for claim in claims for block in claim.derivation()]


def sections(record: Record, n: Notation, label: str = "") -> tuple[list[Block], list[Block]]:
    """In full: what a reader must know, and then what backs it."""
    warnings, plant = scope.warnings(record), [Heading("System"), *system.system_section(record, n)]
    provenance = scope.provenance_section(record)
    if not is_certified(record):
        return [*warnings, *scope.failure_section(record, n), *plant], provenance
    claims, identities = wordings(record, n)
    result = [Heading("Result"), *_statement(record, n, claims, label)]
    checked = prose(
        f"Each ${n.sigma}_{{{n.k}}}$ below is a sum of squares "
        rf"$\mathbf{{z}}_{{{n.k}}}^{{\top}}\mathbf{{Q}}_{{{n.k}}}\mathbf{{z}}_{{{n.k}}}$. Every identity, "
        rf"and that every $\mathbf{{Q}}_{{{n.k}}}$ is positive semidefinite, was checked in exact rational "
        "arithmetic; so was definiteness, where an inequality is strict." + identities.derived_note()
    )
    evidence = [Heading("Derivation"), *derivation(claims)]
    evidence += [Heading("Proof"), checked, *(block for claim in claims for block in claim.proof())]
    evidence.append(prose(" ".join(filter(None, (claim.conclusion() for claim in claims))), "Conclusion."))
    evidence += [block for claim in claims for block in claim.appendix()]
    return (
        [*warnings, *plant, *result, Heading("Scope"), *scope.scope_section(record, n)],
        [*evidence, *identities.appendix(), *provenance],
    )
