"""The regions worth proving in one box: an ellipsoid, a richer law, then b of rising degree."""

import logging
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from koopsym.certificate.estimates.region import ball_volume
from koopsym.errors import LimitError
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.growth import Grower
from koopsym.synthesis.improve.sampled.region import Region
from koopsym.synthesis.improve.sampled.weightings import best_weighting
from koopsym.synthesis.improve.sampled.worst_points import many
from koopsym.synthesis.pose.models import within_the_log
from koopsym.synthesis.pose.problem import Problem, basis_size
from koopsym.synthesis.pose.settings import USEFUL_RADIUS
from koopsym.synthesis.pose.units import region_box
from koopsym.synthesis.prove.cliques import proof_rows
from koopsym.synthesis.prove.settings import CHEAP_ROWS, MAX_REGIONAL_GRAM

log = logging.getLogger(__name__)


class Regions:
    """Those of `problem` within `box`, a (low, high) row per state; grown from any `earlier` ones."""

    def __init__(
        self, problem: Problem, box: np.ndarray | None = None, earlier: "Regions | None" = None
    ) -> None:
        box = region_box(problem) if box is None else box
        design, count, order = problem.design, len(box), problem.design.b_degree or 2
        if (size := proof_rows(problem, design.controller_degree or 1, design.b_degree)) > MAX_REGIONAL_GRAM:
            raise LimitError(
                f"a regional certificate needs Gram matrices of {size} rows, above the limit of "
                f"{MAX_REGIONAL_GRAM}; lower the degree of the model, the controller, a or b"
            )
        if design.b is None and order > 2 and basis_size(count, order // 2) > settings.MAX_B_MONOMIALS:
            raise LimitError(
                f"a b of degree {order} in {count} states is too large to search; lower b_degree"
            )
        self.problem, self.box, self.half_widths = problem, box, np.abs(box).min(axis=1)
        self._earlier = earlier

    @classmethod
    def with_default_limits(cls, problem: Problem) -> "Regions":
        """Under the user's input limits; with none, under a log's range if that leaves enough."""
        free, limited = cls(problem), (within := within_the_log(problem)) and cls(within)
        if not limited:
            return free
        radius = limited.rough.log_radius - math.log(USEFUL_RADIUS)
        is_useful = radius > np.log(free.half_widths).mean() or radius > free.rough.log_radius
        misses_more = limited.rough.overshoot and limited.rough.score < free.rough.score
        return limited if is_useful and not misses_more else free

    @cached_property
    def grower(self) -> Grower:
        """The descent, with its random numbers."""
        return Grower(self.problem, self.box)

    @cached_property
    def start(self) -> Region | None:
        """In more than a few states: the earlier ellipsoid, or the best of many LQR designs."""
        problem, earlier = self.problem, self._earlier
        has_own_start = problem.design.b is not None or (problem.fixed and problem.plant.errors)
        if has_own_start or not many(len(self.box)):
            return None
        starts = []
        if earlier and earlier.rough.log_radius > -np.inf:
            starts.append(self.grower.carried(earlier.rough, earlier.grower))
        if not (starts and starts[0].log_radius > -np.inf):
            log.info("comparing LQR designs")
            starts += map(self.grower.measured, filter(None, [best_weighting(self.grower)]))
        return max(starts, key=lambda region: region.score, default=None)

    @cached_property
    def rough(self) -> Region:
        """By which boxes are compared: a first descent from the `start`, or else the `ellipsoid`."""
        if not self.start:
            return self.ellipsoid
        rough = self.grower.grown(self.start, settings.BARRIERS[:1])
        return rough if rough.log_radius > -np.inf else self.grower.grown(rough, settings.BARRIERS[1:])

    @cached_property
    def ellipsoid(self) -> Region:
        """The first region: an ellipsoid, or the user's b, with a linear law."""
        if self.start:
            return self._polished(self.rough) if self.rough.log_radius > -np.inf else self.rough
        log.info("shaping the region")
        design, region = self.problem.design, self.grower.ellipsoid()
        if design.b is None and not many(len(self.box)) and (design.saturate or not design.input_limit):
            reach = settings.RESTART_GAIN * math.exp(region.log_radius - np.log(self.half_widths).mean())
            for share in (share for share in settings.RESTART_SHARES if 0 < reach < share):
                restarted = self.grower.restart_on_fixed_domain(region, share)
                if restarted and restarted.score > region.score:
                    return restarted
        return region

    def _polished(self, rough: Region) -> Region:
        """Nonlinear terms may join the plant's blocks, so b may leave them where that is cheap and pays."""
        region = self.grower.grown(rough, settings.BARRIERS[1:])
        if self.grower.joined.all() or self.problem.gram_size(1) > CHEAP_ROWS:
            return region
        dense = self.grower.with_degree(region, 2)
        return dense if self._gains(dense, region, settings.WORTH_A_CURVED_B) else region

    @property
    def extent(self) -> np.ndarray:
        """About how far the ellipsoid reaches in each state."""
        return self.grower.extent(self.rough)

    def worth(self, region: Region) -> tuple[bool, float]:
        """Whether b has the degree that was asked for, and the log-volume less the price of that degree."""
        asked, price = self.problem.design.b_degree, 1.0
        if region.degree > 2 and not asked:
            price = settings.WORTH_A_CURVED_B * settings.WORTH_A_DEGREE ** (region.degree / 2 - 2)
        return region.degree == asked, len(self.box) * region.score - math.log(price)

    def __iter__(self) -> Iterator[Region]:
        design, region = self.problem.design, self.ellipsoid
        if region.log_radius > -np.inf:
            yield region
        if richer := self._with_richer_law():
            yield (region := richer)
        highest = 2 if design.b is not None else design.b_degree or settings.HIGHEST_B_DEGREE
        for order in range(region.degree + 2, highest + 1, 2):
            if region.log_radius == -np.inf or not (design.b_degree or self._may_gain(region, order)):
                return
            log.info("growing the region with a b of degree %d", order)
            fitted = self.grower.fitted(region, order) if region.overshoot else None
            grown = fitted or self.grower.with_degree(region, order)
            has_gained = self._gains(grown, region, settings.WORTH_MORE_TERMS)
            if grown.log_radius > -np.inf:
                yield (region := grown)
            if not (design.b_degree or has_gained):
                return

    def _with_richer_law(self) -> Region | None:
        """With nonlinear terms, if they pay. From a `start` they must do so in a first descent already."""
        design, grower, order = self.problem.design, self.grower, self._law_degree()
        is_asked = design.controller_degree or design.a_degree
        price = settings.WORTH_ASKED_TERMS if is_asked else settings.WORTH_MORE_TERMS
        if self.start and not is_asked:
            richer = grower.with_law(self.rough, order, settings.BARRIERS[:1])
            if not self._gains(richer, self.rough, price):
                return None
            richer = grower.grown(richer, settings.BARRIERS[1:])
        else:
            richer = grower.with_law(self.ellipsoid, order)
        return richer if self._gains(richer, self.ellipsoid, price) else None

    def _gains(self, grown: Region, region: Region, price: float) -> bool:
        """Whether `grown` has `price` times the volume; or comes nearer to starts that `region` misses."""
        if grown.overshoot and grown.overshoot < region.overshoot - settings.WORTH_NEARING:
            return True
        return len(self.box) * (grown.score - region.score) > math.log(price)

    def _may_gain(self, region: Region, order: int) -> bool:
        """Whether a b of this degree is cheap, and the box leaves it room to pay or a start is missed."""
        count, law = len(self.box), max(map(sum, region.draft.law_terms), default=1)
        room = math.log(np.prod(np.diff(self.box)) / ball_volume(count)) - count * region.score
        return (
            (count <= settings.FEW_STATES or region.overshoot > 0)
            and basis_size(count, order // 2) <= settings.CHEAP_B
            and self.problem.gram_size(law, order) <= settings.CHEAP_GRAM
            and self.grower.work < settings.MOST_WORK * (settings.START_WORK if region.overshoot else 1)
            and room > math.log(settings.WORTH_A_CURVED_B)
        )

    def _law_degree(self) -> int:
        design = self.problem.design
        # Each limit of a nonlinear law would take as long a proof as the decrease.
        is_dear = design.input_limit and self.problem.gram_size(1) > CHEAP_ROWS
        if design.controller_degree or design.saturate or self.problem.fixed or is_dear:
            return design.controller_degree or 1 + design.a_degree
        return affordable_law_degree(self.problem) + design.a_degree


def affordable_law_degree(problem: Problem, above: int = 0) -> int:
    """The highest degree, `above` that of a, that does not enlarge the Gram matrices."""
    orders = range(1, settings.HIGHEST_LAW_DEGREE + 1)
    return max((k for k in orders if problem.gram_size(k + above) == problem.gram_size(1)), default=1)
