import random
import shutil
import subprocess

import pytest
import sympy as sp

import koopsym as ks
from koopsym.export.document.typeset.formulas import Formulas
from koopsym.polynomials.latex import (
    latex_expression,
    latex_matrix,
    latex_name,
    latex_names,
    latex_number,
    latex_text,
)
from koopsym.polynomials.opaque import Power

ODD = ["angle (rad)", r"a_b%$}\input{x}", "lambda", "E", "角度", "a^^5cb", "x\n\ny", "µ²~", "#&", "ß é", "]"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("x1", "x_{1}"),
        ("omega_2", r"\omega_{2}"),
        ("θ₁", r"\theta_{1}"),
        ("lambda", r"\lambda"),
        ("E", "E"),
        ("theta_dot", r"\dot{\theta}"),
        ("q2_dot_dot", r"\ddot{q}_{2}"),
        ("q1_dot", r"\dot{q}_{1}"),
        ("theta_dot_est", r"\dot{\theta}_{\mathrm{est}}"),
        ("l_c1", "l_{c1}"),
        ("I1", "I_{1}"),
        ("v_ref", r"v_{\mathrm{ref}}"),
        ("input", r"\mathrm{input}"),
        ("angle (rad)", r"{[\text{angle (rad)}]}"),
    ],
)
def test_names(name, expected):
    assert latex_name(name) == expected


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        ("-13/10", "-1.3"),
        ("8/3", r"\frac{8}{3}"),
        ("1/2", "0.5"),
        ("39/32", "1.21875"),
        ("100", "100"),
        ("20001/200", "100.005"),
        ("3/20000000", r"1.5{\times}10^{-7}"),
        ("1/1024", r"\frac{1}{1024}"),
        (f"{10**40 + 1}/{10**40}", "1." + "0" * 39 + "1"),
    ],
)
def test_numbers_are_exact(number, expected):
    assert latex_number(sp.Rational(number)) == expected


def test_a_flag_keeps_its_hyphens():
    assert latex_text("--b, pages 1–2") == "-{}-b, pages 1--2"


def test_expression():
    x, y = sp.symbols("x1 theta")
    assert latex_expression(x**2 * y - sp.Rational(13, 10) * y) == r"\theta\,x_{1}^{2} - 1.3\,\theta"


def test_distinct_names_stay_distinct():
    generator = random.Random(0)
    pieces = ["x", "1", "_", "theta", "θ", "_dot", " ", "-", "角", "(U+89D2)", "₁", "µ", "μ", "{", "\\"]
    names = {"".join(generator.choices(pieces, k=generator.randint(1, 4))) for _ in range(4000)}
    assert len(set(latex_names(map(sp.Symbol, names)).values())) == len(names)
    first, second = latex_expression(sp.Symbol("x1") + sp.Symbol("x_1")).split(" + ")
    assert first != second


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_name_or_text_compiles(tmp_path):
    names = ODD + [f"a{chr(code)}" for code in [*range(0x180), *range(0x391, 0x3D6), *range(0x2010, 0x2270)]]
    lines = [f"${latex_expression(3 * sp.Symbol(name) ** 2)}$ {latex_text(name)}\n" for name in names]
    lines.append(f"${latex_matrix(sp.Matrix([list(map(sp.Symbol, ODD))] * 2))}$")
    preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "names.tex").write_text("\n".join([preamble, *lines, r"\end{document}"]), encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "names"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout[-800:]
    assert b"Missing character" not in (tmp_path / "names.log").read_bytes()


def test_a_formula_cannot_be_read_in_two_ways():
    system = ks.System(["x"], ["3*2^(2/3)*x"], [1], inputs=["x_dot"])
    model = ks.synthesize(system, box=1).latex("model")
    assert r"\dot{x} &=" not in model and r"3\cdot 2^" in model
    assert r"3 \cdot 2^" in latex_expression(system.F[0])


def test_a_long_constant_is_rounded_and_marked_so():
    x, formulas = sp.Symbol("x"), Formulas({sp.Symbol("x"): "x"})
    _, terms, exact = formulas.equation("y", x / (1 + 72 * 10**9 * sp.exp(-25)))
    assert not exact and "".join(terms[0]) == r"0.50002\,x"
    assert formulas.equation("y", 3 * sp.sqrt(109) * x / 5).exact


def test_functions_and_quotients_are_typeset_as_they_are_meant():
    x, e = sp.symbols("x e")
    cases = {
        x / (1 + e**2): r"\frac{x}{1 + e^{2}}",
        -1 / (2 * sp.sqrt(x + 2)): r"-\frac{0.5}{\sqrt{2 + x}}",
        (x + 1) ** sp.Rational(3, 2): r"(1 + x)^{3/2}",
        sp.atan(x) / sp.cos(e) ** 2: r"\frac{\arctan(x)}{\cos^{2}(e)}",
        Power(1 + x, sp.Rational("0.4567")) ** 2: r"((1 + x)^{0.4567})^{2}",
        sp.pi / 6: r"\frac{\pi}{6}",
        sp.E * e: r"\exp(1)\,e",
    }
    for expression, expected in cases.items():
        (term,) = Formulas({x: "x", e: "e"}).terms(expression)
        assert "".join(term).replace(" ", "") == expected.replace(" ", "")
