"""From a system and a design to a record: which scopes and which sets of models are tried, in which order."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from importlib import metadata

import numpy as np

from koopsym.certificate import Record, Verdict
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.region import extent
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.approximation import approximate
from koopsym.synthesis.cautions import cautions
from koopsym.synthesis.design import Design
from koopsym.synthesis.diagnosis import Failure, explain, global_obstacle, obstacle
from koopsym.synthesis.global_search import search_globally
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.regional_search import SMALLEST_REACH, RegionalSearch
from koopsym.synthesis.units import half_widths
from koopsym.systems import System
from koopsym.version import __version__

log = logging.getLogger(__name__)

MAX_REGIONAL_GRAM = 130
MAX_ROBUST_ENTRIES = 40_000
"""The most Gram entries that the perturbations of a confidence set may add; a larger set is passed over."""

_DEFAULT_REACH = 10
"""With no data and no box, a region may reach this many times each state's natural size."""
_SERIES_REACHES = (4, 2, 1, 1 / 4, 1 / 32)
_SERIES_GRAM = 36


def search(
    system: System, design: Design, executor: Executor | None, fixed: tuple[Poly, ...] | None = None
) -> Record:
    """The best verified record for `system`, or the verdict `none`. An audit passes `fixed` weights."""
    if system.is_polynomial:
        problem = Problem(system, design, fixed=fixed)
    else:
        problem = _approximated(system, design, fixed, np.full(len(system.states), 1e-3))
    _require_equilibrium(problem)
    if failure := obstacle(problem):
        return failed(system, failure)
    record = _search_equations(problem, executor) if problem.equations else _search_models(problem, executor)
    return record or failed(system, explain(problem, _scopes(problem)))


def failed(system: System, failure: Failure) -> Record:
    """The record of a search that found nothing."""
    return Record(system, Verdict.NONE, reason=failure.reason, advice=failure.advice)


def with_provenance(record: Record, design: Design) -> Record:
    """`record` with the settings, seed, versions and data hash that produced it."""
    libraries = ("sympy", "numpy", "scipy", "python-flint", "clarabel", "scs", "mosek")
    provenance = {
        "settings": design.settings() | record.provenance.get("settings", {}),
        "seed": design.seed,
        "versions": {"koopsym": __version__} | {name: _version(name) for name in libraries},
        "data_hash": getattr(record.model, "data_hash", None),
    }
    return replace(record, provenance=provenance)


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _require_equilibrium(problem: Problem) -> None:
    for columns in (problem.plant.nominal, *problem.plant.perturbations):
        for state, entry in zip(
            problem.model.states, closed_loop(columns, problem.base_weights), strict=True
        ):
            if constant_term(entry):
                remedy = (
                    "a controller is written in deviations, so drop its constant term or give --equilibrium"
                    if any(map(constant_term, problem.base_weights[1:]))
                    else "give one with --equilibrium, or use --equilibrium auto"
                )
                raise InputError(
                    f"the operating point is not an equilibrium: d/dt {state} is not zero there; {remedy}"
                )


def _scopes(problem: Problem) -> list[str]:
    """Only a known polynomial, or data that one explains exactly, is trusted beyond a box."""
    if problem.design.scope != "auto":
        return [problem.design.scope]
    trusted = getattr(problem.model, "fit", "exact") == "exact" and not global_obstacle(problem)
    return ["global", "regional"] if trusted else ["regional"]


def _search_models(nominal: Problem, executor: Executor | None) -> Record | None:
    robust_was_tried = False
    for problem, smallest in _model_sets(nominal):
        robust_was_tried |= problem.confidence_set is not None
        for scope in _scopes(problem):
            if scope == "global":
                record = search_globally(problem, executor)
            else:
                record = _search_region(problem, half_widths(problem, _DEFAULT_REACH), smallest, executor)
            if record:
                return replace(record, warnings=tuple(cautions(nominal, record, robust_was_tried)))
    return None


def _model_sets(nominal: Problem) -> Iterator[tuple[Problem, float]]:
    """The confidence sets, widest first, then the estimate; each with the smallest region worth having."""
    boxes = [
        box
        for box in nominal.model.confidence_sets
        if box.coefficients and box.is_box and nominal.design.robust
    ]
    for box in boxes:
        problem = replace(nominal, confidence_set=box)
        if _robust_entries(problem) <= MAX_ROBUST_ENTRIES:
            log.info("seeking a certificate for %d uncertain coefficients", len(box.coefficients))
            yield problem, 0.05 if box is boxes[-1] else 0.3
    yield nominal, SMALLEST_REACH


def _robust_entries(problem: Problem) -> int:
    size = problem.gram_size(problem.design.controller_degree or 1)
    return len(problem.plant.perturbations) * size * (size + 1)


def _search_region(
    problem: Problem, box: np.ndarray, smallest: float, executor: Executor | None
) -> Record | None:
    if (size := problem.gram_size(problem.design.controller_degree or 1)) > MAX_REGIONAL_GRAM:
        raise LimitError(
            f"a regional certificate needs Gram matrices of {size} rows, above the limit of "
            f"{MAX_REGIONAL_GRAM}; lower the degree of the model (--degree), the controller, a or b"
        )
    return RegionalSearch(problem, box, smallest, executor).run()


def _approximated(system: System, design: Design, fixed: tuple[Poly, ...] | None, box: np.ndarray) -> Problem:
    """The equations as a set of polynomial systems on `box`, of the highest degree that stays cheap."""
    for order in (9, 7, 5, 3, 2):
        model, equations = approximate(system, box, order)
        problem = Problem(model, design, equations=equations, fixed=fixed)
        if problem.gram_size(1) <= _SERIES_GRAM:
            break
    return problem


def _search_equations(local: Problem, executor: Executor | None) -> Record | None:
    """A smaller box has a tighter remainder, so shrink it while that lets the region grow."""
    assert local.equations is not None
    system, best, best_size = local.equations.system, None, 0.0
    widest = half_widths(local, _SERIES_REACHES[0])
    for reach in _SERIES_REACHES:
        box = widest * reach / _SERIES_REACHES[0]
        if best_size >= np.prod(box) / 2:
            break
        log.info("approximating the equations on a box of half-widths %s", np.round(box, 3))
        try:
            problem = _approximated(system, local.design, local.fixed, box)
        except InputError:
            continue  # too steep on this box
        record = _search_region(
            problem, box, SMALLEST_REACH if reach == _SERIES_REACHES[-1] else 0.1, executor
        )
        if record and record.density:
            size = float(np.prod(extent(to_poly(record.density.b, ring_of(system.states)), record.level)))
            if size <= best_size:
                break
            best, best_size = record, size
    return best
