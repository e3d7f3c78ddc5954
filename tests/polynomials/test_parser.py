import pytest
import sympy as sp

from koopsym import InputError, LimitError
from koopsym.polynomials import format_expression, parse_expression

x, y = sp.symbols("x y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y - x^3 + x^2", y - x**3 + x**2),
        ("-x**2", -(x**2)),
        ("2^3^2", 512),
        ("1/2/4*x", x / 8),
        ("0.1*x + 1e-3", x / 10 + sp.Rational(1, 1000)),
        ("x − 2·y", x - 2 * y),
        ("x^-1", 1 / x),
        ("x^0.5 + y^(-3/2)", sp.sqrt(x) + 1 / sp.sqrt(y) ** 3),
        ("2^x", sp.exp(x * sp.log(2))),
        ("atan(log(x)) + tan(y + pi/2)", sp.atan(sp.log(x)) - sp.cos(y) / sp.sin(y)),
        ("sqrt(2)*x + 3^(1/3)", sp.sqrt(2) * x + sp.cbrt(3)),
        ("sin(x + pi) * exp(y)", -sp.sin(x) * sp.exp(y)),
    ],
)
def test_typed_expressions(text, expected):
    assert parse_expression(text, [x, y]) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends too early"),
        ("2x", r"write products with \*"),
        ("(x + y", "not closed"),
        ("x + z", "unknown name 'z'"),
        ("erf(x)", "unknown function 'erf'"),
        ("abs(x)", "abs is not smooth"),
        ("ln(x)", "ln is written log"),
        ("log(-2)", "not a finite real number"),
        ("tan(pi/2)", "not a finite real number"),
        ("(-2)^x", "no real power"),
        ("nsolve(x)", "nsolve is written as"),
        ("nsolve([z1 - x], [z1], [1], prec=30)[0]", "unknown name 'x'"),
        ("nsolve([z1 - 1], [z1], [1], prec=30)[1]", "an index below"),
        ("sqrt(-1)", "no real power"),
        ("1/(x - x)", "divides by zero"),
        ("x.__class__", "unexpected"),
        ("print(1)", "unknown function"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, [x, y])


@pytest.mark.parametrize(
    "text",
    [
        "9^9^9",
        "(((9 + x)^200)^200)^200",
        "sin(exp(exp(exp(exp(9)))))",
        "(" * 500 + "x" + ")" * 500,
        "((9^200)^200)^200",
        "1" * 10_000,
        "exp(999999*log(9))",
    ],
)
def test_runaway_expressions_are_refused(text):
    with pytest.raises(LimitError):
        parse_expression(text, [x])


@pytest.mark.parametrize(
    "name", ["lambda", "E", "I", "pi", "sin", "beta", "θ", "µ", "angle (rad)", "2", "x+1", "it's \\ \"\n"]
)
def test_any_name_is_read_back_by_us_and_by_sympy(name):
    symbol = sp.Symbol(name)
    expression = symbol**2 / 3 - 2 * x * sp.sin(symbol) + 1
    text = format_expression(expression)
    assert parse_expression(text, [symbol, x]) == expression
    assert sp.sympify(text) == expression


def test_a_name_with_spaces_can_be_typed_as_it_is():
    angle = sp.Symbol("angle (rad)")
    assert parse_expression("2*angle (rad)^2 + x", [angle, x]) == 2 * angle**2 + x
