import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import sympy as sp

import koopsym as ks
from koopsym.systems import reference
from koopsym.systems.operating_point import about_equilibrium
from koopsym.systems.simulation import flow, simulate

x, y = sp.symbols("x y")


def test_a_system_takes_sympy_text_and_floats_alike():
    typed = ks.System(["x", "y"], ["y", "-0.1*x"], [0, 1])
    built = ks.System([x, y], sp.Matrix([y, -0.1 * x]), np.array([[0], [1.0]]))
    assert typed.F == built.F == sp.Matrix([y, -x / 10])
    assert typed.G == built.G == sp.Matrix([0, 1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([x, y], [y], [0, 1]), "F has 1 rows"),
        (([x, x], [x, x]), "used twice"),
        (([x], [x * y]), "y in .* is not a state"),
        (([x], [sp.Abs(x)]), r"abs is not smooth; x\*tanh"),
        (([x], [sp.sign(x)]), "sign is not smooth; tanh"),
        (([x], [sp.Max(x, 0)]), "max is not smooth"),
        (([x], [sp.Piecewise((x, x > 0), (0, True))]), "piecewise is not smooth"),
        (([x], [sp.cbrt(-8) * x]), "no real power"),
        ((["pi"], [sp.pi * sp.Symbol("pi")]), "both a name and the constant"),
        (([], []), "at least one state"),
        (([x], [float("nan")]), "not a finite"),
    ],
)
def test_a_malformed_system_is_refused(arguments, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.System(*arguments)


def test_the_flow_of_a_linear_system_is_the_matrix_exponential():
    system, starts = ks.System([x, y], [y, -4 * x - y], [0, 1]), np.array([[1.0, 0], [-2, 3]])
    exponential = scipy.linalg.expm(0.7 * np.array([[0, 1, 0], [-4, -1, 1], [0, 0, 0]]))
    expected = np.column_stack([starts, [2, 2]]) @ exponential[:2].T
    np.testing.assert_allclose(flow(system.rhs, starts, [2], 0.7), expected, rtol=1e-10)


def test_simulation_agrees_with_scipy():
    def rates(_, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1] - 3 * s[0], s[0] * s[1] - 8 / 3 * s[2]]

    times = np.linspace(0, 1, 5)
    expected = scipy.integrate.solve_ivp(rates, (0, 1), [1, 2, 3], t_eval=times, rtol=1e-11, atol=1e-11).y
    paths = simulate(reference.lorenz(), lambda s: -3 * s[:, :1], [[1, 2, 3]], times, 1e-10)
    np.testing.assert_allclose(paths[:, 0], expected.T, rtol=1e-7)


def test_an_escaping_start_does_not_spoil_the_others():
    ends = simulate(ks.System([x], [x**2]), None, [[1.0], [-1.0]], [0, 2])[-1, :, 0]
    assert np.isnan(ends[0]) and ends[1] == pytest.approx(-1 / 3, rel=1e-6)


def test_the_free_rigid_body_keeps_its_energy_and_its_momentum_in_space():
    body = reference.rigid_body()
    paths = simulate(body, None, [[0.3, -0.2, 0.4, 0.1, 0.2, -0.1]], [0, 1], 1e-11)[:, 0]
    inertia = np.array([4, 2, 1])
    energy = (paths[:, :3] ** 2 * inertia).sum(axis=1)
    skews = [np.cross(np.eye(3), psi) for psi in paths[:, 3:]]
    rotations = [np.linalg.solve(np.eye(3) - skew, np.eye(3) + skew) for skew in skews]
    momenta = [rotation @ (inertia * state[:3]) for rotation, state in zip(rotations, paths, strict=True)]
    assert energy[0] == pytest.approx(energy[1], rel=1e-9)
    np.testing.assert_allclose(*momenta, atol=1e-8)


def test_the_holding_input_is_solved_for():
    shifted = about_equilibrium(ks.System([x, y], [y, x - x**3], [0, 2]), {"x": 2})
    assert shifted.equilibrium == ((2, 0), (3,))
    assert sp.Matrix([y, -11 * x - 6 * x**2 - x**3]) == shifted.F


def test_an_equilibrium_is_found_when_the_origin_is_not_one():
    assert about_equilibrium(ks.System([x], [3 - 2 * x]), "auto").equilibrium.state == (sp.Rational(3, 2),)


@pytest.mark.parametrize(
    ("F", "point", "state", "held"),
    [
        (["x - x^3/3 - y", "x + 0.7 - 0.8*y"], {"x": 1}, "1, 17/8", "35/24"),
        (["x - x^3/3 - y", "x + 0.7 - 0.8*y"], "auto", "0, 7/8", "7/8"),
        (["-x", "x - y - y^3"], {"x": 2}, "2, 1", "2"),
        (["-x", "sin(x) - y"], {"x": 1}, "1, sin(1)", "1"),
    ],
)
def test_the_states_that_are_left_out_are_solved_for(F, point, state, held):
    assert about_equilibrium(ks.System([x, y], F, [1, 0]), point).equilibrium == (sp.S(state), (sp.S(held),))


def test_a_point_that_no_input_holds_is_refused():
    with pytest.raises(ks.InputError, match="not an equilibrium: d/dt x = 1"):
        about_equilibrium(ks.System([x, y], [y, x], [0, 1]), {"y": 1})


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plant.toml").write_text(text, encoding=encoding)
    return ks.load_model(tmp_path / "plant.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_known_equations_are_split_into_drift_and_gain(tmp_path, encoding):
    text = 'inputs = ["τ"]\n[parameters]\ng = 9.81\nk = "g/2"\n[dynamics]\nx = "y"\ny = "k*sin(x) + cos(x)*τ"'
    system = load(tmp_path, text, encoding)
    assert sp.Matrix([y, sp.Rational(981, 200) * sp.sin(x)]) == system.F
    assert sp.Matrix([0, sp.cos(x)]) == system.G


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('inputs = ["u"]\n[dynamics]\nx = "u^2"', "not affine in u.* Make u a state"),
        ('[dynamics]\nx = "x + u"', "plant.toml, x: .*unknown name 'u'"),
        ('[dynamics]\ninputs = ["u"]\nx = "u"', "must come before"),
        ('input = ["u"]\n[dynamics]\nx = "u"', "unknown key 'input'"),
        ("[dynamics\n", "not valid TOML"),
        ("", "needs a .dynamics. table"),
    ],
)
def test_bad_equations_are_refused_by_cause(tmp_path, text, cause):
    with pytest.raises(ks.InputError, match=cause):
        load(tmp_path, text)


def test_a_system_cannot_be_changed_under_its_certificate():
    system = ks.System(["x"], ["x"], [1])
    with pytest.raises(AttributeError, match="cannot be changed"):
        system.F = 100 * system.F


def test_a_state_named_e_is_told_from_the_constant():
    assert str(ks.System(["E"], ["-exp(1)*E"])) == "d/dt E = -exp(1)*E"
