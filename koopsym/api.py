"""The entry points that join the packages: synthesize, audit, verify and load_model."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeAlias

import sympy as sp

from koopsym import certificate
from koopsym.certificate import Verification
from koopsym.certificate.reading import read_written
from koopsym.certificate.record import Record
from koopsym.certificate.storage import decode, filtered_rates
from koopsym.errors import InputError, Interrupted
from koopsym.files import read_json
from koopsym.options import Design
from koopsym.parallel import require_executor
from koopsym.polynomials import Poly
from koopsym.polynomials.circles import circles_of
from koopsym.result import Result, read_model
from koopsym.saving import MODEL_FILES, stored_file
from koopsym.systems import System
from koopsym.systems.fields import optional_field
from koopsym.systems.filtered import plant_in, without_filter
from koopsym.systems.mechanics import in_symbols, is_method
from koopsym.systems.moving_point import as_written, at_operating_point
from koopsym.systems.python_control import SAMPLE_IT, is_control_system
from koopsym.systems.system import system_of
from koopsym.systems.written import Written

Number: TypeAlias = float | str | sp.Rational
Expression: TypeAlias = Number | sp.Expr
Ranges: TypeAlias = Number | Sequence[Any] | Mapping[Any, Any]


def synthesize(
    model: System,
    *,
    b: Expression | None = None,
    b_degree: int | None = None,
    alpha: Number | None = None,
    a: Expression = 1,
    a_degree: int = 0,
    controller_degree: int | None = None,
    scope: str = "auto",
    box: Ranges | None = None,
    input_limit: Ranges | None = None,
    saturate: bool = False,
    decay_rate: Number | None = None,
    rate_filter: Number | None = None,
    sample_time: Number | None = None,
    loop_delay: Number | None = None,
    cost: Expression | tuple[Any, Any] | None = None,
    equilibrium: Mapping[Any, Any] | str | None = None,
    schedule: Sequence[sp.Symbol | str] | None = None,
    angles: Sequence[sp.Symbol | str] | None = None,
    avoid: Sequence[Any] | str | None = None,
    keep: Sequence[Any] | str | None = None,
    start: Sequence[Any] | str | None = None,
    robust: bool = True,
    solver: str = "auto",
    solver_options: Mapping[str, object] | None = None,
    solver_log: bool = False,
    tolerance: Number | None = None,
    slack: Number | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Result:
    """Find a stabilising controller with an exactly verified certificate, or say why there is none.

    Args:
        model: an identified `Model`, or a known `System`, which need not be polynomial.
        b: the positive definite polynomial in ρ = a/b^α, which is also tried as a Lyapunov function; as
            sympy or text. It is searched by default.
        b_degree: the degree of a searched b; 2 gives an ellipsoid. By default a higher one is kept where
            it is cheap and gains a fifth of the volume.
        alpha: the exponent α; searched by default.
        a: the numerator of ρ, a positive polynomial.
        a_degree: if above 0, `a` is multiplied by an unknown polynomial of this degree that is 1 at the
            equilibrium, and the controller u = c/a is rational.
        controller_degree: the highest degree of c; chosen from the model by default.
        scope: "global", "regional" or "auto", which tries global first where the model is exact.
        box: what a region must stay within, in deviations, besides the data's range: one half-width, one
            per state, or a mapping by name to a half-width or a (low, high) pair.
        input_limit: a bound on each input, holding input included: one size, one per input, or a mapping by
            name to a size or a (low, high) pair. For a log it is the logged range, if that leaves a region.
        saturate: clip the law to `input_limit`, and prove the clipped law.
        decay_rate: every pole of the linearised closed loop must lie left of minus this.
        rate_filter: ω in rad/s. The law reads no rate, but its estimate from the position by ωs/(s + ω). The
            estimates join the result's states, after the plant's.
        sample_time: the seconds between samples. The linearised sampled loop is then proved stable.
        loop_delay: the seconds from a sample until its input acts.
        cost: a polynomial in the states plus a positive definite quadratic form in the inputs, in
            deviations. The law lowers its integral over a region, and `result.cost` holds proved bounds.
            With a loop they are for continuous time, with any rate filter. A pair (Q, R) is xᵀQx + uᵀRu.
        equilibrium: for a known `System`, the operating point: values by name, or "auto".
        schedule: interval parameters whose values the controller is told. The law is a closed form in them.
        angles: states that lie on a circle. The law is periodic in them, and almost every start converges.
        avoid: sets that no trajectory may enter, in measured values. Each is a polynomial inequality, as
            text or sympy, or several that are joined by `and`.
        keep: such inequalities, which no trajectory may break.
        start: such inequalities. The region holds the set where all of them hold.
        robust: if false, certify only the estimate even when the data are noisy.
        solver: "auto", "mosek", "schur", "clarabel" or "scs".
        solver_options: settings for the named solver, under its own names.
        solver_log: show the solver's own output.
        tolerance: the relative accuracy of the l1 optimum; below 1e-7 it is refined in multiple precision.
        slack: the share of that optimum given up for short numbers; 0.03 by default.
        seed: for the search over the region's shape.
        executor: tries candidates in parallel, with the same result.
    """
    options = dict(locals())
    return Result._of(_searched(*_posed(model, options), executor))


def audit(
    model: System,
    controller: Expression | Sequence[Expression],
    *,
    b: Expression | None = None,
    b_degree: int | None = None,
    alpha: Number | None = None,
    a: Expression = 1,
    a_degree: int = 0,
    scope: str = "auto",
    box: Ranges | None = None,
    input_limit: Ranges | None = None,
    saturate: bool = False,
    decay_rate: Number | None = None,
    rate_filter: Number | None = None,
    sample_time: Number | None = None,
    loop_delay: Number | None = None,
    cost: Expression | tuple[Any, Any] | None = None,
    equilibrium: Mapping[Any, Any] | str | None = None,
    schedule: Sequence[sp.Symbol | str] | None = None,
    angles: Sequence[sp.Symbol | str] | None = None,
    avoid: Sequence[Any] | str | None = None,
    keep: Sequence[Any] | str | None = None,
    start: Sequence[Any] | str | None = None,
    robust: bool = True,
    solver: str = "auto",
    solver_options: Mapping[str, object] | None = None,
    solver_log: bool = False,
    tolerance: Number | None = None,
    slack: Number | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Result:
    """Find a certificate for a given controller, or a point where a given density fails.

    `model`, `b`, `b_degree`, `alpha`, `a`, `a_degree`, `scope`, `box`, `input_limit`, `saturate`,
    `decay_rate`, `rate_filter`, `sample_time`, `loop_delay`,
    `equilibrium`, `schedule`, `angles`, `avoid`, `keep`, `start`,
    `robust`, `solver`, `solver_options`, `solver_log`, `tolerance`, `slack`,
    `seed` and `executor` are as in `synthesize`. With both `b` and `alpha` given and no global certificate,
    the result's `counterexample` holds a point where p < 0, if one is found.

    Args:
        cost: as in `synthesize`; `result.cost` then bounds this controller's cost, and any controller's.
        controller: an expression per input, as sympy or text, in deviations from
            the equilibrium. It is never changed. With `rate_filter`, a rate in it stands for its estimate.
            A gain matrix K means u = −Kx.
    """
    options = dict(locals())
    from koopsym.explanation.gain_sign import with_sign_advice
    from koopsym.explanation.violation import with_counterexample
    from koopsym.synthesis.pose.given_law import checked_law, fixed_weights, is_rational, periodic_law

    model, design, written = _posed(model, options)
    law = checked_law(in_symbols(controller, model), model, written, design.schedule)
    if design.angles:
        weights = fixed_weights(periodic_law(law, circles_of(model.states, design.angles)), design)
        return Result._of(_searched(model, design, written, executor, weights))
    if not is_rational(law, model):
        if model.data_range is not None:
            raise InputError(
                "a law that is not rational is audited for known equations, and not for a model from data; "
                "for its estimate alone, give System(model.states, model.F, model.G, model.inputs)"
            )
        return Result._of(
            _searched(model, design, written or as_written(plant_in(model)), executor, closing=law)
        )
    record = _searched(model, design, written, executor, fixed_weights(law, design))
    record = with_sign_advice(record, model, controller)
    is_alone = not (written and written.intervals)
    return Result._of(with_counterexample(record, model, law, design) if is_alone else record)


def verify(result: Record | str | os.PathLike[str]) -> Verification:
    """Check a certificate in exact arithmetic, with no solver. The outcome is true only if it is accepted.

    Args:
        result: a `Result`, or the path of a result.json or of its folder.
    """
    if isinstance(result, str | os.PathLike):
        result = decode(read_json(stored_file(result)))
    if not isinstance(result, Record):
        raise InputError(f"verify takes a Result or the path of a result.json, not a {type(result).__name__}")
    return certificate.verify(result)


def load_model(path: str | os.PathLike[str]) -> System:
    """The model at `path`: a model.json, a result.json, their folder, or known equations in a .toml file.

    Of a result with a rate filter it is the plant alone, without the filter's states.
    """
    if Path(path).suffix.lower() == ".toml":
        from koopsym.systems.known import read_equations

        return read_equations(path)
    content = read_json(stored_file(path, MODEL_FILES))
    if isinstance(content.get("equations"), dict):
        whole = System.from_record({**content, "model": content["equations"]})
    else:
        whole = read_model(content)
    plant = without_filter(whole, len(filtered_rates(content, whole)))
    entry = optional_field(content, "written", dict)
    # A family's stored equations may hold its law.
    return system_of(read_written(entry, plant), None if "family" in content else plant) if entry else plant


def _posed(model: System, options: dict[str, Any]) -> tuple[System, Design, Written | None]:
    """The system about its operating point, with any rate filter, and the checked options."""
    from koopsym.synthesis.pose.families import checked_schedule
    from koopsym.synthesis.pose.given_law import with_values
    from koopsym.synthesis.pose.loop import filtered
    from koopsym.synthesis.pose.options import checked_design

    model = _as_system(model)
    options = in_symbols(options, model)
    options["schedule"] = checked_schedule(options["schedule"], model)
    if options["equilibrium"] is not None and model.data_range is not None:
        raise InputError("an identified model already has its operating point; give it when identifying")
    given = at_operating_point(model, options["equilibrium"], options["schedule"])
    model = filtered(given, options["rate_filter"])
    for name in ("a", "b", "cost") if given.parameters else ():
        if isinstance(options[name], str | sp.Expr):
            options[name] = with_values(options[name], model.states + model.inputs, given.written)
    require_executor(options["executor"])
    return model, checked_design(model, options, given.written), given.written


def _searched(
    system: System,
    design: Design,
    written: Written | None,
    executor: Executor | None,
    law: Sequence[Poly] = (),
    closing: sp.ImmutableMatrix | None = None,
) -> Record:
    """The best certificate with its notes, or why there is none. The arguments are those of `pose`."""
    from koopsym.explanation.causes import breakdown, cause
    from koopsym.explanation.notes import interrupted, with_notes, without_certificate
    from koopsym.synthesis.driver import Progress, search
    from koopsym.synthesis.pose.models import pose
    from koopsym.synthesis.prove.solving import SolverBreakdown

    problem, progress = pose(system, design, law, written, closing), Progress()
    try:
        outcome = search(problem, executor, progress)
        return with_notes(outcome) if outcome else without_certificate(problem, cause(problem))
    except SolverBreakdown as error:
        return without_certificate(problem, breakdown(str(error)))
    except KeyboardInterrupt:
        if progress.best and (kept := interrupted(problem, progress.best)).verification:
            raise Interrupted(Result._of(kept)) from None
        raise


def _as_system(model: Any) -> System:
    if isinstance(model, System):
        return model
    if is_control_system(model):
        return System(model)
    remedy = (
        "; pass it to System, with its parameters" if is_method(model) else f"; {SAMPLE_IT}" * callable(model)
    )
    raise InputError(f"expected a Model from identify() or a System, not a {type(model).__name__}{remedy}")
