"""The short document, and the fragments that go into a paper."""

import re
import shutil
import subprocess
from dataclasses import replace

import pytest
import sympy as sp

import koopsym as ks
from koopsym.cli.main import main
from koopsym.export.document.sections.statement import _by_state
from koopsym.export.document.typeset.formulas import Formulas
from koopsym.options import LATEX_PARTS
from koopsym.polynomials.shown import shown

NOISE = re.compile(r"\d(?:0{9}|9{9})\d")


def joined(latex):
    return re.sub(r"\s*\\\\\s*&\\quad", "", latex)


@pytest.mark.parametrize("kind", ["arm", "cart-pole", "clipped pendulum"])
def test_the_default_is_at_most_three_pages(result_of, kind, typeset):
    document = result_of(kind).latex()
    assert typeset(document) <= 3 and "result.json" in document and r"\mathbf{Q}" not in document
    assert not re.search(r"&\\quad\s*/", document + result_of(kind).latex("full"))


@pytest.mark.parametrize("style", ["[twocolumn]{article}", "[conference]{IEEEtran}"])
def test_labelled_fragments_stand_together_in_a_paper(result_of, style, typeset, tmp_path):
    finds = (
        shutil.which("kpsewhich")
        and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout
    )
    if "IEEE" in style and not finds:
        pytest.skip("needs IEEEtran")
    parts = {f"thm:{k}": (kind, "theorem") for k, kind in enumerate(["arm", "robust", "hostile names"])}
    parts |= {f"eq:{part}": ("cost", part) for part in LATEX_PARTS[2:7]}
    body = "".join(
        result_of(kind).latex(part, digits=3, label=label) for label, (kind, part) in parts.items()
    )
    assert r"% The preamble needs only \usepackage{amsmath,amssymb}" in body
    typeset(rf"\documentclass{style}\usepackage{{amsmath,amssymb}}\begin{{document}}{body}\end{{document}}")
    numbers = dict(re.findall(r"\\newlabel\{(.*?)\}\{\{(\d+)", (tmp_path / "paper.aux").read_text()))
    assert numbers == dict(zip(parts, "12312345", strict=True))


def test_the_plant_is_printed_as_it_was_typed(result_of):
    pendulum, arm, cart = (
        joined(result_of(kind).latex("model")) for kind in ("clipped pendulum", "arm", "cart-pole")
    )
    assert r"\frac{g}{l}\,\sin(\theta) + \frac{T}{m\,l^{2}}" in pendulum and "$9.81$" in pendulum
    assert (
        r"\begin{bmatrix}\ddot{q}_{1} \\ \ddot{q}_{2}\end{bmatrix}" in arm and r"q_{1} &= \dot{q}_{1}" in arm
    )
    assert r"M_{12} &= a_{2} + a_{3}\,\cos(q_{2}) + a_{4}\,\sin(q_{2})" in arm and "\nh &= " in arm
    assert r"}{M + m\,\sin^{2}(\theta)}" in cart


def test_a_mass_matrix_is_shown_to_be_invertible():
    plant = ks.System(["x"], ["(1 + x^2)*(x + u)"], inputs=["u"], mass_matrix=[["1 + x^2"]])
    result = ks.synthesize(plant)
    assert r"(1 + x^{2})\,\dot{x} &=" in result.latex() and "mass matrix is invertible" in result.latex()
    assert result.latex("gram").count("Proof ``") == len(result.proofs)


def test_the_letters_of_the_method_give_way_to_parameters(result_of):
    document = result_of("clipped pendulum").latex("full")
    assert "\nB &=" in document and "\nb &=" not in document and "_{k}" not in document


