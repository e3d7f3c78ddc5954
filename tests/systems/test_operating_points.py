import copy
import math

import numpy as np
import pytest
import scipy.optimize
import sympy as sp

import koopsym as ks
from koopsym.certificate.equations.terms import moving_states
from koopsym.polynomials import format_expression, parse_expression
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable
from koopsym.polynomials.roots import Root
from koopsym.systems.operating_point import about_equilibrium

H = sp.Symbol("h")
BALL = ks.System(["y", "v", "i"], ["v", "9.81 - 0.0025*i^2/(0.05 + y)^2", "-50*i"], [0, 0, 40])
RATE = "7.2e10*exp(-8750/T)*c"
REACTOR = ks.System(["c", "T"], [f"1 - c - {RATE}", f"350 - 3.092*T + 209.2*{RATE}"], [0, 2.092])
TANKS = ks.System(["h1", "h2"], ["-h1^0.7", "h1^0.7 - sqrt(h2)"], [1, 0])
TILTED = ks.System(["t", "w"], ["w", "sin(t) - w/2"], [0, "cos(t)"])
CONVERSION = 1 / (1 + 7.2e10 * math.exp(-25))
DOTTIE = 0.7390851332151607


def point_of(system):
    return np.array([*system.equilibrium.state, *system.equilibrium.input], dtype=float)


@pytest.mark.parametrize(
    ("plant", "given", "start"),
    [
        (BALL, {"y": 0.05}, [0.05, 0, math.sqrt(39.24), 1.25 * math.sqrt(39.24)]),
        (BALL, {"i": 7}, [0.35 / math.sqrt(9.81) - 0.05, 0, 7, 8.75]),
        (REACTOR, {"T": 350}, [CONVERSION, 350]),
        (REACTOR, {"T": 350, "c": "1/(1 + 7.2e10*exp(-25))"}, [CONVERSION, 350]),
        (REACTOR, {"c": 0.5}, [0.5, 8750 / math.log(7.2e10)]),
        (TANKS, {"h2": 2}, [2 ** (1 / 1.4), 2, math.sqrt(2)]),
        (ks.System(["h"], ["-h^0.4567"], [1]), {"h": 12.348}, [12.348, 12.348**0.4567]),
        (ks.System([H], [-1 / H**1.852], [1]), {"h": 0.72}, [0.72, 0.72**-1.852]),
        (ks.System(["p"], ["-sqrt(p - 101325)"], [1]), {"u": 200}, [141325]),
        (TILTED, {"t": 0.5}, [0.5, 0, -math.tan(0.5)]),
        (TILTED, {"t": 0.5, "u": "-tan(0.5)"}, [0.5, 0, -math.tan(0.5)]),
        (ks.System(["x"], ["1 - x - x^2"]), "auto", [(math.sqrt(5) - 1) / 2]),
        (ks.System(["x"], ["0.5 - sin(x)"]), "auto", [math.pi / 6]),
        (ks.System(["x", "y"], ["log(y)", "2 - exp(x)"]), "auto", [math.log(2), 1]),
    ],
)
def test_irrational_operating_points_come_in_closed_form(plant, given, start):
    moved = about_equilibrium(plant, given)
    np.testing.assert_allclose(point_of(moved)[: len(start)], start, rtol=1e-12)
    assert not sp.Tuple(*moved.equilibrium).has(Root)
    assert moving_states(ks.System.from_record(moved.to_record())) == []
    x, u = np.full(len(plant.states), 0.01), np.full(len(plant.inputs), 0.3)
    state, held = np.split(point_of(moved), [len(x)])
    np.testing.assert_allclose(moved.rhs(x, u), plant.rhs(state + x, held + u), rtol=1e-9)


@pytest.mark.parametrize(
    ("plant", "given"),
    [
        (REACTOR, {"u": 300}),
        (ks.System(["x"], ["cos(x) - x"]), "auto"),
        (ks.System(["x"], ["1 - x - x^5"]), "auto"),
        (ks.System(["x", "y", "z"], ["cos(x) - x + y/10", "sin(x) - y - y^3", "y*z"]), "auto"),
        (ks.System(["x", "y"], ["exp(-y) - x*y", "tanh(y)"], [0, "1 + y^2"]), {"x": 2}),
    ],
)
def test_an_operating_point_with_no_closed_form_is_a_true_one_after_a_round_trip(plant, given):
    moved = about_equilibrium(plant, given)
    record = moved.to_record()
    read = ks.System.from_record(record)
    assert read.equilibrium == moved.equilibrium == copy.deepcopy(moved).equilibrium
    assert sp.Tuple(*read.equilibrium).has(Root) and moving_states(read) == []
    state, held = np.split(point_of(read), [len(plant.states)])
    np.testing.assert_allclose(scipy.optimize.fsolve(plant.rhs, state + 1e-3, (held,)), state, atol=1e-6)
    for value, text in zip(read.equilibrium.state, record["equilibrium"]["state"], strict=True):
        low, high = bracket(value, 20)
        assert 0 <= high - low < 1e-15 and float(sp.sympify(text)) == pytest.approx(float(low), rel=1e-13)


