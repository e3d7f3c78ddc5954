"""Which routes made a result. That is recorded beside the proof, and no check covers it."""

import math

from koopsym.certificate.proof import GramTerm
from koopsym.certificate.record import Record, provenance_entry
from koopsym.polynomials.printer import printable

ROUTES = {
    "model": {
        "edmd": "EDMD with L = log(K)/dt, then term selection and the lift to rationals.",
        "refined": "regression in integral form, then term selection and the lift to rationals.",
        "paper": "EDMD with L = (K - I)/dt, and every term.",
        "given": "given as equations.",
    },
    "program": {
        "density": "the convex density program: for a fixed b and alpha, p must be a sum of squares.",
        "margin": "the convex density program, for the largest margin in p, over b, alpha and the degrees.",
        "decrease": "a convex Lyapunov program: for a fixed b, its decrease must be a sum of squares.",
        "lyapunov": "a Lyapunov search for b, then a sum of squares for each claim. Any density is last.",
        "known": "a sum-of-squares proof of each claim, for a b and a law that were already chosen.",
    },
    "law": {
        "given": "given, and not changed.",
        "paper": "proposed by the paper's constraint on the first-order operators.",
        "cost": "chosen to lower the cost.",
        "schedule": "designed for one value of the scheduled parameters, then matched to the others.",
        "loop": "a linear law, tuned for the sampled loop.",
    },
}
"""A sentence for each route of each stage. The law has one only if the program did not find it."""


def route_lines(record: Record) -> list[str]:
    """A line for each recorded stage. The sentences are ours, whatever a file holds."""
    route, settings = provenance_entry(record, "route"), provenance_entry(record, "settings")
    found = ((stage, sentences.get(str(route.get(stage)))) for stage, sentences in ROUTES.items())
    lines = [f"{stage.capitalize()}: {text}" for stage, text in found if text]
    if norm := settings.get("l1_norm"):
        lines.append(f"Objective: the law's weighted l1 norm is {printable(str(norm))}.")
    return lines


def proof_lines(record: Record) -> list[str]:
    """The size of what the verifier accepted."""
    sizes = [len(t.basis) for proof in record.proofs.values() for t in proof if isinstance(t, GramTerm)]
    matrices = f"{len(sizes)} Gram {'matrix' if len(sizes) == 1 else 'matrices'}"
    return [
        f"{matrices} of up to {max(sizes, default=0)} rows. All {len(record.verification.checks)} checks "
        "pass in exact arithmetic."
    ]


def asked_digits(record: Record) -> int:
    """How many digits the recorded tolerance asked for; 0 without one."""
    try:
        return max(
            0, math.ceil(-math.log10(float(str(provenance_entry(record, "settings").get("tolerance")))))
        )
    except (ValueError, OverflowError):
        return 0
