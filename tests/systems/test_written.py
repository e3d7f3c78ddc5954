"""A plant keeps the names and the mass matrix that it was written with."""

import numpy as np
import pytest
import sympy as sp

import koopsym as ks

th, om, u, g = sp.symbols("theta omega u g")


def test_the_inputs_may_stand_in_the_rates_or_the_rates_in_a_mapping():
    explicit = ks.System([th, om], [om, 9.81 * sp.sin(th)], [0, sp.cos(th)])
    rate = 9.81 * sp.sin(th) + sp.cos(th) * u
    for plant in (
        ks.System([th, om], [om, rate], inputs=[u]),
        ks.System({th: om, "omega": rate}, inputs=["u"]),
    ):
        assert (plant.states, plant.F, plant.G) == (explicit.states, explicit.F, explicit.G)


def test_names_stay_in_the_equations_and_numbers_come_on_request():
    mass = sp.Symbol("m", positive=True)
    plant = ks.System([th], [-g * th / mass], parameters={"g": 9.81, "m": (1, 3)})
    assert plant.F[0] == -g * th / mass and plant.parameters == {"g": sp.Rational("9.81"), "m": (1, 3)}
    assert plant.at().rhs([2]) == pytest.approx([-9.81]) and plant.at({"m": 3}).rhs([3]) == pytest.approx(
        [-9.81]
    )
    with pytest.raises(ks.InputError, match="m is an interval"):
        plant.rhs([1])


def test_a_file_with_no_interval_has_numbers_in_F_and_names_in_print(tmp_path):
    (tmp_path / "plant.toml").write_text(
        'inputs = ["u"]\n[parameters]\nk = 0.5\nn = 3\nspring = "k*x^n"\n[dynamics]\nx = "u - spring"'
    )
    plant, x = ks.load_model(tmp_path / "plant.toml"), sp.Symbol("x")
    ks.synthesize(plant, equilibrium={"x": 2}, cost="k*x^2 + u^2", box=1, b_degree=2).save(tmp_path)
    result = ks.Result.load(tmp_path)
    assert plant.F[0] == -(x**3) / 2 and sp.expand(result.system.F[0] + (x + 2) ** 3 / 2 - 4) == 0
    assert all("spring = k*x**n" in str(shown) and "k = 0.5" in str(shown) for shown in (plant, result))


def test_a_mass_matrix_is_solved_for_and_leaves_the_kinematics_alone():
    M = sp.diag(1, sp.Matrix([[3, sp.cos(th)], [sp.cos(th) / 2, 1]]))
    plant = ks.System([th, om, "v"], [om, sp.sin(th), u - om], inputs=[u], mass_matrix=M)
    for point in np.random.default_rng(0).normal(size=(5, 4)):
        solved = np.linalg.solve(
            np.array(M.subs(th, point[0]), dtype=float), [point[1], np.sin(point[0]), point[3] - point[1]]
        )
        np.testing.assert_allclose(plant.rhs(point[:3], point[3:]), solved)
    assert plant.F[0] == om and plant.mass_matrix == M


def test_equations_that_are_already_in_deviations_stay_so():
    plant = ks.System([th], [u - g * th - th**2], inputs=[u], parameters={g: 2}, equilibrium=([1], [5]))
    assert sp.expand(plant.dynamics[0]) == u - g * th - th**2 and plant.equilibrium == ((1,), (5,))


def test_a_float_from_arithmetic_is_kept_and_shown_short():
    plant = ks.System([th], [-g * th], parameters={g: 2.2988999999999997})
    assert plant.parameters["g"] == sp.Rational("2.2988999999999997") and "g = 2.2989 (rounded)" in str(plant)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"g": (2, 1)}}, "interval for g is empty"),
        ({"parameters": {"g": (1, 2, 3)}}, "parameter g: an interval has two ends"),
        ({"parameters": {"g": "h + 1"}}, "parameter g: .*unknown name 'h'"),
        ({"parameters": {"g": 1, "theta": 2}}, "both a parameter and a state"),
        ({"parameters": {"h": 1}}, "g in .* give it a value in parameters="),
        ({"parameters": [("g", 1)]}, "must be a mapping"),
        ({"parameters": {"g": 1, sp.Symbol("h", positive=True): (-1, 1)}}, "contradicts the assumptions"),
        ({"parameters": {"g": 1}, "mass_matrix": [[0]]}, "mass matrix is singular"),
        ({"parameters": {"g": 1}, "mass_matrix": [[1, 2]]}, "must be square"),
        ({"parameters": {"g": 1}, "mass_matrix": [[1 + u]], "inputs": [u]}, "holds an input"),
        ({"parameters": {"g": "u^2"}, "inputs": [u]}, "not affine in u"),
    ],
)
def test_bad_names_and_matrices_are_refused_by_cause(arguments, message):
    with pytest.raises(ks.InputError, match=message):
        ks.System([th], [-g * th], **arguments)


def test_names_that_double_without_end_are_refused_at_once():
    names = {"p0": "sin(theta)"} | {f"p{k}": f"sin(p{k - 1})*cos(p{k - 1})" for k in range(1, 60)}
    with pytest.raises(ks.LimitError, match="when written out"):
        ks.System([th], ["-p59"], parameters=names)
