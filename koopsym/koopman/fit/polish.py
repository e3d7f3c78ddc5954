"""The terms and coefficients of a log's model, judged and polished on free runs.

A regression sees a few steps at a time, over which a slow term is lost among lags and noise. Yet that term
decides where the plant settles.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopsym.koopman.equations.frame import Frame
from koopsym.koopman.equations.runs import cut_into_runs, slow_time
from koopsym.koopman.equations.terms import Field, evaluate
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.fit.shooting import Shooting, Shot

MAX_POLISHED = 120  # coefficients
# Misses, as shares of a state's spread. The many terms of a nonlinear model could follow a disturbance,
# so it is left alone sooner.
_CLOSE, _CLOSE_NONLINEAR, _ROUGHLY_LINEAR = 0.005, 0.03, 0.3
# What a change must leave of some state's error. The log of an unstable plant was made under feedback,
# which biases free runs more than it does a regression.
_CLEARLY, _CLEARLY_NONLINEAR, _CLEARLY_UNSTABLE = 0.93, 0.8, 0.6
_SETTLES = 0.5  # time constants that a run must span to show a pole
_WORTH_CURVES = 0.6  # the same for nonlinear terms in a short log


def polished(estimate: Estimate, is_at_rest: bool) -> Estimate:
    """`estimate`, or one whose free runs follow the log clearly better.

    `is_at_rest` says that the origin was solved for as an equilibrium, so that no constant belongs there.
    """
    if estimate.fit is Fit.EXACT or not estimate.experiment.is_log:
        return estimate
    polisher = _Polisher(estimate, is_at_rest)
    if (estimate.kept | polisher.linear).sum() > MAX_POLISHED or (shot := polisher.best()) is None:
        return estimate
    return _with(estimate, shot.field.coefficients, shot.free | polisher.clean)


def moved(estimate: Estimate, frame: Frame, is_at_rest: bool) -> Estimate | None:
    """The very field of a polished fit in another `frame`, where a new fit might choose other terms.

    None if the data cannot tell its terms apart there.
    """
    old, experiment = estimate.experiment.frame, replace(estimate.experiment, frame=frame)
    terms, n = experiment.terms(estimate.degrees), len(experiment.data.states)
    points = np.random.default_rng(0).uniform(-1, 1, (len(frame.scale), 4 * len(terms)))
    rates = estimate.field.rates(((frame.origin - old.origin + frame.scale * points.T) / old.scale).T)
    coefficients = np.linalg.lstsq(
        evaluate(terms, points, frame.angles).T, rates.T * (old.scale / frame.scale)[:n], rcond=None
    )[0]
    coefficients[0] *= not is_at_rest
    kept = np.abs(coefficients) > 1e-9 * np.abs(coefficients).max(axis=0)
    regression = experiment.regress(
        terms, Field(terms, coefficients * kept, frame.angles), 1e-5, len(estimate.regression.blocks)
    )
    if regression.terms != terms:
        return None
    kept &= np.isin(np.arange(n), experiment.fitted_rows)
    return _with(replace(estimate, experiment=experiment, regression=regression), coefficients, kept)


def _with(estimate: Estimate, coefficients: np.ndarray, kept: np.ndarray) -> Estimate:
    """`estimate` with polished coefficients, whose error bars include their distance from the regression."""
    regression, coefficients = estimate.regression, coefficients * kept
    errors = np.hypot(regression.kept_errors(kept, True), coefficients - regression.solve(kept))
    return replace(estimate, kept=kept, coefficients=coefficients, errors=errors, is_polished=True)


def poor_equations(estimate: Estimate) -> np.ndarray:
    """Whether each state's equation is among the worst fitted. The others are not bent to mend these."""
    regression, experiment = estimate.regression, estimate.experiment
    is_poor = regression.residual > 0.15 * experiment.error(regression) * regression.magnitude
    return is_poor & np.isin(np.arange(len(is_poor)), experiment.fitted_rows)


