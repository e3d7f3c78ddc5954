"""Proofs by cliques and on a saturation's graph, at levels whose truth is known in closed form."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.certificate.claims import claims_of
from koopsym.errors import LimitError
from koopsym.polynomials import to_poly
from koopsym.synthesis.pose.options import checked_design
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.cliques import cliques_of, proof_rows
from koopsym.synthesis.prove.known_law import prove_law

DEFAULTS = {"a": 1, "a_degree": 0, "seed": 0, "scope": "auto", "solver": "auto"}


def posed(system, **options):
    return Problem(system, checked_design(system, DEFAULTS | options))


def stated(problem, b, level, law=()):
    ring = problem.plant.ring
    candidate = Candidate(to_poly(sp.expand(b), ring), None, level, every_start=True)
    return problem.record(candidate, [to_poly(entry, ring) for entry in (1, *law)])


def proved(problem, *certificate):
    record = prove_law(problem, stated(problem, *certificate))
    return record and ks.Result._of(record)


def network(count, power=3):
    """ẋ = P⁻¹(−Px + x^power) with a dense b = xᵀPx, so that −∇b·v = 2(b − Σ xᵢ^(power + 1))."""
    x = sp.Matrix(sp.symbols(f"x:{count}"))
    P = sp.eye(count) + sp.ones(count)
    F = -x + P.inv() * x.applyfunc(lambda entry: entry**power)
    return ks.System(list(x), list(F)), x.dot(P * x)


@pytest.fixture(scope="module")
def large():
    system, b = network(18)
    return proved(posed(system), b, R(105, 100))


def test_a_plant_beyond_the_dense_limit_is_proved_near_its_true_level(large):
    problem = posed(large.model)
    assert problem.gram_size(1) > settings.MAX_REGIONAL_GRAM
    rows = max(len(term.basis) for proof in large.proofs.values() for term in proof)
    assert large.verification and large.density.alpha and rows <= proof_rows(problem, 1) <= 20
    # Along (18, −1, ..., −1), Σ xᵢ⁴ reaches b at the level (18·19)²/(18⁴ + 17) = 1.114.
    assert proved(problem, large.density.b, R(112, 100)) is None


def test_the_terms_of_a_derived_density_sum_to_p_and_are_not_negative(large):
    states, b, F = large.model.states, large.density.b, large.model.F
    point = dict(
        zip(states, (R(k, 100) for k in np.random.default_rng(0).integers(-15, 15, 18)), strict=True)
    )
    p = sum(b * f.diff(x) - large.density.alpha * b.diff(x) * f for f, x in zip(F, states, strict=True))
    values = []
    for term in large.proofs["density"]:
        z = sp.Matrix(term.basis).xreplace(point)
        values.append(term.multiplier.xreplace(point) * z.dot(term.gram * z))
        assert sum(w * q.xreplace(point) ** 2 for w, q in term.squares) == z.dot(term.gram * z)
    assert b.xreplace(point) < large.level and min(values) >= 0 and sum(values) == p.xreplace(point)


def test_a_sparse_result_is_saved_and_written_up(large, tmp_path):
    large.save(path := tmp_path / "result.json")
    assert json.loads(path.read_bytes())["format"] == 3 and ks.verify(path)
    text = " ".join(large.latex("full").split())
    assert r"\mathsf{F}_{1}" in text and "plus a positive semidefinite quadratic form" in text
    with pytest.raises(LimitError, match="proof is sparse"):
        print(large.program)


def test_a_model_of_degree_5_is_proved_in_many_states():
    system, b = network(9, power=5)
    assert proof_rows(problem := posed(system), 1) < 20 < settings.MAX_REGIONAL_GRAM < problem.gram_size(1)
    assert proved(problem, b, R(1)).density.alpha


def test_cliques_hold_every_nonlinear_term_in_a_few_forms_under_a_dense_gain():
    x = sp.symbols("x:8")
    G = [[1 - x[0] ** 2, x[0] * x[1]] if k < 2 else [0, 0] for k in range(8)]
    system = ks.System(x, [-x[k] + x[0] ** 3 * k for k in range(8)], G)
    law = [-sum(x) + x[5] ** 2 * x[6], sum(k * state for k, state in enumerate(x))]
    record = stated(posed(system), sum(state**2 for state in x) + sum(x) ** 2, R(1), law)
    (claim,) = (claim for claim in claims_of(record, record.weights()) if claim.name == "decrease")
    assert len(cliques_of(claim, record)[0].inner) == 4
    rest = claim.nominal + record.b * record.ring.gens[7]  # these terms are not the field's
    cliques = cliques_of(claim._replace(nominal=rest), record)
    assert max(map(sum, rest - sum(each.expanded() for clique in cliques for each in clique.products))) == 2


def test_a_claim_with_no_quadratic_margin_keeps_its_dense_proof(monkeypatch):
    monkeypatch.setattr(settings, "CHEAP_ROWS", 0)
    monkeypatch.setattr(settings, "FALLBACK_ROWS", 0)
    x = sp.symbols("x:3")
    assert proved(posed(ks.System(x, [-(x[0] ** 3), -x[1], -x[2]])), sum(state**2 for state in x), R(1))


def unstable_cells(count, **options):
    """ẋₖ = xₖ + uₖ under uₖ = sat(−3xₖ) rests at |xₖ| = 1, so Σ xₖ² decreases just below the level 1."""
    x = sp.symbols(f"x:{count}")
    problem = posed(ks.System(x, x, sp.eye(count)), **{"input_limit": 1, "saturate": True} | options)
    return problem, sum(state**2 for state in x), [-3 * state for state in x]


@pytest.mark.parametrize("limit", [1, (-1, None), (-3, 1)], ids=str)
@pytest.mark.parametrize("cheap_rows", [0, 80], ids=["sparse", "dense"])
def test_three_clipped_inputs_take_one_proof(limit, cheap_rows, monkeypatch):
    monkeypatch.setattr(settings, "CHEAP_PIECES", -1)
    monkeypatch.setattr(settings, "MOST_PIECES", -1)
    monkeypatch.setattr(settings, "CHEAP_PIECE_ROWS", cheap_rows)
    monkeypatch.setattr(settings, "FALLBACK_ROWS", cheap_rows)
    problem, b, law = unstable_cells(3, input_limit=dict.fromkeys(("u1", "u2", "u3"), limit))
    assert list(proved(problem, b, R(9, 10), law).proofs) == ["decrease.clipped"]
    assert proved(problem, b, R(1), law) is None


def test_the_pieces_follow_where_the_one_proof_fails(monkeypatch):
    """Constant multipliers know only the global sector, in which an unstable plant may get no input."""
    monkeypatch.setattr(settings, "CHEAP_PIECES", 0)
    problem, b, law = unstable_cells(2)
    whole = proved(problem, b, R(9, 10), law)
    text = " ".join(whole.latex("full").split())
    assert "Saturation" in text and "pieces" not in text + whole.latex("theorem")
    monkeypatch.setattr(settings, "GRAPH_DEGREE", 2)
    monkeypatch.setattr(settings, "ROOMY_ROWS", (0, 10))
    assert len(proved(problem, b, R(1, 2), law).proofs) == 9


def test_more_inputs_may_be_clipped_than_have_pieces():
    problem, b, law = unstable_cells(5)
    assert list(proved(problem, b, R(9, 10), law).proofs) == ["decrease.clipped"]
    with pytest.raises(LimitError, match="clipped"):
        ks.audit(problem.model, law, input_limit=1, saturate=True, box=2)


@pytest.fixture(scope="module")
def never_clipped():
    return ks.synthesize(unstable_cells(5)[0].model, input_limit=1, saturate=True, box=2)


def test_with_too_many_pieces_a_law_keeps_its_limits_and_takes_one_proof(never_clipped, tmp_path):
    assert [name for name in never_clipped.proofs if not name.startswith("input.")] == ["decrease"]
    squares = [never_clipped.density.b.coeff(x**2) for x in never_clipped.model.states]
    assert all(0.8 < never_clipped.level / square < 1 for square in squares)  # no start beyond 1 returns
    assert never_clipped.numpy_controller()([5, -5, 0, 0, 0]).tolist() == [-1, 1, 0, 0, 0]
    assert any("exceeds no limit in the region" in line for line in never_clipped.advice)
    text = " ".join(never_clipped.latex("full").split())
    assert "clipping does not act" in text and "piece" not in text.split("recorded")[0]
    never_clipped.save(tmp_path / "result.json")
    assert ks.verify(tmp_path) and json.loads((tmp_path / "result.json").read_text())["format"] == 3


def test_a_law_that_is_proved_as_smooth_needs_every_limit_proved(never_clipped):
    proofs = {name: proof for name, proof in never_clipped.proofs.items() if name != "input.3.upper"}
    assert [each.name for each in ks.verify(replace(never_clipped, proofs=proofs)).failures] == [
        "input.3.upper"
    ]
    lower = replace(never_clipped, input_limit=(R(1, 2), *never_clipped.input_limit[1:]))
    assert {each.name for each in ks.verify(lower).failures} == {"input.1.lower", "input.1.upper"}
    assert not ks.verify(replace(never_clipped, proofs={"decrease": never_clipped.proofs["decrease"]}))


def test_a_family_is_proved_on_the_graph_at_each_vertex(monkeypatch):
    monkeypatch.setattr(settings, "CHEAP_PIECES", 0)
    plant = ks.System(["x", "y"], ["k*x", "y"], [[1, 0], [0, 1]], parameters={"k": (0.5, 2)})
    result = ks.audit(plant, ["-4*x", "-4*y"], input_limit=1, saturate=True, b="x^2 + y^2", box=2)
    assert all(name.startswith("decrease.clipped") for name in result.proofs) and len(result.proofs) > 1
    assert 0.2 < result.level < 0.25  # with k = 2 it rests at x = 1/2


def test_the_graph_and_a_family_share_no_symbol(monkeypatch):
    monkeypatch.setattr(settings, "CHEAP_PIECES", 0)
    plant = ks.System(["x", "y"], ["sin(k)*x", "y"], sp.eye(2), parameters={"k": (0.9, 1)})
    result = ks.audit(plant, ["-4*x", "-4*y"], input_limit=1, saturate=True, b="x^2 + y^2", box=2)
    text = result.latex("full")
    assert "Saturation" in text and "Ranges" in text and text.count(r"\mathsf{Z}_{1} &") == 1
