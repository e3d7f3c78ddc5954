"""No claim rests on a sign that sympy guessed, and no check of the equations runs without end."""

import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate.equations import remainders
from koopsym.certificate.equations.terms import moving_states
from koopsym.certificate.wording.summary import model_lines
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import parse_expression, ring_of
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rewriting import derivative, substituted

x = sp.Symbol("x")
TINY = "(log(tanh(40)) + 1e-40)"  # -3.6e-35, which sympy takes for 1e-40
ROOT = "nsolve([z1^2 - 2], [z1], [1.41421356237309504880168873], prec=30)[0]"
BELOW = f"({ROOT} - 1.414213562373095048801688727)"  # √2 is 1.414213562373095048801688724...


@pytest.mark.parametrize(
    "text",
    [
        *(f"-x*sqrt({c}^2)/{c}" for c in (TINY, BELOW)),
        f"-x + 1e34*sqrt({TINY}^2 + x^2/1e80) - 1e34*{TINY}",
        "1e40*x*tanh(log(tanh(40)))",
        "x/log(tanh(40))",
    ],
)
def test_a_constant_whose_sign_sympy_mistakes_is_refused(text):
    with pytest.raises(InputError, match="rounding hides the sign"):
        ks.System(["x"], [text])


@pytest.mark.parametrize("c", ["(log(tanh(40 + x)) + 1e-40)", f"(x + {BELOW})"])
def test_a_sign_that_arises_only_at_rest_is_not_guessed(c):
    # c < 0, so the rate is -2c. Its ball holds zero too, once a wide one that is truly zero is added.
    wide = "1e60*(sin(1 + x)^2 + cos(1 + x)^2 - 1)"
    assert moving_states(ks.System(["x"], [f"sqrt({c}^2) - {c} + {wide}"])) == [x]


def test_a_constant_that_sympy_takes_for_zero_keeps_its_value():
    value = substituted(parse_expression("1e35*sin(log(tanh(40 + x)))", [x]), {x: sp.S.Zero})
    assert float(bracket(value)[0]) == pytest.approx(-2e35 * float(sp.exp(-80)))
    slope = derivative(sp.sin(x * sp.log(sp.tanh(40))), x)
    assert bracket(substituted(slope, {x: sp.S.Zero}) * 10**35)[1] < -3


@pytest.mark.parametrize(
    "text",
    [
        "sqrt((x + 1 - sqrt(2))^2) - sqrt(2) + 1",
        "cos(atan(x + 3/4)) - 4/5",
        "atan(tan(x + 2)) - 2 + pi",
        f"(x + {ROOT})^2 - 2",
        f"sin(x + {BELOW})^2 + cos(x + {BELOW})^2 - 1",
    ],
)
def test_true_zeros_are_still_shown(text):
    assert is_zero(parse_expression(text, [x]), [x])


@pytest.mark.parametrize(
    "text",
    [
        "(2 + x)^(x + 1e20)",
        "sqrt(1 + sin(exp(exp(exp(x + 3))))/2)",
        "sin((((x + 2)^200 + 1)^200 + 1)^200)",
        "tan(1/9 + " * 22 + "x" + ")" * 22,
        "1e-90*" + "tan(1/9 + " * 22 + "x" + ")" * 22 + " + sin(1)^2 + cos(1)^2 - 1",
    ],
)
def test_a_huge_value_at_rest_is_not_worked_out(text):
    assert moving_states(ks.System(["x"], [text])) == [x]


def test_substitution_keeps_the_limits_of_the_parser():
    with pytest.raises(LimitError):
        substituted(parse_expression("(2 + x)^(x + 1e20)", [x]), {x: sp.S.Zero})


def test_a_large_polynomial_leaves_fewer_cells(monkeypatch):
    cells, symbols = [], sp.symbols("x:5")
    monkeypatch.setattr(remainders._Remainder, "cut", lambda self, cell: cells.append(cell))
    poly = ring_of(symbols).from_dict(dict.fromkeys(monomials(5, 15, 0), sp.QQ(1)))
    box = ((-sp.S.One, sp.S.One),) * 5
    assert not remainders.is_near(sp.sin(sum(symbols)), symbols, box, poly, (sp.S.One,), False)
    assert 0 < len(cells) < 2**5


def test_an_operating_point_is_printed_from_its_ball():
    system = ks.System(["x"], ["-x"], equilibrium=(["1e35*log(tanh(40))"], []))
    assert "(about -3.6097)" in model_lines(system)[-1]