@dataclass(frozen=True, eq=False)
class _Polisher:
    """Masks have the shape of `estimate.kept`."""

    estimate: Estimate
    is_at_rest: bool

    @cached_property
    def degrees(self) -> np.ndarray:
        return self.estimate.regression.degrees[:, None]

    @cached_property
    def linear(self) -> np.ndarray:
        """Every linear term of the poor equations, and their constants if those belong."""
        return (self.is_at_rest <= self.degrees) & (self.degrees <= 1) & poor_equations(self.estimate)

    @cached_property
    def clean(self) -> np.ndarray:
        """The kept terms of the other equations."""
        return self.estimate.kept & (self.is_at_rest <= self.degrees) & ~poor_equations(self.estimate)

    def regressed(self, kept: np.ndarray) -> Field:
        regression = self.estimate.regression
        coefficients = regression.solve(kept | self.clean) * (self.is_at_rest <= self.degrees)
        return self.estimate.experiment.with_kinematics(regression.field.having(coefficients))

    def best(self) -> Shot | None:
        """The fit that replaces the regression's, if any does."""
        experiment, kept = self.estimate.experiment, self.estimate.kept
        curves = kept & (self.degrees > 1) & poor_equations(self.estimate)
        selected, plain = self.regressed(kept), self.regressed(self.linear)
        shooting = Shooting.of(experiment, plain)
        shooting = replace(shooting, baseline=shooting.shot(plain).errors)
        best, clearly = shooting.fitted(plain, self.linear), _CLEARLY
        # Where a line fits roughly, curves must stand its long runs, however unstable they are themselves.
        if curves.any() and shooting.excess(best).max() > _ROUGHLY_LINEAR:
            shooting = Shooting.of(experiment, selected)
            best = shooting.fitted(plain, self.linear)
        before = shooting.fitted(selected)
        is_curved = curves.any() and self.is_worth_curves(shooting, before, best)
        if shooting.excess(before).max() < (_CLOSE_NONLINEAR if is_curved else _CLOSE):
            return None
        if curves.any():
            start = min(
                self.regressed(kept | self.linear), selected, key=lambda field: shooting.shot(field).size
            )
            curved = shooting.fitted(start, curves | self.linear, 6)
            if self.is_worth_curves(shooting, curved, best):
                best, clearly = curved, _CLEARLY_NONLINEAR
        pruned = _pruned(shooting, best, best.free & ~kept)
        if (settling := self.settling(shooting, best, pruned)) is not None:
            return settling
        if pruned.field.unstable_poles > max(selected.unstable_poles, plain.unstable_poles):
            pruned = shooting.fitted(selected, best.free & (kept | (self.degrees == 0)))
        if selected.unstable_poles and pruned.field.unstable_poles:
            clearly = _CLEARLY_UNSTABLE
        elif curves.any() and not (curves & best.free).any():
            return pruned
        is_better = pruned.size < before.size and (pruned.errors < clearly * before.errors).any()
        return pruned if is_better else None

    def is_worth_curves(self, shooting: Shooting, curved: Shot, straight: Shot) -> bool:
        """Whether nonlinear terms earn their place. Over a few time constants they can mimic a lag."""
        is_close = shooting.excess(curved).max() < _CLOSE
        if is_close or shooting.runs.dt.sum() > 4 * slow_time(straight.field) or len(shooting.first) >= 16:
            # One run near a separatrix can spoil the mean of a good model.
            return bool(is_close or curved.size < 1.5 * straight.size)
        own = cut_into_runs(self.estimate.experiment, curved.field)
        is_unsteady = (~own.continues).sum() > 2 * len(
            shooting.first
        ) or curved.field.unstable_poles > straight.field.unstable_poles
        if is_unsteady and shooting.excess(straight).max() < _ROUGHLY_LINEAR:
            return False
        return bool((curved.errors < _WORTH_CURVES * straight.errors).any())

    def settling(self, shooting: Shooting, full: Shot, pruned: Shot) -> Shot | None:
        """A stable fit in place of one that drifts, if the plant settles once its input is delayed.

        A long lag cancels the slow pole of a model that has no state for it.
        """
        experiment = self.estimate.experiment
        if pruned.field.is_stable or shooting.excess(pruned).max() < _CLOSE_NONLINEAR:
            return None
        late = shooting.best_delay(experiment, full.field, full.free)[1]
        duration = np.add.reduceat(shooting.runs.dt, shooting.first).max()
        if late.field.poles.real.max() * duration > -_SETTLES or late.size > _CLEARLY_NONLINEAR * full.size:
            return None
        if full.field.is_stable and (full.field.poles.real < late.field.poles.real.max() / 4).all():
            return full
        # Take as much of the delayed fit's state matrix as costs little, and refit the rest.
        states, found = np.zeros_like(full.free), None
        states[1 : len(shooting.noise) + 1] = True
        for share in (1, 0.7, 0.5, 0.35, 0.25, 0.15):
            change = share * (late.field.coefficients - full.field.coefficients) * states
            field = full.field.having(full.field.coefficients + change)
            if field.is_stable:
                found = replace(shooting.fitted(field, full.free & ~states), free=full.free)
                if found.size < 1.05 * full.size:
                    break
        return found


def _pruned(shooting: Shooting, shot: Shot, doubtful: np.ndarray) -> Shot:
    """The fit without the `doubtful` terms that the runs do not need, as a true integrator needs no pole."""
    design, values = shooting.linearised(shot, shot.free)[0][:-1, :-1], shot.field.coefficients[shot.free]
    allowed = len(shooting.runs) * (_CLEARLY**-2 - 1) / 2  # each state's squared errors sum to len(runs)

    def refit(used: np.ndarray) -> tuple[float, np.ndarray]:
        solution = np.zeros(len(values))
        solution[used] = np.linalg.lstsq(design[:, used], design @ values, rcond=None)[0]
        return float(np.sum((design @ (solution - values)) ** 2)), solution

    used = np.ones(len(values), dtype=bool)
    strength = np.abs(values) / (np.linalg.norm(np.linalg.pinv(design), axis=1) + 1e-300)
    for index in np.argsort(strength):
        if doubtful[shot.free][index]:
            used[index] = False
            used[index] = refit(used)[0] > allowed
    if used.all():
        return shot
    fewer, coefficients = shot.free.copy(), shot.field.coefficients.copy()
    fewer[shot.free], coefficients[shot.free] = used, refit(used)[1]
    sparser = shooting.fitted(shot.field.having(coefficients), fewer)
    tolerated = np.clip(shooting.baseline, 1.01 * shot.errors, shot.errors / _CLEARLY)
    return sparser if (sparser.errors < tolerated).all() else shot
