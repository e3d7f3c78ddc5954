"""The EDMD route: a model whose terms and coefficients are read from the generators L = log(K)/δt.

No finite dictionary is closed under a nonlinear flow, so L has an error that EDMD cannot see. The refined
fit is its yardstick: it says whether the pairs are noisy, and how closely a polynomial can follow them.
"""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopsym.data import Snapshots
from koopsym.errors import InputError
from koopsym.koopman.diagnostics.summary import WARNING, percent
from koopsym.koopman.equations.frame import Batch, Hold
from koopsym.koopman.equations.integral_form import pair_equations, stiffness
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.runs import free_run
from koopsym.koopman.equations.streaming import triangle
from koopsym.koopman.equations.terms import Degrees, Field, evaluate
from koopsym.koopman.fit.degrees import MAX_SEARCHED_TERMS
from koopsym.koopman.fit.estimate import Estimate, truncation_resolution
from koopsym.koopman.fit.lift import lift
from koopsym.koopman.fit.noise_free import ARITHMETIC, FINEST, INTEGRATOR, Fit
from koopsym.koopman.fit.residual import MISSED
from koopsym.koopman.fit.selection import penalties, select
from koopsym.koopman.operators import Edmd, NoLogarithm, affine_weights, logarithmic_edmd
from koopsym.polynomials.printer import readable_name

_HIGHEST_DEGREE = 15
_PAIRS_PER_MONOMIAL = 2  # under each input setting, at least
_SETTINGS_PER_COLUMN = 4  # the paper has one for F and one for each column of G
_JITTER = 1e-3  # of the step
_SAMPLE = 2000  # pairs on which fields are compared
_AS_CLOSE = {Fit.EXACT: 1.25, Fit.NOISY: 1.25, Fit.APPROXIMATE: 3.0}  # times the refined model's miss
_ACCURATE = 1e-5  # relative error of a generator, at which a higher degree is not worth its cost
_GAIN = 0.7  # what two more degrees must leave of the error, at most; an odd field gains nothing from one
_INTEGRATION = 0.01  # |eigenvalue| times the step of the integrator that compares fields
_LONG_STEP = 1.0  # |eigenvalue|·δt
_REFINED = 'method "refined"'


def input_settings(data: Snapshots) -> tuple[np.ndarray, int]:
    """The constant inputs of the paper's experiment, a row each, and the fewest pairs under any one."""

    def refusal(cause: str) -> InputError:
        return InputError(
            'method "edmd" needs the paper\'s experiment: pairs of measured states, one fixed step apart, '
            f"under a few constant inputs. Here {cause}; use {_REFINED}, which takes any log"
        )

    if data.preparation.rates or data.preparation.cutoff:
        raise refusal("states were derived or smoothed")
    if np.ptp(data.steps) > _JITTER * data.step:
        raise refusal(f"the step varies from {data.steps.min():.4g} to {data.steps.max():.4g} s")
    counts: Counter[tuple[float, ...]] = Counter()
    most = _SETTINGS_PER_COLUMN * (len(data.inputs) + 1)
    for rows in data.chunks():
        counts.update(map(tuple, data.u[rows].tolist()))
        if len(counts) > most:
            raise refusal(
                f"the input ({', '.join(map(readable_name, data.inputs))}) takes over {most} values"
            )
    if (fewest := min(counts.values())) < _PAIRS_PER_MONOMIAL * (len(data.states) + 1):
        raise refusal(f"one setting of the inputs has too few pairs ({fewest})")
    return np.array(sorted(counts), dtype=float).reshape(len(counts), -1), fewest


@dataclass(frozen=True, eq=False)
class GeneratorFit:
    """The operators of one dictionary, and the model that is selected from them.

    `error` is that of the generators' own field, and `miss` how far the lifted model's flow misses the pairs.
    Both are relative, in the worst state.
    """

    operators: Edmd
    estimate: Estimate
    error: float
    miss: float
    notes: tuple[str, ...] = ()


def fit_generator(refined: Estimate, settings: np.ndarray, pairs: int, degree: int | None) -> GeneratorFit:
    """The EDMD model on the dictionary of `degree`, or on the lowest that does as well as `refined`.

    `settings` and `pairs` are as `input_settings` gives them.
    """
    if refined.experiment.hold is not Hold.HELD:
        raise InputError(f'method "edmd" needs inputs that are held over a step; these vary. Use {_REFINED}')
    fitter, fits, limit = _Fitter(refined, settings, pairs), list[GeneratorFit](), ""
    for order in _degrees(refined, pairs, degree):
        try:
            fits.append(fitter.fit(order))
        except NoLogarithm as error:
            limit = f"on the dictionary of degree {order}, {error}"
            break
        errors = [fit.error for fit in fits]
        has_stalled = len(fits) > 2 and min(errors[-2:]) > _GAIN * min(errors[:-2])
        if has_stalled or (fits[-1].miss <= fitter.enough and errors[-1] <= max(_ACCURATE, fitter.enough)):
            break
    if not fits:
        raise InputError(
            f"the logarithm of K cannot be trusted: {limit}. Take a shorter step or more varied starts, or "
            f"try {_REFINED}, which needs no logarithm"
        )
    best = min(fits, key=lambda fit: (max(fit.miss, fitter.enough), fit.error))
    return fitter.judged(best, limit, is_given=degree is not None)


