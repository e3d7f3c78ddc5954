"""Other ellipsoids for a global certificate. A law's effort depends on b far more than on its l1 norm."""

import logging
from dataclasses import replace

import numpy as np
import scipy.linalg

from koopsym.certificate.estimates.feedback import feedback
from koopsym.synthesis.improve import settings
from koopsym.synthesis.objective import Objective, bryson_sizes
from koopsym.synthesis.pose.problem import Candidate
from koopsym.synthesis.prove.ansatz import dense_ansatz
from koopsym.synthesis.prove.joint import JointProgram
from koopsym.synthesis.rounding.digits import short_ellipsoid
from koopsym.synthesis.start.settings import SEARCH_GRAM
from koopsym.synthesis.start.whole_space import controller_degree, smallest_alpha

log = logging.getLogger(__name__)


def frugal_candidates(objective: Objective) -> list[Candidate]:
    """Those with the smallest laws, among LQR's ellipsoids for random weights and some near the best."""
    problem, record, baseline = objective.problem.about(objective.plain), objective.plain, objective.effort
    design, order = problem.design, controller_degree(problem)
    if not (baseline and objective.shortfall(record).cost) or problem.gram_size(order) > SEARCH_GRAM:
        return []
    regulator = baseline.simulator.regulator
    assert record.density is not None and regulator is not None
    (linear, input_sizes), generator = bryson_sizes(problem), np.random.default_rng(design.seed)
    margin = -settings.EFFORT_DECAY_SHARE * float(regulator.poles.real.max())
    alphas = [record.density.alpha, record.density.alpha and (design.alpha or smallest_alpha(problem, 2))]
    B, starts = linear.B * input_sizes / linear.input_sizes, baseline.simulator.starts
    of_lqr = np.sum((baseline.simulator.lqr(starts) / input_sizes) ** 2)
    found: list[tuple[float, Candidate]] = []
    for index in range(settings.DRAWN_SHAPES + settings.NEARBY_SHAPES):
        if index >= settings.DRAWN_SHAPES and found:
            best, change = found[0][1], generator.normal(size=linear.A.shape)
            root, alpha = np.linalg.cholesky(linear.form_of(best.b)), best.alpha
            P = root @ scipy.linalg.expm(settings.SHAPE_NUDGE * (change + change.T)) @ root.T
        else:
            decades = settings.WEIGHT_DECADES
            states, inputs = (10 ** generator.uniform(-decades, decades, size) for size in B.shape)
            weighted = replace(linear, A=linear.A * states[:, None] / states, B=B * states[:, None] * inputs)
            if (regulator := weighted.regulator(linear.decay)) is None:
                continue
            P, alpha = regulator.P * np.outer(states, states), alphas[index % 2]
        log.info("trying another b, for a law of less effort")
        b = short_ellipsoid(P, linear.sizes, problem.plant.ring)
        candidate = Candidate(b, alpha, None, dense_ansatz(problem, order), margin, record.every_start)
        if weights := JointProgram(problem, candidate).propose():
            size = np.sum((feedback(problem.record(candidate, weights))(starts) / input_sizes) ** 2)
            found = sorted([*found, (size, candidate)], key=lambda pair: pair[0])
            if size <= of_lqr:
                break
    return [candidate for _, candidate in found[: settings.PROVED_SHAPES]]
