"""A search's record with its warnings, its advice and its provenance."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import metadata

from koopsym.certificate import Verdict
from koopsym.certificate.record import Record, with_route
from koopsym.koopman import Model
from koopsym.options import Design
from koopsym.sos.solvers import licence
from koopsym.synthesis.explain.advice import advice_on
from koopsym.synthesis.explain.costs import cost_advice, cost_warnings
from koopsym.synthesis.explain.obstacles import Failure
from koopsym.synthesis.explain.timing import timing_warnings
from koopsym.synthesis.explain.unmet import unmet_options
from koopsym.synthesis.explain.warnings import warnings_of
from koopsym.synthesis.objective import Objective
from koopsym.synthesis.pose.loop import defaults_taken
from koopsym.synthesis.pose.options import settings_of
from koopsym.synthesis.pose.problem import Problem
from koopsym.systems import System
from koopsym.systems.filtered import plant_in
from koopsym.version import __version__

_LIBRARIES = ("sympy", "numpy", "scipy", "python-flint", "clarabel", "scs", "mosek")


def with_notes(problem: Problem, record: Record, objective: Objective, best: Record) -> Record:
    """The certified `record`, in its loop. `best` was ranked first, before any bounds on a cost were sought."""
    if problem.loop:
        record = replace(record, loop=problem.loop)
    warnings = (
        *cost_warnings(problem, record, objective, best),
        *warnings_of(problem, record),
        *timing_warnings(record),
    )
    advice = (
        *cost_advice(problem, record, objective, best),
        *advice_on(problem, record),
        *unmet_options(problem, record),
        *defaults_taken(problem.loop, problem.design),
    )
    return _with_provenance(replace(record, warnings=warnings, advice=advice), problem.design)


def without_certificate(system: System, problem: Problem, failure: Failure) -> Record:
    """The record of a search that found nothing."""
    advice = (*failure.advice, *defaults_taken(problem.loop, problem.design))
    record = Record(
        system,
        Verdict.NONE,
        reason=failure.reason,
        advice=advice,
        warnings=system.warnings,
        loop=problem.loop,
    )
    return _with_provenance(
        with_route(record, law=problem.source) if problem.source else record, problem.design
    )


def _with_provenance(record: Record, design: Design) -> Record:
    """`record` with the route, settings, seed, versions and data hash that produced it."""
    settings, plant = settings_of(design) | record.provenance.get("settings", {}), plant_in(record.model)
    is_open = "mosek" not in settings.get("solver_used", "mosek") and not settings.get("solver_notes")
    if design.solver == "auto" and is_open and licence.obstacle() is None:
        note = "MOSEK is licensed here, but an open solver found this result; a worker may have no licence."
        settings["solver_notes"] = [note]
    route = {"model": plant.method if isinstance(plant, Model) else "given"} | record.provenance.get(
        "route", {}
    )
    versions = {"koopsym": __version__} | dict(_versions())
    found = {"route": route, "settings": settings, "seed": design.seed, "versions": versions}
    return replace(record, provenance=found | {"data_hash": record.model.data_hash})


def _versions() -> Iterator[tuple[str, str]]:
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            yield name, metadata.version(name)