def _holding_degree(refined: Estimate) -> int:
    """Of the least dictionary that holds the field. The rate of sin θ is that of θ times cos θ."""
    return max(refined.degrees[:2]) + bool(refined.experiment.frame.angles)


def _degrees(refined: Estimate, pairs: int, given: int | None) -> list[int]:
    """From the lowest that holds the field up to the highest that the pairs determine."""
    count, angles = len(refined.experiment.data.states), refined.experiment.frame.angles
    lowest = given or _holding_degree(refined)
    if (size := Degrees(lowest, 0).size(count, 0, angles)) * _PAIRS_PER_MONOMIAL > pairs:
        raise InputError(
            f"too few samples: EDMD on the {size} monomials up to degree {lowest} needs "
            f"{size * _PAIRS_PER_MONOMIAL} pairs for each setting of the inputs, and one has {pairs}; "
            f"{_REFINED} needs fewer"
        )
    largest = min(MAX_SEARCHED_TERMS, pairs / _PAIRS_PER_MONOMIAL)
    higher = () if given else range(lowest + 1, _HIGHEST_DEGREE + 1)
    return [lowest, *(order for order in higher if Degrees(order, 0).size(count, 0, angles) <= largest)]


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fields are in the frame of `refined`."""

    refined: Estimate
    settings: np.ndarray
    pairs: int

    @cached_property
    def sample(self) -> Batch:
        pairs = Batch.joined(list(self.refined.experiment.scattered(_SAMPLE, 0).batches()))
        return replace(pairs, continues=np.zeros(len(pairs), dtype=bool))

    @cached_property
    def magnitude(self) -> np.ndarray:
        """The typical rate of each state."""
        return _root_mean_square((self.sample.y - self.sample.x) / self.sample.dt) + 1e-150

    @cached_property
    def attainable(self) -> float:
        """The miss of the refined model."""
        return max(self.lifted_miss(self.refined), ARITHMETIC)

    @property
    def enough(self) -> float:
        """A miss that is as good as that."""
        return _AS_CLOSE[self.refined.fit] * self.attainable

    def fit(self, degree: int) -> GeneratorFit:
        logging.getLogger(__name__).info("EDMD on the monomials up to degree %d", degree)
        refined, whole = self.refined, self.refined.experiment
        operators = logarithmic_edmd(whole.data, degree, whole.frame, self.settings, whole.executor)
        dense = operators.field()
        dense = whole.frame.field(dense.terms, dense.coefficients)
        error, points = self.misses(dense), np.vstack([self.sample.x, self.sample.u[0]])
        bias = _root_mean_square(dense.rates(points) - refined.field.rates(points))
        holds_field = degree >= _holding_degree(refined)
        if refined.fit is Fit.NOISY:
            resolution = error / np.sqrt(self.pairs)  # noise averages out over the pairs
        elif refined.fit is Fit.EXACT and holds_field:
            # The rounding of the data is no error of the generator, and would hide how small that is.
            error, resolution = bias, np.maximum(bias, refined.artefact * self.magnitude)
        else:
            resolution = truncation_resolution(error, self.magnitude, (error / self.magnitude).max())
            if holds_field:  # the generator's bias looks like terms, such as a damping, so it counts in full
                resolution = np.maximum(resolution, np.minimum(bias, error))
        estimate = self.selected(operators, dense, np.maximum(resolution, FINEST * self.magnitude))
        return GeneratorFit(
            operators, estimate, float((error / self.magnitude).max()), self.lifted_miss(estimate)
        )

    def selected(self, operators: Edmd, dense: Field, resolution: np.ndarray) -> Estimate:
        """The terms of F and of each column of G that stand out against the `resolution` of each rate."""
        whole, n, angles = self.refined.experiment, len(resolution), dense.angles
        size = len(dense.terms) // len(operators.L)
        exponents = tuple(term[:n] for term in dense.terms[:size])
        points = Batch.joined(list(whole.scattered(max(_SAMPLE, 2 * size), 0).batches())).x
        dictionary, error = (
            triangle(evaluate(exponents, points, angles).T),
            resolution * np.sqrt(points.shape[1]),
        )
        # Each column is a combination of the settings' generators, and so is its error.
        gains = np.linalg.norm(affine_weights(self.settings, whole.frame), axis=1)
        gains[1:] *= whole.frame.scale[n:]
        penalty, parts = penalties(exponents, n * len(gains)), []
        for column, gain in zip(np.split(dense.coefficients, len(gains)), gains, strict=True):
            rates = Regression(exponents, np.hstack([dictionary, dictionary @ column])[None], size, angles)
            kept = np.zeros(column.shape, dtype=bool)
            for row in range(n):
                kept[select(rates, row, gain * error[row], penalty), row] = True
            parts.append((kept, rates.solve(kept), gain * error * rates.kept_sensitivity(kept)))
        kept, coefficients, errors = map(np.vstack, zip(*parts, strict=True))
        used = np.union1d(0, np.flatnonzero(kept.any(axis=1)))
        field = Field(tuple(dense.terms[index] for index in used), coefficients[used], angles)
        return replace(
            self.refined,
            degrees=Degrees(operators.basis.degree, operators.basis.degree),
            regression=self.along(field),
            kept=kept[used],
            coefficients=field.coefficients,
            errors=errors[used],
            condition=operators.condition,
            is_polished=False,
        )

    @np.errstate(all="ignore")
    def along(self, field: Field) -> Regression:
        """The sample's equations in integral form, along the paths of `field`."""
        equations = pair_equations(self.sample, field.terms, field, ARITHMETIC / 100, field.angles)
        return Regression(field.terms, triangle(equations.T)[None], len(self.sample), field.angles)

    @np.errstate(all="ignore")
    def misses(self, field: Field) -> np.ndarray:
        """How far the flow of `field` misses the pairs in each state, as a rate."""
        misses = (free_run(field, self.sample, _INTEGRATION) - self.sample.y) / self.sample.dt
        return np.fmin(_root_mean_square(misses), self.magnitude)

    def lifted_miss(self, estimate: Estimate) -> float:
        """The worst relative miss of `estimate` with its coefficients as rationals."""
        terms, coefficients = estimate.regression.terms, estimate.coefficients.copy()
        units = estimate.experiment.frame.units(terms, coefficients.shape[1])
        for (row, term), value in lift(estimate).items():
            coefficients[terms.index(term), row] = float(value) / units[terms.index(term), row]
        field = Field(terms, coefficients, estimate.regression.angles)
        return float((self.misses(field.sparse()) / self.magnitude).max())

    def judged(self, best: GeneratorFit, limit: str, is_given: bool) -> GeneratorFit:
        """`best` with its notes, and called exact only if it is. `limit` is why the degree stopped."""
        refined, estimate, warnings, notes = self.refined, best.estimate, [], []
        is_whole = best.miss <= INTEGRATOR and lift(estimate).keys() == lift(refined).keys()
        if best.miss > self.enough and is_whole and refined.fit is Fit.EXACT:
            notes.append(
                f"L leaves the last digits of some coefficients open: the model misses the pairs by "
                f"{percent(best.miss)}, and that of {_REFINED} by {percent(self.attainable)}."
            )
        elif best.miss > self.enough:
            estimate = replace(estimate, fit=Fit.NOISY if refined.fit is Fit.NOISY else Fit.APPROXIMATE)
            remedy = "Give another degree" if is_given else "Take a shorter step or a smaller range"
            text = (
                f"the logarithm of K is not accurate here: the model from the dictionary of degree "
                f"{best.operators.basis.degree} misses the pairs by {percent(best.miss)}"
                f"{f', and {limit}' * bool(limit)}. {remedy}, or use {_REFINED}, which misses them by "
                f"{percent(self.attainable)}"
            )
            if best.miss > MISSED and not is_given:
                raise InputError(text)
            warnings.append(f"{text}.")
        step = refined.experiment.data.step
        speed = max(stiffness(self.sample, estimate.field), np.abs(estimate.field.poles).max() * step)
        if speed > _LONG_STEP:
            warnings.append(
                f"The step is long: the fastest mode's rate times the step is about {speed:.2g}. The "
                "logarithm of K cannot tell a mode from one that turns once more in every step. Sample "
                f"faster to be sure; {_REFINED} takes no logarithm, but no method sees between samples."
            )
        if refined.fit is Fit.NOISY:
            warnings.append(
                "NOT ROBUST: the pairs are noisy. That biases EDMD, which gives no confidence set, so a "
                f"controller for this model may fail on the plant. Use {_REFINED}, which gives one."
            )
        return replace(best, estimate=estimate, notes=(*(WARNING + text for text in warnings), *notes))


def _root_mean_square(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(rows**2, axis=1))
