import re
from dataclasses import replace

import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate import GramTerm

PARTS = ("model", "controller", "density", "derivation", "gram", "squares")
X1, X2 = sp.symbols("x1 x2")


def in_two_columns(result, parts):
    body = "\n".join(map(result.latex, parts))
    return (
        rf"\documentclass[twocolumn]{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )


def equations(latex):
    """Each printed polynomial equation in x1 and x2, as left side -> (relation, value)."""
    found = {}
    for body in re.findall(r"\\begin\{align\*\}(.*?)\\end\{align\*\}", latex, re.S):
        for row in re.sub(r"\\\\\s*&\\quad", " ", body).split(r"\\"):
            left, relation, right = re.fullmatch(r"\s*(.*?) ?&(=|\\approx) (.*?)\s*", row, re.S).groups()
            right = re.sub(r"\\t?frac\{(\d+)\}\{(\d+)\}", r"(\1/\2)", right)
            right = re.sub(r"\^\{(-?\d+)\}", r"**(\1)", re.sub(r"x_\{(\d)\}", r"x\1", right))
            right = right.replace(r"\,", "*").replace(r"{\times}", "*")
            if re.fullmatch(r"[-+*/(). \dxu]+", right):
                found[left] = relation, sp.expand(sp.sympify(right, rational=True))
    return found


def test_the_documents_have_no_overfull_line(certified, typeset):
    assert typeset(certified.latex()) <= 3
    typeset(certified.latex("full"))


@pytest.mark.parametrize(
    "kind", ["pendulum", "rigid-body", "equations", "rational", "clipped", "hostile names"]
)
def test_fragments_fit_a_plain_two_column_article(result_of, kind, typeset):
    typeset(in_two_columns(result_of(kind), PARTS))


def test_a_document_without_a_certificate_has_no_theorem(uncertified, typeset):
    document = uncertified.latex()
    assert "No certificate" in document and "theorem}" not in document and "Certified" not in document
    typeset(document)


def test_long_numbers_and_names_fit_and_are_marked_as_rounded(typeset):
    x, long = sp.Symbol("W" * 150), sp.Rational(10**60 + 1, 3 * 10**60)
    result = ks.synthesize(ks.System([x, X2], [X2 - long * x, -long * X2], [0, 1]))
    result = replace(result, warnings=("M" * 300, "https://" + "w" * 200))
    assert r"\approx -0.33333\,x_{1}" in result.latex("model")
    typeset(result.latex())


@pytest.mark.parametrize("kind", ["van-der-pol", "pendulum"])
def test_the_printed_formulas_are_the_proved_ones(result_of, kind):
    result = result_of(kind)
    printed = equations(result.latex("full"))
    u, b, alpha = printed["u"][1], printed["b"][1], result.density.alpha
    assert (printed["u"], printed["b"]) == (("=", result.controller[0]), ("=", result.density.b))
    v = [printed[rf"\dot{{x}}_{{{i}}}"][1].subs("u", u) for i in (1, 2)]
    p = sp.expand(sum(b * f.diff(x) - alpha * b.diff(x) * f for f, x in zip(v, (X1, X2), strict=True)))
    assert p == result.derivation.p
    assert_shows(printed["p"], p)


def assert_shows(printed, expression):
    relation, value = printed
    errors = sp.Poly(value - expression, X1, X2).coeffs()
    assert max(map(abs, errors)) <= (relation != "=") * 1e-3 * max(
        map(abs, sp.Poly(expression, X1, X2).coeffs())
    )


@pytest.mark.parametrize("kind", ["van-der-pol", "pendulum"])
def test_the_printed_squares_are_the_gram_forms(result_of, kind):
    result = result_of(kind)
    printed = equations(result.latex("squares"))
    names = ["decrease"] * result.every_start + ["density"]
    terms = (term for name in ["a", "b", *names] for term in result.proofs.get(name, ()))
    for number, term in enumerate((t for t in terms if isinstance(t, GramTerm) and t.basis), 1):
        z = sp.Matrix(term.basis)
        assert_shows(printed[rf"\sigma_{{{number}}}"], sp.expand((z.T * term.gram * z)[0]))


@pytest.mark.parametrize("part", [None, "full", "theorem"])
def test_the_theorem_claims_what_was_verified_and_no_more(certified, part):
    theorem = re.search(r"\\begin\{theorem\}(.*)\\end\{theorem\}", certified.latex(part), re.S)[1]
    assert ("almost every" in theorem) != certified.every_start == ("stable" in theorem)
    assert ("clipped" in theorem) == certified.saturate
    assert (r"\mathbb{R}" in theorem) == (certified.verdict == "global")
    assert ("leaves it" in theorem) == (certified.verdict == "regional")
    assert ("confidence set" in theorem) == (certified.confidence_set is not None)
    assert (r"\le" in theorem) == (certified.input_limit is not None)
    assert ("pole" in theorem) == (certified.decay_rate is not None)
    assert ("feedback" in theorem) == bool(certified.model.inputs)


def test_every_checked_proof_is_shown(certified):
    shown = set(re.findall(r"Proof ``(.*?)''", certified.latex("gram").replace(r"\hspace{0pt}", "")))
    assert shown == set(certified.proofs)


def test_the_argument_is_the_one_that_the_file_holds(certified):
    document, has_remainders = (
        certified.latex("full"),
        any(name.startswith("reach") for name in certified.proofs),
    )
    assert ("density theorem" in document) != certified.every_start == ("Lyapunov's theorem" in document)
    assert ("Young" in document) == bool(certified.plant.errors)
    assert ("Invariance." in document) == ("invariance" in certified.proofs)
    assert ("Remainders." in document) == has_remainders
    assert ("Clipping." in document) == certified.saturate
    assert (r"\nabla\cdot" in document) == (certified.density.alpha is not None)


def test_the_printed_rate_of_decrease_is_that_of_the_printed_loop(result_of):
    printed = equations(re.sub(r"(?<![a-z\\{])([xy])(?![a-z])", _numbered, result_of("bent").latex("full")))
    v = [printed[rf"\dot{{{name}}}"][1].subs("u", printed["u"][1]) for name in "xy"]
    fall = -sum(printed["b"][1].diff(x) * f for x, f in zip((X1, X2), v, strict=True))
    assert_shows(printed[r"\mathsf{L}"], sp.expand(fall))


def _numbered(match):
    return f"x_{{{1 + (match[1] == 'y')}}}"


def test_each_piece_of_a_clipped_law_is_shown_on_its_own_side(result_of):
    document = re.sub(r"\s*\\\\\s*&\\quad", "", result_of("clipped").latex("full"))
    assert r"\tilde{u}_{1} &= \min(\max(w_{1}, {-2.3}), {1.7})" in document
    assert r"u_{2} &= \max(w_{2}, {-0.1})" in document and r"$29 \le u_{1} \le 33$" in document
    pieces = dict(re.findall(r"\\mathsf\{L\}_\{(\d\^\{[-+]\})\} &= (.*)", document))
    assert set(pieces) == {"1^{-}", "1^{+}", "2^{-}"}
    for piece, identity in pieces.items():
        assert rf"+ \mathsf{{U}}_{{{piece[0]}}}{piece[1:]}" not in identity
    assert any(r"- \mathsf{U}" in identity for identity in pieces.values())


def test_a_proof_that_nothing_checks_is_not_printed(result_of):
    result = result_of("van-der-pol")
    extra = (GramTerm(sp.S.One, (X1,), sp.ImmutableMatrix([[-98765]])),)
    padded = replace(result, proofs={**result.proofs, "invariance": extra})
    assert padded.verification and "98765" not in padded.latex("full") + padded.latex("gram")


def test_warnings_and_scope_travel_with_every_export(result_of):
    result = replace(result_of("one state"), warnings=("Mind the gap.\n\\input{x} */",))
    for text in (result.latex("controller"), *map(result.code, ("python", "c", "matlab"))):
        assert "Certified, global: for the stated model" in text
        assert re.search(r"(?m)^ ?[%#*] Warning: Mind the gap.*input", text)
    assert all("Mind the gap" in text for text in (result.latex(), result.html(), result._repr_html_()))


def test_the_letters_of_the_method_give_way_to_names(result_of):
    assert r"\kappa &=" in result_of("qube").latex("density")


def test_a_name_does_not_take_the_place_of_b(result_of):
    result = result_of("odd names")
    assert result.latex("density").count("\nB &=") == result.latex("controller").count("\nb &=") == 1


def test_an_offset_is_stated_with_the_controller(result_of):
    assert r"\tilde{\theta} &= \theta - 0.5" in result_of("equations").latex("controller")
