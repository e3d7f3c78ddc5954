"""The best of many LQR designs, as the start of a descent. One weighting can be thousands of times worse."""

from dataclasses import replace

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.growth import Grower
from koopsym.synthesis.improve.sampled.local_form import LocalForm, probes
from koopsym.synthesis.improve.sampled.region import Region
from koopsym.synthesis.improve.sampled.worst_points import lowest, many


def best_weighting(grower: Grower) -> Region | None:
    """By a random search over the logs of the effort, a factor on the gain, and the states' weights."""
    linear, count, generator = grower.linear, len(grower.box), grower.generator
    best, most, size = None, -np.inf, np.log(linear.sizes).mean() + np.log(settings.FIRST_SIZE)

    def trial(logs: np.ndarray, shift: float) -> tuple[float, Region | None]:
        if not (regulator := linear.regulator(shift, np.exp(logs[0]), np.exp(logs[2:]))):
            return -np.inf, None
        return _judged(grower, grower.start(regulator.P, regulator.gain * np.exp(abs(logs[1]))), size)

    first = [np.r_[np.log(pair), np.zeros(count)] for pair in settings.FIRST_EFFORTS]
    pending = [(logs, shift) for shift in dict.fromkeys([grower.shift, linear.decay]) for logs in first]
    centre = pending[0]
    for _ in range(len(pending) + settings.WEIGHTINGS_PER_STATE * many(count)):
        moves = settings.WEIGHT_STEP * generator.standard_normal(2 + count)
        moves *= generator.random(2 + count) < settings.MOVED_WEIGHTS
        logs, shift = pending.pop(0) if pending else (centre[0] + moves, centre[1])
        worth, region = trial(logs, shift)
        if region and worth > most:
            best, most, centre = region, worth, (logs, shift)
            size = region.log_radius + np.log(settings.TRIED_GROWTH) if region.log_radius > -np.inf else size
    return best


@np.errstate(all="ignore")
def _judged(grower: Grower, region: Region, size: float) -> tuple[float, Region]:
    """The worth of an ellipsoid of about the log-radius `size`, and that at its highest level on a few rays.

    One that the errors outweigh next to the equilibrium is worth less than any other, and more as it nears.
    """
    count, radius = len(grower.box), -np.linalg.slogdet(region.to_z)[1] / len(grower.box)
    region = replace(region, to_z=region.to_z * np.exp(radius - size))
    rays = grower.rays(region, settings.JUDGING_RAYS * count)
    region = region.with_draft(balances=grower.matched_balances(region, rays))
    if not grower.demands.flatness:
        region, margin = _rebalanced(grower, region)
        if margin <= 0:
            return margin - settings.HOPELESS_START, region
    low = lowest(grower.margins(region.draft, rays, settings.ROUGH_SHARES), count, grower.generator)
    margins = grower.margins(region.draft, low.rays(region.to_z), settings.JUDGING_SHARES)
    level = min(*margins.levels(), margins.b.max(), region.sets.safe_level(region.draft, region.to_z))
    if not level > 0:
        return -settings.HOPELESS_START, region
    radius = size + np.log(level) / 2
    return radius, replace(region.scaled(1 / level), log_radius=radius)


def _rebalanced(grower: Grower, region: Region) -> tuple[Region, float]:
    """With balances that suit the weakest directions next to the equilibrium; and the margin there."""
    tried, rays = [], probes(region.to_z)
    for _ in range(settings.REBALANCINGS if len(region.draft.balances) else 1):
        local = LocalForm(grower.demands, region.draft, rays)
        tried.append((region, float(local.margins[0])))
        region = region.with_draft(
            balances=region.draft.balances * local.imbalance() ** settings.REBALANCING_POWER
        )
    return max(tried, key=lambda pair: pair[1])