def test_a_short_theorem_keeps_its_scope_and_warnings(certified):
    result = replace(certified, warnings=("Mind the gap.",))
    for part in (None, "theorem"):
        text = re.sub(r"(?m)^%.*", "", result.latex(part))
        assert "Mind the gap." in text and ("Young" in text) == bool(result.plant.errors)
        assert ("density theorem" in text) != result.every_start == ("Lyapunov's theorem" in text)
        assert ("statistical statement" in text) == (result.confidence_set is not None)
        assert ("only as far as the two agree" in text) == (
            not result.robust and bool(result.model.data_range)
        )


def test_a_long_b_is_left_to_the_file_and_said_to_be():
    states = sp.symbols("x1:9")
    plant = ks.System(states, [-x for x in states])
    result = ks.audit(plant, [], b=sum(states) ** 2 + sum(x**2 for x in states))
    assert "(26 more terms)" in result.latex() and "terms that are not printed" in result.latex()
    assert "more terms" not in result.latex("density")


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        ("2.2988999999999997", "2.2989"),
        ("-0.30000000000000004", "-0.3"),
        ("1.0392304845413265", "1.03923"),
        ("25000000000000000/7500000000000001", "3.33333"),
        *((same, same) for same in ("981/70", "1.234567890123", "1e-30", "1/1073741824")),
    ],
)
def test_only_long_numbers_are_shortened(number, expected):
    assert shown(sp.Rational(number)) == sp.Rational(expected)


def test_a_float_from_arithmetic_is_shown_short_and_marked(result_of):
    result = result_of("clipped pendulum")
    assert result.system.parameters["k"] == sp.Rational("2.2988999999999997")
    texts = [
        repr(result),
        result.html().split("<h2>Provenance")[1],
        *map(result.latex, (None, "full", "theorem", "controller")),
    ]
    assert not any(map(NOISE.search, [*texts, result._repr_html_()]))
    assert "k = 2.2989 (rounded)" in texts[0] and r"{\approx}\,2.2989" in texts[2]
    assert r"$|T| \le {T}^{\mathrm{max}}$, where ${T}^{\mathrm{max}} \approx 1.2$" in texts[2]


def test_digits_round_with_a_mark_and_move_no_inequality():
    plant = ks.System(["x"], ["1.2345*x"], [1])
    result = ks.audit(plant, "-2.5*x", b="x^2", box=0.5, input_limit=1.349, decay_rate=1.051)
    text = result.latex("theorem", digits=2)
    assert r"\dot{x} &\approx 1.2\,x + u" in text and r"u &= -2.5\,x" in text
    assert r"\le 1.3" not in text and r"\approx 1.3$" in text and r"below $-\lambda \approx -1.1$" in text
    assert r"\dot{x} &= 1.2345\,x + u" in result.latex("model", digits=5)


def test_a_law_may_hold_parameters_and_functions():
    m, g, x, v = sp.symbols("m g x v")
    formulas = Formulas({m: "m", g: "g", x: "x", v: "v"}, constants=(m, g))
    cases = {-m * g * x - 2 * x - v: r"-(m\,g + 2)\,x - v", -v - m * sp.sin(x): r"-v - m\,\sin(x)"}
    for law, expected in cases.items():
        assert formulas.line(_by_state(law, (x, v))) == expected


@pytest.mark.parametrize(
    "options",
    [
        {"part": "cost"},
        {"part": "proof"},
        *({"digits": digits} for digits in (0, 31, 2.5, True, "3")),
        *({"label": label} for label in ("", r"a}\input{x", "a b", "a%", "a\n", "é", 3)),
    ],
)
def test_bad_requests(result_of, options):
    with pytest.raises(ks.InputError):
        result_of("one state").latex(**options)


def test_the_command_takes_the_same_options(result_of, tmp_path, capsys):
    (result := result_of("cost")).save(path := tmp_path / "result.json")
    assert (
        main(["export", str(path), "--to", "latex", "--part", "cost", "--digits", "2", "--label", "a"]) == 0
    )
    assert capsys.readouterr().out == result.latex("cost", digits=2, label="a")
    assert main(["export", str(path), "--to", "c", "--digits", "2"]) == 2
