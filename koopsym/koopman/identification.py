"""From snapshot pairs to a symbolic model."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.data import Snapshots
from koopsym.data.angles import TURN, beyond, is_circle, whole_turns
from koopsym.data.checks import whole_number
from koopsym.errors import InputError
from koopsym.koopman.diagnostics.misses import miss_of
from koopsym.koopman.diagnostics.prediction import assess, follows_flow, prediction_of
from koopsym.koopman.diagnostics.summary import Diagnostics, ErrorBar
from koopsym.koopman.diagnostics.warnings import half_turn, notes, paper_notes
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Frame, Hold
from koopsym.koopman.equations.terms import Degrees, term_name
from koopsym.koopman.equilibrium.choice import Point, Request, settle
from koopsym.koopman.fit.estimate import Estimate, estimate
from koopsym.koopman.fit.excitation import require_excitation, require_size
from koopsym.koopman.fit.generator import GeneratorFit, fit_generator, input_settings
from koopsym.koopman.fit.lift import Coefficients, lift, matrices
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.fit.polish import moved, polished
from koopsym.koopman.model import METHODS, Model
from koopsym.koopman.operators import Edmd, edmd, paper_degree, require_snapshots
from koopsym.koopman.storage import Ranges
from koopsym.koopman.uncertainty.confidence import confidence_sets
from koopsym.polynomials import to_rational
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rounding import floor_significant, round_significant
from koopsym.systems import System

_PAPER_DIGITS = 10
_NEARLY_A_TURN = 0.9  # the share of a turn that a log of an angle spans, at least, if it wraps
_HALF_TURN = sp.Rational("3.1416")  # rounded up, so that the range of a whole circle leaves nothing out


def identify(
    data: Snapshots,
    *,
    degree: int | None = None,
    method: str = "refined",
    equilibrium: Request = None,
    angles: Sequence[sp.Symbol | str] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Model:
    """The polynomial model ẋ = F(x) + G(x)u of `data`, in deviations from the operating point.

    Data that cannot determine a model, and an operating point that they contradict, raise `InputError`.

    Args:
        data: the snapshot pairs.
        degree: the degree of F, or for "edmd" and "paper" of the dictionary. By default it is chosen from
            the data, as that of G always is; "paper" takes 5 where the size allows.
        method: "refined" is a regression in integral form, for any log and for noise. "edmd" takes
            L = log(K)/δt, for clean pairs under a few constant inputs. Both select terms. "paper" takes
            L = (K − I)/δt, and keeps every term.
        equilibrium: None for the origin, "auto" for the equilibrium with most room inside the data, or
            values by name, such as {"angle": 3.14}; those left out are solved for.
        angles: states that lie on a circle, in radians; by default those of `data`. The model is a
            polynomial in their sines and cosines, and `equilibrium` may put them outside the data.
        seed: fixes the sample of pairs that the degrees are first tried on.
        executor: factorises the chunks of data, with the same result as without it.
    """
    require_snapshots(data)
    if method not in METHODS:
        raise InputError(f'method must be "refined", "edmd" or "paper", not {method!r}')
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
    data = data if angles is None else _with_angles(data, angles)
    degree = None if degree is None else whole_number(degree, "degree", 1)
    seed, is_refined = whole_number(seed, "seed", 0), method == "refined"
    require_size(data, Degrees(degree or 1, 0 if is_refined else degree or 1))
    require_excitation(data)
    settings = input_settings(data) if method == "edmd" else None

    def fit_about(origin: np.ndarray, earlier: Estimate | None, is_at_rest: bool) -> Estimate:
        frame, inside = Frame.about(origin, data), _on_arcs(data, origin)
        # The poles at a point that the log never nears say nothing of its runs, so those are fitted inside.
        if (is_outside := bool((inside != origin).any())) and earlier is None:
            earlier = fit_about(inside, None, False)
        if earlier and earlier.is_polished and (same := moved(earlier, frame, is_at_rest)):
            return same
        found = estimate(Experiment.whole(data, frame, executor), degree if is_refined else None, seed)
        return found if is_outside else polished(found, is_at_rest)

    # EDMD has no way to judge an operating point or the noise, so the refined fit does.
    try:
        point, refined = settle(data, equilibrium, fit_about)
    except InputError as error:
        if cause := half_turn(data):  # the fit that refused may itself be wrong
            raise InputError(f"{cause} So this may be the fit's fault: {error}") from error
        raise
    if refined.fit is Fit.EXACT and not follows_flow(refined):
        refined = replace(refined, fit=Fit.APPROXIMATE)
    generator = settings and fit_generator(refined, *settings, degree)
    found, operators = (generator.estimate, generator.operators) if generator else (refined, None)
    lifted = lift(found)
    diagnostics = _diagnostics(found, lifted, generator)
    if method == "paper":
        operators = edmd(data, degree or paper_degree(data), about=point, executor=executor)
        lifted, diagnostics = _paper_fit(refined, diagnostics, operators)
    states, is_noisy = [sp.Symbol(name) for name in data.states], refined.fit is Fit.NOISY
    n, ranges = len(states), _ranges(data, point)
    fields = matrices(lifted, states, len(data.inputs), data.angle_indices)
    return Model(
        System(states, *fields, data.inputs, (point[:n], point[n:])),
        angles=[states[index] for index in data.angle_indices],
        method=method,
        fit=Fit.APPROXIMATE if method == "paper" and not is_noisy else found.fit,
        data_range=ranges[:n],
        input_range=ranges[n:] if data.inputs and refined.experiment.is_log else None,
        data_hash=data.digest(),
        diagnostics=diagnostics,
        confidence_sets=confidence_sets(refined, lifted) if is_noisy and is_refined else (),
        source=operators or data,
    )


def _with_angles(data: Snapshots, angles: Sequence[sp.Symbol | str]) -> Snapshots:
    """`data` with these `angles`, unless it is too late to name them."""
    named, done = data.with_angles(angles), data.preparation
    for index in set(named.angle_indices) - set(data.angle_indices):
        name = readable_name(data.states[index])
        if any(index == rate for _, rate in done.rates):
            raise InputError(f"{name} is a derived rate, so it cannot be among the angles")
        span = np.ptp(done.logged[index]) if done.logged else 0
        if (done.rates or done.cutoff) and _NEARLY_A_TURN < span / TURN < 1 / _NEARLY_A_TURN:
            raise InputError(
                f"{name} may be wrapped, but was smoothed or differentiated as if it were not; "
                "give the angles to load"
            )
    return named


def _on_arcs(data: Snapshots, point: np.ndarray) -> np.ndarray:
    """`point` with the middle of its arc for each angle that lies off it."""
    (low, high), inside = data.bounds, point.copy()
    for k in data.angle_indices:
        if beyond(point[k], low[k], high[k]) > 0:
            inside[k] = (low[k] + high[k]) / 2
    return inside


def _paper_fit(refined: Estimate, better: Diagnostics, operators: Edmd) -> tuple[Coefficients, Diagnostics]:
    """The field (L C_x)ᵀΨ with every term but the constant of F; `better` describes the refined fit."""
    data, frame = refined.experiment.data, refined.experiment.frame
    n, m, degree = len(data.states), len(data.inputs), operators.basis.degree
    dense = operators.field()
    terms, values = dense.terms, dense.coefficients
    offset, values[0] = tuple(values[0].tolist()), 0
    lifted = {
        (int(row), terms[column]): round_significant(values[column, row], _PAPER_DIGITS)
        for column, row in np.argwhere(values)
    }
    field = frame.field(terms, values)
    prediction = assess(replace(refined.experiment, hold=Hold.HELD), field, None)
    return lifted, replace(
        better,
        hold=Hold.HELD.value,
        window=1,
        degrees=(degree, degree),
        condition=operators.condition,
        poles=_poles(lifted, n, m),
        offset=offset,
        prediction=prediction,
        error_bars=(),
        notes=paper_notes(refined, prediction, better),
    )


def _poles(lifted: Coefficients, states: int, inputs: int) -> tuple[tuple[float, float], ...]:
    units = monomials(states + inputs, 1, 1)[:states]
    poles = np.linalg.eigvals(
        [[float(lifted.get((row, unit), 0)) for unit in units] for row in range(states)]
    )
    return tuple(sorted(((float(pole.real), float(pole.imag)) for pole in poles), reverse=True))


def _covered(data: Snapshots) -> np.ndarray:
    """The lows and the highs of the states, then the inputs. Filters overshoot what the rig really did."""
    bounds, m = np.array(data.bounds), len(data.inputs)
    if (logged := np.array(data.preparation.logged).T).size:
        measured = logged.shape[1] - m
        for k in data.angle_indices:
            if is_circle(*logged[:, k]):
                logged[:, k] = bounds[:, k]
            elif is_circle(*bounds[:, k]):
                bounds[:, k] = logged[:, k]
            else:
                logged[:, k] += whole_turns(np.mean(bounds[:, k] - logged[:, k]))
        bounds[:, :measured] = np.clip(bounds[:, :measured], *logged[:, :measured])
        bounds[:, len(data.states) :] = logged[:, measured:]
    return bounds


def _ranges(data: Snapshots, point: Point) -> Ranges:
    """The range of each state, then of each input, in deviations and rounded inwards."""
    covered = _covered(data)
    for k in data.angle_indices:
        covered[:, k] -= whole_turns(covered[:, k].mean() - float(point[k]))
    ends = zip(point, *(map(to_rational, bound.tolist()) for bound in covered), strict=True)
    return tuple(
        (-_HALF_TURN, _HALF_TURN)
        if k in data.angle_indices and is_circle(low, high)
        else (-floor_significant(at - low, 4), floor_significant(high - at, 4))
        for k, (at, low, high) in enumerate(ends)
    )


def _diagnostics(found: Estimate, lifted: Coefficients, generator: GeneratorFit | None) -> Diagnostics:
    experiment, terms = found.experiment, found.regression.terms
    data, n = experiment.data, len(experiment.data.states)
    units = experiment.frame.units(terms, n)
    miss = miss_of(found, seeks_cause=generator is None)
    bars = tuple(
        ErrorBar(
            data.states[row],
            term_name(terms[column], data.states + data.inputs, data.angle_indices),
            float(lifted.get((row, terms[column]), 0)),
            float(found.errors[column, row] * units[column, row]),
        )
        for row, column in np.argwhere(found.kept[1:].T) + (0, 1)
    )
    return Diagnostics(
        states=data.states,
        pairs=len(data),
        step=data.step,
        dropped=data.preparation.dropped,
        cutoff=data.preparation.cutoff,
        input_delay=data.preparation.input_delay,
        hold=experiment.hold.value,
        window=1 if generator else experiment.window,
        degrees=(found.degrees.drift, found.degrees.gain),
        condition=found.condition,
        ranges=tuple(zip(*(bound[:n].tolist() for bound in _covered(data)), strict=True)),
        poles=_poles(lifted, n, len(data.inputs)),
        offset=tuple((found.coefficients[0] * units[0]).tolist()),
        prediction=prediction_of(found),
        error_bars=bars,
        notes=(*(generator.notes if generator else ()), *notes(found, miss)),
        rates=data.preparation.rates,
        detected_delay=miss.delay,
        input_sizes=tuple(np.abs(_covered(data) - experiment.frame.origin).max(axis=0)[n:].tolist()),
    )