def test_a_point_that_can_be_stabilised_is_preferred_to_a_chemostats_washout():
    growth = "s/(0.5 + 2*s)*x"
    plant = ks.System(["x", "s"], [growth, f"-2*{growth}"], ["-x", "4 - s"])
    for given in ({"u": 0.4}, {"s": 1}):
        np.testing.assert_allclose(point_of(about_equilibrium(plant, given)), [1.5, 1, 0.4])
    assert about_equilibrium(plant, {"x": 0, "s": 4, "u": 0.4}).equilibrium.state == (0, 4)
    assert about_equilibrium(ks.System(["x"], ["x - 1"]), "auto").equilibrium.state == (1,)


def test_an_angle_is_solved_for_within_the_first_turn():
    plant = ks.System(["d", "w", "E"], ["w", "0.8 - 1.5*E*sin(d) - w/10", "cos(d) - 2*E"], [0, 0, 1])
    assert 0 < about_equilibrium(plant, {"u": 1.5}).equilibrium.state[0] < 1


def test_a_negative_root_is_bracketed_where_its_sign_could_be_misread():
    (root,) = about_equilibrium(ks.System(["x"], ["-cos(x) - x"]), "auto").equilibrium.state
    assert readable(3 * root**2) == "3*(-0.7390851332…)**2" and readable(H + root) == "h - 0.7390851332…"


def test_a_root_is_shown_as_its_decimal_and_bounded_only_if_it_solves_its_equation():
    moved = about_equilibrium(ks.System(["x"], ["cos(x) - x"]), "auto")
    (root,) = moved.equilibrium.state
    assert str(moved).endswith("x = 0.7390851332…") and float(root) == DOTTIE
    assert bracket(root, 5) == (sp.Rational("0.73908"), sp.Rational("0.73909"))
    wrong = parse_expression(
        format_expression(root).replace("0.7390851332151606416", "0.7390851332151606417")
    )
    with pytest.raises(ks.InputError, match="not shown to solve"):
        bracket(wrong)


@pytest.mark.parametrize(
    "text",
    [
        "nsolve([(z1 - 1)^2], [z1], [1], prec=30)[0]",
        "nsolve([(z1 - 1)^2 + 1e-80], [z1], [1], prec=30)[0]",
        "nsolve([0], [z1], [1], prec=30)[0]",
        "nsolve([z1 - z2, z2 - z1], [z1, z2], [1, 1], prec=30)[0]",
        "nsolve([sqrt(z1 - 1)], [z1], [1], prec=30)[0]",
    ],
)
def test_a_root_that_is_absent_or_not_isolated_has_no_bound(text):
    with pytest.raises(ks.InputError, match="not shown"):
        bracket(parse_expression(text))


@pytest.mark.parametrize(
    ("text", "vanishes"),
    [
        ("sin(1)^2 + cos(1)^2 - 1", True),
        ("(1 + sqrt(2))^2 - 3 - sqrt(8)", True),
        ("1/(1 + exp(1)) + 1/(1 + exp(-1)) - 1", True),
        ("sin(1/(1 + pi) + pi/(1 + pi)) - sin(1)", True),
        ("exp(-900)", False),
        ("sqrt((1 - pi)^2) - (1 - pi)", False),
        ("tanh(400) - 1", False),
    ],
)
def test_only_a_true_zero_is_called_zero(text, vanishes):
    assert is_zero(parse_expression(text)) is vanishes


@pytest.mark.parametrize(
    ("plant", "given", "cause"),
    [
        (REACTOR, {"T": 350, "c": 0.5}, r"d/dt c = 3\.402e-5 there; leave out"),
        (REACTOR, {"T": 0}, "d/dt c is not defined there"),
        (TANKS, {"h2": -1}, "d/dt h2 is not defined there"),
        (BALL, {"y": -0.05}, "d/dt v is not defined there"),
        (ks.System(["x"], ["exp(x)"]), "auto", "no equilibrium was found"),
        (ks.System(["x"], ["2 + sin(x)"]), "auto", "no equilibrium was found"),
    ],
)
def test_a_point_that_is_no_equilibrium_is_refused(plant, given, cause):
    with pytest.raises(ks.InputError, match=cause):
        about_equilibrium(plant, given)
