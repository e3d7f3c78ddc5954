"""The write-up of intervals, scheduled laws, and laws that are part of the equations."""

import functools
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sympy as sp

import koopsym as ks
from koopsym.export.document.sections.statement import _by_state
from koopsym.export.document.typeset.formulas import Formulas

SMALL = {"box": [1, 3], "b_degree": 2}
HOSTILE = r"$\input{x}$"
MASSES = r"m \in [0.25, 0.35]"


def pendulum():
    values = {"g": 9.81, "l": 0.7, "m": (0.25, 0.35)}
    rates = {"theta": "omega", "omega": "(m*g*l*sin(theta) + u)/(m*l^2)"}
    return ks.System(rates, inputs=["u"], parameters=values)


def hostile():
    x, k = sp.Symbol("x"), sp.Symbol(HOSTILE)
    return ks.synthesize(ks.System([x], [-k * x], parameters={k: (1, 2)}))


@functools.cache
def made(kind):
    sine = ks.System({"theta": "omega", "omega": "sin(theta) + u"}, inputs=["u"])
    tank = ks.System({"h": "q - h^2"}, parameters={"q": (1, 2)})
    root = ks.System({"x": "-sqrt(k)*x"}, parameters={"k": (1, 4)})
    law, cost = "-(m*g*l + 2)*theta - omega", "theta^2 + omega^2 + u^2"
    return {
        "scheduled": lambda: ks.audit(pendulum(), law, schedule=["m"], cost=cost, **SMALL),
        "loop": lambda: ks.audit(pendulum(), "-5*theta - omega", sample_time=0.01, decay_rate=0.5, **SMALL),
        "moved": lambda: ks.synthesize(tank, equilibrium={"h": "sqrt(q)"}, schedule=["q"], box=0.5),
        "root": lambda: ks.synthesize(root, box=1),
        "clipped": lambda: ks.audit(sine, "-sin(theta) - theta - omega", input_limit=2, box=3, saturate=True),
        "hostile": hostile,
    }[kind]()


def theorem_of(latex):
    return re.search(r"\\begin\{theorem\}(.*)\\end\{theorem\}", latex, re.S)[1]


@pytest.mark.parametrize("kind", ["scheduled", "loop", "moved", "root", "clipped", "hostile"])
def test_the_documents_fit_and_show_every_checked_proof(kind, typeset):
    result = made(kind)
    for part in ("gram", "squares"):
        shown = re.findall(r"Proof ``(.*?)''", result.latex(part).replace(r"\hspace{0pt}", ""))
        assert sorted(shown) == sorted(result.proofs)
    assert f"of those of {len(result.members)} systems" in result.latex()
    assert typeset(result.latex()) <= 3
    typeset(result.latex("full"))


@pytest.mark.parametrize("part", [None, "theorem", "full"])
def test_the_theorem_is_for_every_value_and_says_what_the_law_knows(part):
    told, blind = (theorem_of(made(kind).latex(part)) for kind in ("scheduled", "loop"))
    assert all(f"For every constant ${MASSES}$" in text and "one Lyapunov" in text for text in (told, blind))
    assert "told the true value of $m$" in told and "told" not in blind
    assert f"for the system with every ${MASSES}$" in told and "costs less" not in told
    assert "for every such value, when the law is sampled" in blind


def test_rounding_never_moves_an_interval():
    theorem = theorem_of(made("loop").latex("theorem", digits=1))
    assert r"m \in [\frac{1}{4}, {m}^{\mathrm{max}}]" in theorem or r"[0.25, {m}^{\mathrm{max}}]" in theorem
    assert r"{m}^{\mathrm{max}} \approx" in theorem


def test_a_scheduled_law_reads_as_in_a_paper():
    fragment = made("scheduled").latex("controller")
    assert r"u &= -(6.867\,m + 2)\,\theta - \omega" in fragment and "told the true value" in fragment
    m, x = sp.symbols("m x")
    law = _by_state((1 - 10 * m) * x - m * sp.sin(x) - 2 * sp.sin(x), (x,), {m: sp.S.One})
    assert Formulas({m: "m", x: "x"}, constants=[m]).line(law) == r"-(10\,m - 1)\,x - (m + 2)\,\sin(x)"


def test_a_name_in_an_exponent_is_printed_as_a_power():
    n, x = sp.symbols("n x")
    assert Formulas({n: "n", x: "x"}).line(sp.exp(n * sp.log(x))) == "x^{n}"


def test_a_closed_loop_is_not_presented_as_the_plant_or_the_law():
    result = made("clipped")
    assert r"\sin(\theta) + u" in result.latex("model") and r"- \sin(\theta)" in result.latex("controller")
    full, (least,) = result.latex("full"), result.family.cover.shares
    assert "mean that closed loop" in full and r"\mathbf{c}" not in full and "piece" not in full
    assert least < 1 and f"lie in $[{float(least):g}, 1]$" in result.latex("theorem")


def test_the_density_is_only_for_the_middle():
    result = made("loop")
    assert result.density.alpha is not None
    for part in (None, "density", "full"):
        assert "polynomial model at the middle of each interval" in result.latex(part)


def test_the_point_and_the_region_move_with_a_parameter():
    document = made("moved").latex()
    assert r"\tilde{h} &= h - \sqrt{q}" in document and "At the middle of each interval it spans" in document


def test_the_full_proof_has_the_ranges_and_the_vertices():
    result = made("root")
    full, ((low, high),) = result.latex("full"), result.family.ranges
    assert low <= 1 and high >= 2 and f"lies in $[{float(low):g}, {float(high):g}]$" in full
    assert r"&= \sqrt{k}" in full and r"{\mathsf{L}}^{(1)} &=" in full


def test_a_parameter_s_name_is_not_markup():
    result = made("hostile")
    assert r"\input" not in result.latex("full") and "<script" not in result.html()


def test_the_tutorial_ends_in_a_paper(typeset, tmp_path, monkeypatch):
    find = ["kpsewhich", "IEEEtran.cls"]
    if not (shutil.which(find[0]) and subprocess.run(find, capture_output=True).stdout):
        pytest.skip("needs IEEEtran")
    page = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page.split("## From a Lagrangian")[1], re.M | re.S))
    monkeypatch.chdir(tmp_path)
    exec(blocks["python"], {})
    assert typeset(blocks["latex"]) == 1 and ks.verify("result.json")
    assert MASSES in theorem_of(Path("theorem.tex").read_text())
    assert r"\newlabel{thm:pendulum}" in Path("paper.aux").read_text()
