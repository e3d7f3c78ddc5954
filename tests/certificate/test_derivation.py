"""What a result shows of how it was made."""

from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp

import koopsym as ks
from koopsym.systems import reference

STORED = Path(__file__).parents[1] / "stored"
PRAJNA = {"b": "3*x^2 + 2*x*y + 2*y^2", "alpha": 4}
RESULTS = {
    **{
        name: lambda name=name: ks.synthesize(getattr(reference, name)()) for name in ("lorenz", "rigid_body")
    },
    **{
        name: lambda name=name: ks.Result.load(STORED / f"{name}.json")
        for name in ("format-1/result-rational", "format-1/result-equations", "format-2/result-robust")
    },
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_papers_constraint_is_the_sum_of_squares_that_was_certified(name):
    result, total = RESULTS[name](), 0
    for term in result.proofs["density"]:
        assert all(weight > 0 for weight, _ in term.squares)
        squares = (sp.Poly(q, *result.model.states) ** 2 * weight for weight, q in term.squares)
        total += sum(squares, sp.Poly(0, *result.model.states)) * term.multiplier
    assert ks.verify(result) and total.as_expr() == result.derivation.constraint == result.derivation.p
    assert "C_ab^T P_0 Psi" in repr(result.derivation)


def test_an_indefinite_matrix_has_no_squares():
    term = ks.Result.load(STORED / "format-1/result-global.json").proofs["density"][0]
    with pytest.raises(ks.InputError, match="semidefinite"):
        _ = replace(term, gram=-term.gram).squares


def test_the_digits_of_a_tolerance_are_shown(tmp_path):
    ks.synthesize(reference.prajna_1(), **PRAJNA, tolerance="1e-30").save(tmp_path / "result.json")
    result = ks.Result.load(tmp_path / "result.json")
    gains = sp.Poly(result.controller[0]).coeffs()
    for gain in gains:
        digits = str(abs(gain).evalf(40))[:32]
        assert digits in str(result) and digits in result.latex("controller")
    assert str(sum(map(abs, gains)).evalf(40))[:30] in str(result)


@pytest.mark.parametrize(
    ("options", "route", "words"),
    [
        (PRAJNA, {"program": "density"}, "convex density program"),
        ({"b": PRAJNA["b"], "scope": "regional", "box": 1}, {"program": "decrease"}, "convex Lyapunov"),
        ({"scope": "regional", "box": 1, "b_degree": 2}, {"program": "lyapunov"}, "Lyapunov search"),
        ({"cost": "x^2 + y^2 + u^2", "box": 0.3}, {"program": "lyapunov", "law": "cost"}, "lower the cost"),
    ],
)
def test_a_result_names_its_route(options, route, words):
    result = ks.synthesize(reference.prajna_1(), **options)
    assert result.provenance["route"] == {"model": "given", **route}
    assert words in str(result) and words in " ".join(result.latex().replace(r"\hspace{0pt}", "").split())
