"""The paper's four case studies beside ours. It rewrites docs/case-studies.md.

python benchmarks/case_studies.py
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy as sp

import koopsym as ks
from koopsym.certificate.wording.facts import certified_share
from koopsym.certificate.wording.scope import counterexample_sentence
from koopsym.polynomials import parse_expression
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.printer import readable
from koopsym.saving import write_atomically
from koopsym.systems import reference
from koopsym.systems.reference import REFERENCES
from koopsym.systems.simulation import simulate

PAGE = Path(__file__).resolve().parents[1] / "docs" / "case-studies.md"
STARTS, SECONDS = 200, 60


class Printed(NamedTuple):
    title: str
    b: str
    alpha: int
    controller: str | None


PAPER = {
    "van-der-pol": Printed(
        "Van der Pol", "x1^2 + x2^2", 6, "0.9015*x1^2*x2 + 0.0251*x2^3 + 0.0241*x2^2 - 1.2505*x2"
    ),
    "pendulum": Printed("Inverted pendulum", "x1^2 + x2^2", 4, "0.1553*x1^3 - 1.9884*x1"),
    "lorenz": Printed("Lorenz", "x1^2 + x2^2 + x3^2", 4, "-26.9591*x1 - 6*x2"),
    "rigid-body": Printed(
        "Rigid body", " + ".join(f"(omega{i} + psi{i})^2 + psi{i}^2" for i in "123"), 4, None
    ),
}
OPTIMA = (
    ("Lorenz", reference.lorenz, "x1^2 + x2^2 + x3^2", "4"),
    ("Prajna 1", reference.prajna_1, "3*x^2 + 2*x*y + 2*y^2", "4"),
    ("Prajna 2", reference.prajna_2, "x^2 + y^2", "5/2"),
)

INTRODUCTION = f"""# The paper's case studies

`python benchmarks/case_studies.py` writes this page; edit the script, not the page.

The paper is Choi, Vaidya and Chen, "A convex data-driven approach for nonlinear control synthesis"
(arXiv 2006.15477). Our column is `koopsym demo NAME`, with the paper's box, step and 10,000 pairs per input
setting. A field error is the relative RMS error of F and G together, at 5,000 new points of the box. The
paper's controllers are audited on the true equations, and simulated from {STARTS} starts in the box for
{SECONDS} s. Ours are simulated on the true plant, from the box if global and from the region if regional. A
start has converged when it is within 0.1% of the range of the starts.
"""

ERRATA = """## Errata

koopsym departs from the paper's text in these places.

| In the paper | What holds |
|---|---|
| The second line of the data-driven constraint is weighted by b(x). | The weight is α. |
| The field is written C_xᵀLΨ. | K = A†B maps coefficient vectors, so the field is (LC_x)ᵀΨ. |
| Pⱼ is called the Perron-Frobenius generator. | It is that generator with the sign reversed. |
| Ψ is to reach the degree of ab. | L is exact on ab only if Ψ reaches deg ab + deg F − 1. |
| b = xᵀx serves Van der Pol and the pendulum. | Where x₂ = 0 that b is constant, whatever the input. |
| The printed controllers satisfy p ≥ 0. | Only that for Lorenz does. |
| α = 4 serves the rigid body. | Integrability needs α > 4. |
| L = (K − I)/δt is the generator. | It is off by O(δt), which fills the model with spurious terms. |
| K comes from the pseudo-inverse of A. | Forming A squares the condition number; we use a scaled QR. |

The paper prints neither the rigid body's parameters nor its controller. We take J = diag(4, 2, 1) and the
standard kinematics of Rodrigues parameters.
"""


def table(header, rows):
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])


def field_error(model, case):
    points = np.random.default_rng(1).uniform(-case.half_width, case.half_width, (5000, len(model.states)))
    true, fitted = (numeric_function([*s.F, *s.G], s.states)(points) for s in (case.system, model))
    error = np.linalg.norm(fitted - true) / np.linalg.norm(true)
    return (
        "0 (the exact coefficients)"
        if (model.F, model.G) == (case.system.F, case.system.G)
        else f"{error:.1e}"
    )


def printed_convergence(law, case):
    plant = case.system
    feedback = numeric_function([parse_expression(law, plant.states)], plant.states)
    starts = np.random.default_rng(0).uniform(-case.half_width, case.half_width, (STARTS, len(plant.states)))
    ends = simulate(plant, feedback, starts, [0, SECONDS])[-1]
    return f"{(np.abs(ends) <= 1e-3 * case.half_width).all(axis=1).sum()} of {STARTS}"


def verdict(result):
    if not result.verification:
        return counterexample_sentence(result) or f"No certificate. {result.reason}"
    share = certified_share(result)
    where = "" if share is None else f": b ≤ {result.level}, {share:.0%} of the data's range"
    return f"Certified, {result.verdict}{where}."


def section(name, printed):
    case = REFERENCES[name]
    data = ks.sample(case.system, case.box, dt=case.dt, samples=case.samples)
    model = ks.identify(data, method="edmd")
    ours, density = ks.synthesize(model), {"b": printed.b, "alpha": printed.alpha, "scope": "global"}
    if printed.controller:
        theirs = ks.audit(case.system, printed.controller, **density)
        law, converged = f"`{printed.controller}`", printed_convergence(printed.controller, case)
    else:
        theirs, law, converged = ks.synthesize(case.system, **density), "not printed", ""
    outcome = ours.validate(case.system, starts=STARTS, box=case.box if ours.level is None else None)
    rows = [
        [
            "field error",
            f"{field_error(ks.identify(data, method='paper'), case)} (first-order L)",
            field_error(model, case),
        ],
        ["b", f"`{printed.b}`", code(ours.density.b)],
        ["α", printed.alpha, ours.density.alpha],
        ["u", law, "<br>".join(map(code, ours.controller))],
        ["verdict", verdict(theirs).replace("*", r"\*"), verdict(ours)],
        ["starts that converge", converged, f"{outcome.converged} of {outcome.starts}"],
    ]
    return f"## {printed.title}\n\n" + table(["", "the paper", "koopsym"], rows)


def code(expression):
    return f"`{readable(expression).replace('**', '^')}`"


def optimum(title, build, b, alpha):
    result = ks.synthesize(build(), b=b, alpha=alpha)
    best = float(result.provenance["settings"]["l1_optimum"])
    cost = float(sum(map(abs, sp.Poly(result.controller[0]).coeffs())))
    return [title, f"`{b}`", alpha, f"{best:.6f}", code(result.controller[0]), f"{cost / best - 1:.1%}"]


def optima():
    text = (
        "## ℓ1 optima\n\nOn the true equations, with a cubic c. The two Prajna systems are from Prajna, "
        "Parrilo and Rantzer (2004);\nSumOfSquares.jl's tutorial has 1.933033 and 17.079222 for them.\n\n"
    )
    header = ["system", "b", "α", "numerical optimum", "certified controller", "extra cost"]
    return text + table(header, [optimum(*case) for case in OPTIMA])


if __name__ == "__main__":
    page = "\n".join([INTRODUCTION, *(section(*item) for item in PAPER.items()), optima(), ERRATA])
    write_atomically(PAGE, page)
    print(page)
