"""From snapshot pairs to a symbolic model."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.data import Snapshots
from koopsym.data.checks import whole_number
from koopsym.errors import InputError
from koopsym.koopman.diagnostics.prediction import assess, follows_flow, held_out_prediction
from koopsym.koopman.diagnostics.summary import Diagnostics, ErrorBar
from koopsym.koopman.diagnostics.warnings import delay, notes
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Frame, Hold
from koopsym.koopman.equations.streaming import CHUNK
from koopsym.koopman.equations.terms import Degrees, Field, term_name
from koopsym.koopman.equilibrium.choice import Point, Request, settle
from koopsym.koopman.fit.estimate import Estimate, estimate
from koopsym.koopman.fit.excitation import require_excitation, require_size
from koopsym.koopman.fit.lift import Coefficients, lift, matrices
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.model import METHODS, Model
from koopsym.koopman.operators import Edmd, edmd, paper_degree, require_snapshots
from koopsym.koopman.storage import Ranges
from koopsym.koopman.uncertainty.confidence import confidence_sets
from koopsym.polynomials import round_significant, to_rational
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rationals import floor_significant
from koopsym.systems import System

_PAPER_DIGITS = 10


def identify(
    data: Snapshots,
    *,
    degree: int | None = None,
    method: str = "refined",
    equilibrium: Request = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Model:
    """The polynomial model ẋ = F(x) + G(x)u of `data`, in deviations from the operating point.

    Data that cannot determine a model, and an operating point that they contradict, raise `InputError`.

    Args:
        data: the snapshot pairs.
        degree: the degree of F, or for the paper's method of the dictionary. By default it is chosen on
            held-out data, as that of G always is; the paper's method takes 5 where the size allows.
        method: "refined" matches the flow to the pairs and selects terms; "paper" is first-order EDMD.
        equilibrium: None for the origin, "auto" for the equilibrium nearest to the middle of the data, or
            values by name, such as {"angle": 3.14}; those left out are solved for.
        seed: fixes the sample of pairs that the degrees are first tried on.
        executor: factorises the chunks of data, with the same result as without it.
    """
    require_snapshots(data)
    if method not in METHODS:
        raise InputError(f'method must be "refined" or "paper", not {method!r}')
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
    degree = None if degree is None else whole_number(degree, "degree", 1)
    seed, is_paper = whole_number(seed, "seed", 0), method == "paper"
    require_size(data, Degrees(degree or 1, (degree or 1) if is_paper else 0))
    require_excitation(data)

    def fit_about(origin: np.ndarray) -> Estimate:
        return estimate(
            Experiment.whole(data, Frame.about(origin, data), executor), None if is_paper else degree, seed
        )

    # The paper's method has no way to judge an operating point or the noise, so the refined fit does.
    point, refined = settle(data, equilibrium, fit_about)
    if refined.fit is Fit.EXACT and not follows_flow(refined):
        refined = replace(refined, fit=Fit.APPROXIMATE)
    operators = edmd(data, degree or paper_degree(data), about=point, executor=executor) if is_paper else None
    lifted = lift(refined)
    lifted, diagnostics = (
        _paper_fit(refined, operators) if operators else (lifted, _diagnostics(refined, lifted))
    )
    states, is_noisy = [sp.Symbol(name) for name in data.states], refined.fit is Fit.NOISY
    n, ranges = len(states), _ranges(data, point)
    return Model(
        System(states, *matrices(lifted, states, len(data.inputs)), data.inputs, (point[:n], point[n:])),
        method=method,
        fit=Fit.APPROXIMATE if is_paper and not is_noisy else refined.fit,
        data_range=ranges[:n],
        input_range=ranges[n:] if data.inputs and data.continues(slice(CHUNK)).any() else None,
        data_hash=data.digest(),
        diagnostics=diagnostics,
        confidence_sets=confidence_sets(refined, lifted) if is_noisy and not is_paper else (),
        source=operators or data,
    )


def _paper_fit(refined: Estimate, operators: Edmd) -> tuple[Coefficients, Diagnostics]:
    """The field (L C_x)ᵀΨ with every term but the constant of F."""
    data, frame = refined.experiment.data, refined.experiment.frame
    n, m, degree = len(data.states), len(data.inputs), operators.basis.degree
    terms = tuple(monomial + unit for unit in monomials(m, 1) for monomial in operators.basis.exponents)
    values = np.vstack([generator[:, 1 : n + 1] for generator in operators.L])
    offset, values[0] = tuple(values[0].tolist()), 0
    lifted = {
        (int(row), terms[column]): round_significant(values[column, row], _PAPER_DIGITS)
        for column, row in np.argwhere(values)
    }
    field = Field(terms, values / frame.units(terms, n))
    return lifted, replace(
        _diagnostics(refined, lifted),
        hold=Hold.HELD.value,
        window=1,
        degrees=(degree, degree),
        condition=operators.condition,
        offset=offset,
        prediction=assess(field, data, frame, Hold.HELD, [], held_out=False),
        error_bars=(),
        notes=(
            "The paper's generator is first order in the step and keeps every term; it has no error bars.",
        ),
    )


def _ranges(data: Snapshots, point: Point) -> Ranges:
    """The range of each state, then of each input, in deviations and rounded inwards."""
    ends = zip(point, *(map(to_rational, bound.tolist()) for bound in data.bounds), strict=True)
    return tuple((-floor_significant(at - low, 4), floor_significant(high - at, 4)) for at, low, high in ends)


def _diagnostics(found: Estimate, lifted: Coefficients) -> Diagnostics:
    experiment, terms = found.experiment, found.regression.terms
    data, n = experiment.data, len(experiment.data.states)
    units = experiment.frame.units(terms, n)
    linear = [
        [float(lifted.get((row, unit), 0)) for unit in monomials(len(terms[0]), 1, 1)[:n]] for row in range(n)
    ]
    poles = sorted(((float(pole.real), float(pole.imag)) for pole in np.linalg.eigvals(linear)), reverse=True)
    prediction = held_out_prediction(found)
    late, advice = delay(found)
    bars = tuple(
        ErrorBar(
            data.states[row],
            term_name(terms[column], data.states + data.inputs),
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
        window=experiment.window,
        degrees=(found.degrees.drift, found.degrees.gain),
        condition=found.condition,
        ranges=tuple(zip(*(bound[:n].tolist() for bound in data.bounds), strict=True)),
        poles=tuple(poles),
        offset=tuple((found.coefficients[0] * units[0]).tolist()),
        prediction=prediction,
        error_bars=bars,
        notes=notes(found, prediction) + advice,
        rates=data.preparation.rates,
        detected_delay=late,
    )
