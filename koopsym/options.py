"""The design options, each declared once. Only the standard library is imported, so that --help is instant.

A field is a keyword of `synthesize`, a flag of the same name, and a setting in result.json. Its value here
is the checked, exact one; `synthesis/pose/options.py` makes that from what the user gave.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from sympy import Expr, Rational, Symbol

    from koopsym.certificate.sets import Inequalities
    from koopsym.certificate.statement import InputLimit, Interval
    from koopsym.polynomials import Poly

LATEX_PARTS = ("full", "theorem", "model", "controller", "density", "cost", "derivation", "gram", "squares")


class Flag(NamedTuple):
    """How an option is typed. `form` is the kind of its value.

    A switch with a `spelling` of its own turns its option off.
    """

    help: str
    metavar: str | None = None
    form: Literal["text", "whole", "ranges", "switch", "pairs", "names", "texts"] = "text"
    choices: tuple[str, ...] | None = None
    spelling: str | None = None
    in_audit: bool = True


def _option(flag: Flag) -> Any:
    return field(metadata={"flag": flag})


SCOPES = ("auto", "global", "regional")


@dataclass(frozen=True)
class Design:
    """What the user fixed; None leaves the choice to the search."""

    b: Poly | None = _option(Flag("a positive definite polynomial", "EXPR"))
    b_degree: int | None = _option(Flag("of a searched b; 2 gives an ellipsoid", "D", "whole"))
    alpha: Rational | None = _option(Flag("the exponent", "NUMBER"))
    a: Poly = _option(Flag("a positive polynomial (default: 1)", "EXPR"))
    a_degree: int = _option(Flag("solve for an a of this degree", "D", "whole"))
    controller_degree: int | None = _option(
        Flag("the highest degree of c in u = c/a", "D", "whole", in_audit=False)
    )
    scope: str = _option(Flag("of the certificate", choices=SCOPES))
    box: tuple[Interval, ...] = _option(
        Flag("bounds the region, in deviations", "3|1,2|A=pi,B=-2:5", "ranges")
    )
    input_limit: InputLimit | None = _option(Flag("bounds each whole input", "2|0:100|U1=2,U2=0:5", "ranges"))
    saturate: bool = _option(Flag("clip the law to the input limit, and prove that law", form="switch"))
    decay_rate: Rational | None = _option(Flag("prove every closed-loop pole left of -NUMBER", "NUMBER"))
    rate_filter: Rational | None = _option(
        Flag("estimate rates from positions by W s/(s + W), in rad/s", "W")
    )
    sample_time: Rational | None = _option(Flag("of the controller", "SECONDS"))
    loop_delay: Rational | None = _option(Flag("from a sample until its input acts", "SECONDS"))
    cost: Expr | None = _option(Flag("lower and bound its integral, as in x^2 + 10*u^2", "EXPR"))
    schedule: tuple[Symbol, ...] = _option(Flag("interval parameters that the law may hold", "A,B", "names"))
    angles: tuple[Symbol, ...] = _option(Flag("states that lie on a circle", "A,B", "names"))
    avoid: tuple[Inequalities, ...] = _option(
        Flag("a set that no trajectory may enter", "INEQUALITY", "texts")
    )
    keep: Inequalities = _option(Flag("what no trajectory may break", "INEQUALITY", "texts"))
    start: Inequalities = _option(
        Flag("the region must hold the set where all these hold", "INEQUALITY", "texts")
    )
    robust: bool = _option(Flag("ignore the confidence set", form="switch", spelling="--nominal"))
    solver: str = _option(Flag("for the SOS programs", choices=("auto", "mosek", "schur", "clarabel", "scs")))
    solver_options: Mapping[str, Any] | None = _option(
        Flag("passed to the named solver; may be repeated", "NAME=VALUE", "pairs", spelling="--solver-option")
    )
    solver_log: bool = _option(Flag("show the solver's own output", form="switch"))
    tolerance: float | None = _option(Flag("the relative accuracy of the optimum", "NUMBER"))
    slack: float | None = _option(Flag("the share of the optimum given up for short numbers", "NUMBER"))
    seed: int = _option(Flag("for every random choice (default: 0)", "N", "whole"))


FLAGS: dict[str, Flag] = {name: entry.metadata["flag"] for name, entry in Design.__dataclass_fields__.items()}


def spelling(name: str) -> str:
    """The flag of the option `name`."""
    return FLAGS[name].spelling or f"--{name.replace('_', '-')}"
