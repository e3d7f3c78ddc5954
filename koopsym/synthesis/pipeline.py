"""From a system and a design to a record: which scopes and which sets of models are tried, in which order."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from importlib import metadata

import numpy as np

from koopsym.certificate import Verdict
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.koopman import Model
from koopsym.options import Design
from koopsym.polynomials import Poly
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rings import constant_term
from koopsym.sos.solvers import licence
from koopsym.synthesis.approximation import admissible_box, exact_model, require_operating_point
from koopsym.synthesis.choices import settings_of
from koopsym.synthesis.explanation.advice import advice_on
from koopsym.synthesis.explanation.causes import breakdown, explain
from koopsym.synthesis.explanation.obstacles import Failure, global_obstacle, obstacle
from koopsym.synthesis.explanation.warnings import warnings_of
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.solving import SolverBreakdown
from koopsym.synthesis.search.effort import with_less_effort
from koopsym.synthesis.search.equations import on_box, search_equations
from koopsym.synthesis.search.fixed_law import search_robustly
from koopsym.synthesis.search.logged_inputs import region_search
from koopsym.synthesis.search.model_sets import as_box, as_ellipsoids
from koopsym.synthesis.search.offsets import with_offset
from koopsym.synthesis.search.whole_space import search_globally
from koopsym.synthesis.units import DEFAULT_REACH, search_box
from koopsym.systems import System
from koopsym.systems.filtered import plant_in
from koopsym.systems.size import require_within_reach
from koopsym.version import __version__

log = logging.getLogger(__name__)

_WIDE_REACH, _NARROW_REACH = 0.3, 0.05
"""The share of the box that a region must reach for a confidence set to be kept: a wider one, the last."""


def search(
    system: System, design: Design, executor: Executor | None, fixed: tuple[Poly, ...] | None = None
) -> Record:
    """The best verified record for `system`, or the verdict `none`. An audit passes `fixed` weights."""
    problem = posed_problem(system, design, fixed)
    if failure := obstacle(problem):
        return failed(system, failure)
    try:
        # A constant input costs without end, so under a cost it is the last resort.
        plain = replace(problem, offset=None) if design.cost is not None and problem.offset else None
        if plain and not obstacle(plain) and (record := _search_scopes(plain, executor)):
            problem = plain
        else:
            record = _search_scopes(problem, executor)
        if record is None:
            return failed(system, explain(problem, _scopes(problem)))
        if design.cost is not None:
            from koopsym.synthesis.cost.design import with_cost

            record = with_cost(problem, record)
    except SolverBreakdown as error:
        return failed(system, breakdown(str(error)))
    warnings, advice = warnings_of(problem, record), advice_on(problem, record)
    return replace(record, warnings=(*record.warnings, *warnings), advice=(*record.advice, *advice))


def posed_problem(system: System, design: Design, fixed: tuple[Poly, ...] | None = None) -> Problem:
    """The problem with a polynomial model that holds near the equilibrium."""
    require_within_reach(system)
    return with_offset(_near_equilibrium(Problem(system, design, fixed=fixed)))


def failed(system: System, failure: Failure) -> Record:
    """The record of a search that found nothing."""
    return Record(
        system, Verdict.NONE, reason=failure.reason, advice=failure.advice, warnings=system.warnings
    )


def with_provenance(record: Record, design: Design) -> Record:
    """`record` with the route, settings, seed, versions and data hash that produced it."""
    libraries = ("sympy", "numpy", "scipy", "python-flint", "clarabel", "scs", "mosek")
    settings = settings_of(design) | record.provenance.get("settings", {})
    is_open = "mosek" not in settings.get("solver_used", "mosek") and not settings.get("solver_notes")
    if design.solver == "auto" and is_open and licence.obstacle() is None:
        note = "MOSEK is licensed here, but an open solver found this result; a worker may have no licence."
        settings["solver_notes"] = [note]
    plant = plant_in(record.model)
    provenance = {
        "route": {"model": plant.method if isinstance(plant, Model) else "given"}
        | record.provenance.get("route", {}),
        "settings": settings,
        "seed": design.seed,
        "versions": {"koopsym": __version__}
        | {name: found for name in libraries if (found := _version(name))},
        "data_hash": record.model.data_hash,
    }
    return replace(record, provenance=provenance)


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _near_equilibrium(problem: Problem) -> Problem:
    """`problem` with a polynomial model: the real equations, cleared of denominators or approximated."""
    if not (system := problem.model).is_polynomial:
        require_operating_point(system)
        if cleared := exact_model(system):
            problem = replace(problem, model=cleared[0], equations=cleared[1])
        else:
            problem = on_box(problem, admissible_box(system, np.tile([-1e-3, 1e-3], (len(system.states), 1))))
    for state, entry in zip(
        system.states, closed_loop(problem.plant.nominal, problem.base_weights), strict=True
    ):
        if constant_term(entry):
            remedy = (
                "a controller is written in deviations, so drop its constant term or give --equilibrium"
                if any(map(constant_term, problem.base_weights[1:]))
                else "give one with --equilibrium, or use --equilibrium auto"
            )
            raise InputError(
                f"the operating point is not an equilibrium: d/dt {readable_name(state)} is not zero "
                f"there; {remedy}"
            )
    return problem


def _scopes(problem: Problem) -> list[str]:
    """Only known equations, or data that a polynomial explains exactly, are trusted beyond a box."""
    if problem.design.cost is not None:
        return ["regional"]
    if problem.design.scope != "auto":
        return [problem.design.scope]
    return ["global", "regional"] if problem.model.is_exact and not global_obstacle(problem) else ["regional"]


def _search_scopes(nominal: Problem, executor: Executor | None) -> Record | None:
    for problem, smallest in _model_sets(nominal):
        for scope in _scopes(problem):
            # A density that stands alone, as a given α or the whole space calls for, needs a box of models.
            posed = as_box(problem) if scope == "global" or problem.design.alpha else problem
            if posed is None:
                continue
            try:
                if scope == "global":
                    record = search_globally(posed, executor)
                    record = record and with_less_effort(posed, record)
                elif posed.equations:
                    record = search_equations(posed)
                elif posed.fixed and posed.confidence_set:
                    record = search_robustly(posed, search_box(posed, DEFAULT_REACH), smallest)
                else:
                    record = region_search(posed, search_box(posed, DEFAULT_REACH)).run(smallest)
            except LimitError:
                if problem is nominal:
                    raise
                continue
            if record:
                return record
    return None


def _model_sets(nominal: Problem) -> Iterator[tuple[Problem, float]]:
    """The confidence sets, widest first, then the estimate; each with the smallest region worth having."""
    sets = [
        models for models in nominal.model.confidence_sets if models.coefficients and nominal.design.robust
    ]
    for models in sets:
        log.info("seeking a certificate for %d uncertain coefficients", len(models.coefficients))
        is_boxed = nominal.design.alpha or nominal.design.scope == "global"
        problem = replace(nominal, confidence_set=models) if is_boxed else as_ellipsoids(nominal, models)
        yield problem, _NARROW_REACH if models is sets[-1] else _WIDE_REACH
    yield nominal, 0.0
