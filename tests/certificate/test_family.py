"""Intervals, scheduled laws and mass matrices in the verifier. Each test of a file breaks one condition."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from flint import arb, arb_mat
from scipy.optimize import linprog
from sympy import Rational as R

import koopsym as ks
from koopsym.approximation.families import _ranges
from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.sampled import _contracts
from koopsym.certificate.family import Cover
from koopsym.certificate.family.sampled import stable_throughout
from koopsym.certificate.storage import decode, encode
from koopsym.polynomials.numeric import evaluate, numeric_function

STORED = Path(__file__).parents[1] / "stored" / "format-3"
x, y, k, m = sp.symbols("x y k m")


def stored(name):
    return json.loads((STORED / f"result-{name}.json").read_text(encoding="utf-8"))


def failures(content, *changes):
    content = copy.deepcopy(content)
    for *path, key, value in changes:
        node = content
        for step in path:
            node = node[step]
        node[key] = value
    return {check.name for check in decode(content).verification.failures}


@pytest.mark.parametrize("pieces", [1, 2])
@pytest.mark.parametrize(
    "rates",
    [
        ["k*y/m^2", "sin(x)*k^2/m - y"],
        ["y*cos(x)/(m + k*sin(x)^2)", "k*x/(m + k*sin(x)^2)"],
        ["sqrt(k)*y + k*x", "exp(-k/m)*x"],
        ["sin(k*x + m) - sin(m)", "tanh(y/k)*cos(x)"],
    ],
)
def test_the_true_field_is_a_mixture_of_the_vertices(rates, pieces):
    plant = ks.System([x, y], rates, parameters={k: (0.5, 1.5), m: (1, 2)})
    cover = Cover(plant.written, plant.at(), (pieces, 1))
    vertices = cover.vertices(_ranges(cover, dict.fromkeys([x, y], (R(-1), R(1)))))
    generator = np.random.default_rng(0)
    points = generator.uniform([-1, -1, 0.5, 1], [1, 1, 1.5, 2], (25, 4))
    fields = np.array([numeric_function(vertex.entries, [x, y])(points[:, :2]) for vertex in vertices])
    for index, true in enumerate(numeric_function(plant.F, [x, y, k, m])(points)):
        mixing = np.vstack([fields[:, index].T, np.ones(len(vertices))])
        assert linprog(np.zeros(len(vertices)), A_eq=mixing, b_eq=[*true, 1]).status == 0


def test_vertices_at_the_corners_are_the_true_plants():
    plant = ks.System([x], ["-x/(m + k^2)"], parameters={k: (1, 3), m: (1, 2)})
    found = {vertex.entries[0] for vertex in Cover(plant.written, plant.at(), (1, 1)).vertices(())}
    assert found == {-x / (mass + square) for mass in (1, 2) for square in (1, 1 * 3, 9)}


@pytest.mark.parametrize("name", ["intervals", "scheduled", "blended", "mass"])
def test_a_stored_file_is_accepted_and_needs_each_of_its_proofs(name):
    content = stored(name)
    assert failures(content) == set()
    for key in content["proofs"]:
        fewer = {other: proof for other, proof in content["proofs"].items() if other != key}
        assert failures(content, ("proofs", fewer)) == {key}


@pytest.mark.parametrize(
    ("name", "change", "failed"),
    [
        ("mass", ("written", "rates", 0, "-3*x"), "written"),
        ("mass", ("equilibrium", "state", 0, "1/10"), "written"),
        ("intervals", ("family", None), "intervals"),
        ("scheduled", ("schedule", []), "schedule"),
        ("intervals", ("schedule", ["x"]), "schedule"),
        ("blended", ("family", "vertices", 0, "approximations", 0, "polynomial", "x"), "vertex.1"),
        ("intervals", ("loop", "loop_delay", "3/10"), "sampled loop"),
    ],
)
def test_a_changed_entry_breaks_its_own_condition(name, change, failed):
    found = failures(stored(name), change)
    assert failed in found and all(other.endswith("vertex1") for other in found - {failed})


def test_a_wider_interval_about_the_same_middle_needs_new_proofs():
    found = failures(stored("intervals"), ("written", "parameters", "k", ["1/4", "7/4"]))
    assert found and all("vertex" in name for name in found - {"sampled loop"})


def test_a_range_that_is_too_narrow_is_refused():
    content = stored("scheduled")
    low, high = map(R, content["family"]["ranges"][0])
    narrower = ("family", "ranges", 0, [str(low), str((low + high) / 2)])
    assert "range.1" in failures(content, narrower)


def test_a_parameter_that_moves_the_equilibrium_is_noticed_although_every_vertex_is_at_rest():
    assert failures(stored("blended"), ("written", "rates", 0, "k - 1 - sin(k*x)")) == {
        "rest for every value"
    }


def test_a_family_needs_a_lyapunov_function():
    assert "family" in failures(stored("intervals"), ("every_start", False))


def test_a_mass_matrix_that_is_singular_in_the_region_is_refused_although_it_cancels():
    certified = encode(ks.synthesize(ks.System([x], ["-x*cos(x)"], mass_matrix=[["cos(x)"]]), box=3))
    assert certified["model"]["F"] == ["-x"] and 1 < float(R(certified["region"]["level"])) < (np.pi / 2) ** 2
    assert failures(certified, ("equations", "box", 0, ["-2", "2"])) == {"divisors"}


def test_a_polynomial_mass_matrix_bounds_the_region_by_a_proof_of_its_own():
    result = ks.Result.load(STORED / "result-mass.json")
    assert result.model.F[0] == -x and "divisor.1" in result.proofs
    assert result.b.as_expr().subs(x, 1) > result.level > result.b.as_expr().subs(x, R(9, 10))


def test_a_divisor_that_the_law_cancels_still_bounds_the_region():
    plant = ks.System({x: "x + cos(x)*u"}, inputs=["u"])
    result = ks.audit(plant, "-2*x/cos(x)")
    assert result.verdict == "regional" and result.b.as_expr().subs(x, sp.pi / 2) > result.level
    assert ks.audit(plant, "-2*x/cos(x)", scope="global").verdict == "none"


@pytest.mark.parametrize("saturate", [False, True])
def test_the_room_that_is_claimed_for_a_law_with_sines_is_at_most_its_true_room(saturate):
    plant = ks.System({x: "sin(x) + u"}, inputs=["u"])
    result = ks.audit(plant, "-sin(x) - 3*tanh(x)", input_limit=0.9, saturate=saturate, box=2, b_degree=2)
    reach = float(sp.sqrt(result.level / result.b.LC))
    points, (share,) = np.linspace(-reach, reach, 201), result.family.cover.shares
    claim = next(c for c in claims_of(result, result.weights()) if c.name == "input.1.upper")
    true = 0.9 / float(share) + np.sin(points) + 3 * np.tanh(points)
    assert (evaluate(claim.nominal, points[:, None]) <= true).all() and (true >= 0).all()
    assert (share < 1) == saturate and np.sin(reach) < 0.9  # beyond that no input within the limit returns


@pytest.mark.parametrize(("peak", "stable"), [("0.98", True), ("1.001", False)])
def test_a_loop_that_is_unstable_only_inside_an_interval_is_not_accepted(peak, stable):
    def transition(values):
        offset = values[0] - arb("0.37")
        return arb_mat([[arb(peak) - offset * offset, 5], [0, arb("0.5")]])

    assert stable_throughout(transition, [(R(0), R(1))], _contracts) == stable


def test_too_many_vertices_are_refused_before_they_are_made():
    names = [f"k{index}" for index in range(8)]
    rate = " + ".join(f"{name}*x^{2 * index + 1}" for index, name in enumerate(names))
    with pytest.raises(ks.LimitError, match="256 plants"):
        ks.synthesize(ks.System([x], [f"-({rate})"], parameters=dict.fromkeys(names, (1, 2))))


def test_a_root_that_cancels_through_a_name_still_bounds_the_region():
    result = ks.synthesize(ks.System([x], ["-x*r^2 - x^3"], parameters={"r": "sqrt(1 + x)"}), b_degree=2)
    assert result.verdict == "regional" and result.b.as_expr().subs(x, -1) > result.level
    with pytest.raises(ks.InputError, match="for some value of m"):
        ks.synthesize(ks.System([x], ["-m*x/J"], parameters={m: (-1, 1), "J": "2*m"}))


def test_a_small_file_cannot_ask_for_endless_work():
    content, names = stored("mass"), [f"p{index}" for index in range(40)]
    content["written"]["parameters"] = {name: ["1", "2"] for name in names}
    assert "divisors" in failures(content, ("written", "rates", 0, f"x/({' + '.join(names)})"))
    states = sp.symbols("x:6")
    with pytest.raises(ks.LimitError, match="too many terms"):
        ks.System(
            states, states, mass_matrix=sp.Matrix(6, 6, lambda i, j: (i + sum(states) + states[j]) ** 4)
        )
