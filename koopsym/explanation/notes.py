"""A search's record with its warnings, its advice and its provenance."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import metadata

from koopsym.certificate import Verdict
from koopsym.certificate.loop import Loop
from koopsym.certificate.record import Record, with_route
from koopsym.certificate.wording.loop import duration
from koopsym.explanation.advice import advice_on, default_box, default_limit, time_unit
from koopsym.explanation.costs import cost_advice, cost_warnings
from koopsym.explanation.saddles import advice_on_obstacles, beyond_the_data
from koopsym.explanation.timing import timing_warnings
from koopsym.explanation.unmet import unmet_options
from koopsym.explanation.warnings import warnings_of
from koopsym.koopman import Model
from koopsym.options import Design
from koopsym.sos.solvers import licence
from koopsym.synthesis.driver import Outcome
from koopsym.synthesis.pose.obstacles import Failure
from koopsym.synthesis.pose.options import settings_of
from koopsym.synthesis.pose.problem import Problem
from koopsym.systems.filtered import plant_in
from koopsym.version import __version__

_ASKED = ("schedule", "angles", "avoid", "keep", "start")
_LIBRARIES = ("sympy", "numpy", "scipy", "python-flint", "clarabel", "scs", "mosek")


def with_notes(outcome: Outcome) -> Record:
    """The certified record, in its loop."""
    problem, record = outcome.objective.problem, outcome.record
    record = replace(record, loop=problem.loop) if problem.loop else record
    if record.is_sublevel_set:
        warnings = (*cost_warnings(outcome), *warnings_of(problem, record), *timing_warnings(record))
        advice = (
            *cost_advice(outcome),
            *advice_on(problem, record),
            *default_box(outcome),
            *advice_on_obstacles(problem),
        )
    else:
        warnings, advice = (
            (*beyond_the_data(record), *warnings_of(problem, record)),
            (*default_limit(problem, record),),
        )
    advice += tuple(unmet_options(problem, record))
    return _finished(problem, replace(record, warnings=warnings, advice=advice))


def interrupted(problem: Problem, record: Record) -> Record:
    """A record that a search had verified when it was stopped, in its loop."""
    record, cause = replace(record, loop=problem.loop), "the search was interrupted"
    warning = "The search was interrupted. A whole one may give a much larger region, or another law."
    warning += " There are no bounds on the cost, and the law may not lower it." * (
        problem.design.cost is not None
    )
    warnings = (warning, *warnings_of(problem, record), *timing_warnings(record))
    advice = (*time_unit(problem), *default_limit(problem, record), *unmet_options(problem, record, cause))
    return _finished(problem, replace(record, warnings=warnings, advice=advice))


def without_certificate(problem: Problem, failure: Failure) -> Record:
    """The record of a search that found nothing."""
    record = Record(problem.system, Verdict.NONE, warnings=problem.system.warnings, loop=problem.loop)
    asked = {name: getattr(problem.design, name) for name in _ASKED}
    record = replace(record, written=problem.written, reason=failure.reason, advice=failure.advice, **asked)
    return _finished(problem, with_route(record, law=problem.source) if problem.source else record)


def _finished(problem: Problem, record: Record) -> Record:
    """With a loop's defaults, and the route, settings, seed, versions and data hash that produced it."""
    design, plant = problem.design, plant_in(record.model)
    settings = settings_of(design) | record.provenance.get("settings", {})
    is_open = "mosek" not in settings.get("solver_used", "mosek") and not settings.get("solver_notes")
    if design.solver == "auto" and is_open and licence.obstacle() is None:
        note = "MOSEK is licensed here, but an open solver found this result; a worker may have no licence."
        settings["solver_notes"] = [note]
    route = {"model": plant.method if isinstance(plant, Model) else "given"}
    provenance = {
        "route": route | record.provenance.get("route", {}),
        "settings": settings,
        "seed": design.seed,
        "versions": {"koopsym": __version__} | dict(_versions()),
        "data_hash": record.model.data_hash,
    }
    advice = (*record.advice, *_defaults_taken(problem.loop, design)) if problem.loop else record.advice
    return replace(record, advice=advice, provenance=provenance)


def _defaults_taken(loop: Loop, design: Design) -> Iterator[str]:
    """Advice on each number of `loop` that the user did not give."""
    if design.sample_time is None:
        yield f"No sample time was given, so {duration(loop.sample_time)} was taken; see --sample-time."
    if design.loop_delay is None:
        taken = f"the log's input delay of {duration(loop.delay)}" if loop.delay else "none"
        yield f"No loop delay was given, so {taken} was assumed; see --loop-delay."


def _versions() -> Iterator[tuple[str, str]]:
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            yield name, metadata.version(name)
