"""The entry points that join the packages: synthesize, audit, verify and load_model."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from koopsym import certificate
from koopsym.certificate import Record, Verification
from koopsym.certificate.storage import decode
from koopsym.errors import InputError, require_executor
from koopsym.files import read_json
from koopsym.result import Result, read_model
from koopsym.systems import System


def synthesize(
    model: System,
    *,
    b: Any = None,
    alpha: Any = None,
    a: Any = 1,
    a_degree: int = 0,
    controller_degree: int | None = None,
    scope: str = "auto",
    box: Any = None,
    input_limit: Any = None,
    decay_rate: Any = None,
    equilibrium: Mapping[Any, Any] | str | None = None,
    robust: bool = True,
    solver: str = "auto",
    seed: int = 0,
    executor: Executor | None = None,
) -> Result:
    """Find a stabilising controller with an exactly verified certificate, or say why there is none.

    Args:
        model: an identified `Model`, or a known `System`, which may hold sin, cos, exp and tanh.
        b: the positive definite polynomial in ρ = a/b^α, as sympy or text; searched by default.
        alpha: the exponent α; searched by default.
        a: the numerator of ρ, a positive polynomial.
        a_degree: if above 0, `a` is multiplied by an unknown polynomial of this degree that is 1 at the
            equilibrium, and the controller u = c/a is rational.
        controller_degree: the highest degree of c; chosen from the model by default.
        scope: "global", "regional" or "auto", which tries global first where the model is exact.
        box: half-widths that a region must stay within, besides the data's range: one number, one per
            state, or a mapping by name.
        input_limit: a bound on the size of each input, holding input included: one number, one per input,
            or a mapping by name.
        decay_rate: every pole of the linearised closed loop must lie left of minus this.
        equilibrium: for a known `System`, the operating point: values by name, or "auto".
        robust: if false, certify only the estimate even when the data are noisy.
        solver: "auto", "mosek", "clarabel" or "scs".
        seed: for the search over the region's shape.
        executor: tries candidates in parallel, with the same result.
    """
    from koopsym.koopman import Model
    from koopsym.synthesis.design import checked_design
    from koopsym.synthesis.paper import synthesize_by_paper
    from koopsym.synthesis.search import search, with_provenance

    model = _at_operating_point(model, equilibrium)
    require_executor(executor)
    design = checked_design(
        model,
        b,
        alpha,
        a,
        a_degree,
        controller_degree,
        scope,
        box,
        input_limit,
        decay_rate,
        robust,
        solver,
        seed,
    )
    if isinstance(model, Model) and model.method == "paper":
        record = synthesize_by_paper(model, design, executor)
    else:
        record = search(model, design, executor)
    return Result._of(with_provenance(record, design))


def audit(
    model: System,
    controller: Any,
    *,
    b: Any = None,
    alpha: Any = None,
    a: Any = 1,
    a_degree: int = 0,
    scope: str = "auto",
    box: Any = None,
    input_limit: Any = None,
    decay_rate: Any = None,
    equilibrium: Mapping[Any, Any] | str | None = None,
    robust: bool = True,
    solver: str = "auto",
    seed: int = 0,
    executor: Executor | None = None,
) -> Result:
    """Find a certificate for a given controller, or a point where a given density fails.

    `model`, `b`, `alpha`, `a`, `a_degree`, `scope`, `box`, `input_limit`, `decay_rate`, `equilibrium`,
    `robust`, `solver`, `seed` and `executor` are as in `synthesize`. With both `b` and `alpha` given and no
    global certificate, the result's `counterexample` holds a point where p < 0, if one is found.

    Args:
        controller: a polynomial or rational expression per input, as sympy or text, in deviations from
            the equilibrium. It is never changed.
    """
    from koopsym.synthesis.audit import audit_controller
    from koopsym.synthesis.design import checked_design
    from koopsym.synthesis.search import with_provenance

    model = _at_operating_point(model, equilibrium)
    require_executor(executor)
    design = checked_design(
        model, b, alpha, a, a_degree, None, scope, box, input_limit, decay_rate, robust, solver, seed
    )
    return Result._of(with_provenance(audit_controller(model, controller, design, executor), design))


def verify(result: Record | str | os.PathLike[str]) -> Verification:
    """Check a certificate in exact arithmetic, with no solver. The outcome is true only if it is accepted.

    Args:
        result: a `Result`, or the path of a result.json.
    """
    if isinstance(result, str | os.PathLike):
        result = decode(read_json(result))
    if not isinstance(result, Record):
        raise InputError(f"verify takes a Result or the path of a result.json, not a {type(result).__name__}")
    return certificate.verify(result)


def load_model(path: str | os.PathLike[str]) -> System:
    """The model at `path`: a model.json, a result.json, or known equations in a .toml file."""
    if Path(path).suffix.lower() == ".toml":
        from koopsym.systems.known import read_equations

        return read_equations(path)
    content = read_json(path)
    if isinstance(content.get("equations"), dict):
        return System.from_record({**content, "model": content["equations"]})
    return read_model(content)


def _at_operating_point(model: System, equilibrium: Mapping[Any, Any] | str | None) -> System:
    if not isinstance(model, System):
        raise InputError(f"expected a Model from identify() or a System, not a {type(model).__name__}")
    if equilibrium is None:
        return model
    if model.data_range is not None:
        raise InputError("an identified model already has its operating point; give it when identifying")
    from koopsym.systems.operating_point import about_equilibrium

    return about_equilibrium(model, equilibrium)
