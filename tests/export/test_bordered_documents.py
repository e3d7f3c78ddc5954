"""The write-up of results on circles, with holes, or with sets to avoid, keep to and start from."""

import functools
import re
import shutil
import subprocess

import pytest
import sympy as sp

import koopsym as ks
from koopsym.export.document.claims import wordings
from koopsym.export.document.report import html_report
from koopsym.export.document.typeset.notation import Notation
from koopsym.options import LATEX_PARTS

DISC = "(x - 2)^2 + y^2 <= 0.25"
ROBOT = ks.System({"x": "u1", "y": "u2"}, inputs=["u1", "u2"])
CART = ks.System(["x", "y"], ["y", 0], [0, 1])


def system(**rates):
    return ks.System(rates, inputs=["u"])


RESULTS = {
    "swing-up": lambda: ks.synthesize(
        system(theta="omega", omega="sin(theta) - omega/10 + u"),
        angles=["theta"],
        input_limit=0.75,
        box={"omega": 4},
    ),
    "clashing names": lambda: ks.synthesize(
        ks.System({"s": "h", "h": "E*sin(s) - h/2 + u"}, inputs=["u"], parameters={"E": 1}),
        angles=["s"],
        box={"h": 4},
    ),
    "quotient": lambda: ks.audit(system(theta="u/(4 + cos(theta))"), "-sin(theta)", angles=["theta"]),
    "irrational": lambda: ks.synthesize(
        system(theta="sin(theta) + u"), angles=["theta"], equilibrium={"theta": 0.3}
    ),
    "navigation": lambda: ks.synthesize(ROBOT, box=4, avoid=[DISC], start="(x - 3.3)^2 + y^2 <= 0.09"),
    "shaped": lambda: ks.synthesize(
        CART, box=3, avoid=["1.123 <= x <= 2 and y >= 0"], keep="y <= 2", b_degree=2
    ),
}


@functools.cache
def built(kind):
    result = RESULTS[kind]()
    assert result.verification, result
    return result


def flat(latex):
    return re.sub(r"\s*\\\\\s*&\\quad", "", latex)


def theorem(kind, **options):
    return re.search(r"\\begin\{theorem\}(.*)\\end\{theorem\}", built(kind).latex(**options), re.S)[1]


@pytest.mark.parametrize("kind", RESULTS)
def test_every_part_is_typeset_and_lists_every_proof(kind, typeset):
    result = built(kind)
    assert typeset(result.latex()) <= 3
    parts = {part: result.latex(part) for part in LATEX_PARTS if part != "cost"}
    typeset(parts.pop("full"))
    for part in ("gram", "squares"):
        listed = re.findall(r"Proof ``(.*?)''", parts[part].replace(r"\hspace{0pt}", ""))
        assert sorted(listed) == sorted(result.proofs)
    printed = re.sub(r"(?m)^%.*", "", "".join(parts.values()))
    assert r"\text{1 - cos" not in printed and r"\text{sin" not in printed
    assert ("Lyapunov" in printed) == result.every_start
    assert ("almost every initial state" in theorem(kind)) != result.every_start
    assert "<math>" in html_report(result, {})


def test_the_fragments_fit_ieeetran(typeset):
    if not (shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "IEEEtran.cls"]).returncode == 0):
        pytest.skip("needs IEEEtran")
    parts = ("theorem", "model", "controller", "density", "derivation")
    body = "".join(built(kind).latex(part) for kind in ("swing-up", "navigation") for part in parts)
    opening = r"\documentclass[conference]{IEEEtran}\usepackage{amsmath,amssymb}"
    typeset(rf"{opening}\begin{{document}}{body}\end{{document}}")


def test_a_swing_up_is_stated_on_the_circle_with_its_own_region():
    result = built("swing-up")
    assert r"with $\theta$ on a circle" in theorem("swing-up")
    for part in ("theorem", "controller", "density", "derivation", "gram"):
        assert r"$s = \sin(\theta)$ and $h = 1 - \cos(\theta)$" in result.latex(part)
    assert r"E(\mathbf{x}) \le \gamma" in result.latex("density")
    assert r"b \le" not in result.latex("full") and r"(\gamma - b)" not in result.latex("gram")
    assert r"(s^{2} + h^{2} - 2h)\,\mathsf{m}_{1}" in result.latex("gram")


@pytest.mark.parametrize("kind", ["swing-up", "quotient"])
def test_the_derivation_is_of_the_true_field_in_the_angle(kind):
    result = built(kind)
    states, lower = result.model.states, result.circles.lower
    wording = wordings(result, Notation(result))[0][0]
    scale = result.density.a * lower(result.plant.denominator.as_expr())
    field = (result.model.F + result.model.G * result.controller) * scale
    point = dict(zip(states, (2.1, -0.7), strict=False))
    for rate, true in zip(wording.rates(), field, strict=True):
        assert abs(sp.N((lower(rate.as_expr()) - true).subs(point))) < 1e-9


def test_a_torus_needs_no_region_and_no_integrability():
    full = built("quotient").latex("full")
    assert "the whole space is compact" in full and r"\frac{a\,d}" in built("quotient").latex("density")
    assert not re.search(r"Integrability|\\Omega|\\mathbb|highest-degree", full)


def test_irrational_coefficients_are_no_confidence_set():
    full = built("irrational").latex("full")
    assert "irrational coefficients" in full and "confidence set" not in full
    assert r"$s = \sin(\tilde{\theta})$" in full


def test_the_letters_give_way():
    document = built("clashing names").latex()
    assert r"$\xi = \sin(s)$ and $\chi = 1 - \cos(s)$" in document and r"\Phi \le \gamma" in document


def test_a_region_with_a_hole_is_not_called_compact():
    text, document = theorem("navigation"), flat(built("navigation").latex())
    assert r"ever enters $\mathcal{A}$" in text and r"$\mathcal{X}_{0}$ lies in $\Omega$" in text
    assert "compact" not in text and r"b \le \gamma,\; g > 0" in document
    assert r"\mathcal{A} &= \{(x - 2)^{2} + y^{2} \le 0.25\}" in document


def test_sets_beside_a_lyapunov_function_and_their_rounding():
    assert r"ever enters $\mathcal{A}$" in theorem("shaped")
    assert r"is in $\mathcal{K}$ at all times" in theorem("shaped")
    assert r"\mathcal{A} &= \{1.123 \le x \le 2,\; 0 \le y\}" in flat(built("shaped").latex())
    assert not re.search(r"\\mathsf\{A\}[^_]", built("shaped").latex("full"))
    assert r"\mathcal{A} &\approx" in built("shaped").latex(digits=2)
