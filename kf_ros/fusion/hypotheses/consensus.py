"""Holds the estimate against the place that most beacons agree on.

A beacon that is wrong from the start is believed like the others. The estimate then settles on a
compromise, which the ranges' calibration and drifts make up for, and never leaves it.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.bank import NEVER
from kf_ros.core.trilateration import BLOCKED_COST, OUTLIER_COST, Trust, Vote, lead, vote
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.update import REFUSED
from kf_ros.models.measurement import View
from kf_ros.models.position import sensor_position
from kf_ros.sensors.measurement import LEAST_BEACONS
from kf_ros.sensors.range import START_HEIGHT_M, Distance

LOOK_NS, FRESH_NS = 500_000_000, 2_000_000_000
LONGEST_REST_NS = 64_000_000_000  # contenders cost time, so those that keep failing come seldom
MOST_VOTERS, MOST_OUTVOTED = 8, 2
#: By how much a majority must beat the estimate, and any other majority.
MARGIN, LEAD = OUTLIER_COST / 2, OUTLIER_COST / 4
#: In margins. The estimate gains one for each look that it stands, so it rides out reflections.
FIRST_CREDIT, MOST_CREDIT = 2.0, 40.0
#: On the scale's sigma. Real radios have been 7% off, which a beacon would else be blamed for.
ROUGHER = 2.0
#: With few beacons a wrong one hardly shows, so a miss of this many sigmas counts as a mistake.
DOUBTFUL_SIGMAS = 2.0
STRAINED_COST = 2 * OUTLIER_COST  # enough for any fit that makes one mistake to contend


class Heard(NamedTuple):
    """A beacon's last two ranges, and by how much the estimate misses the last."""

    then_ns: int
    then_m: float
    t_ns: int
    range_m: float
    miss_m: float
    is_refused: bool = False

    def at(self, t_ns: int) -> float:
        back = min((self.t_ns - t_ns) / max(self.t_ns - self.then_ns, 1), 1.0)
        return self.range_m - (self.range_m - self.then_m) * back


class Doubted(NamedTuple):
    """The beacon that the estimate itself misses most."""

    source: int
    miss_m: float


class Majority(NamedTuple):
    measurement: Distance
    fits: Sequence[Vote]  # the best, and after it any that only the motion can tell from it
    outvoted: Sequence[int]
    margins: float  # by which it beats the estimate
    doubted: Doubted | None


class Consensus(NamedTuple):
    """Of one radio."""

    heard: Mapping[int, Heard] = {}
    due_ns: int = NEVER
    credit: float = FIRST_CREDIT
    outvoted: Sequence[int] = ()  # at the last look
    rest_ns: int = LOOK_NS  # after the next majority

    def hearing(self, outcome: Outcome, x: Array) -> "Consensus":
        measurement, (t_ns, _, source, (range_m,), _), fit = outcome
        fresh = {k: each for k, each in self.heard.items() if t_ns - each.t_ns < FRESH_NS}
        last = fresh.get(source) or Heard(t_ns, range_m, t_ns, range_m, 0.0)
        miss_m = fit.residual.item() + measurement.held_error(x, source).item()
        is_refused = fit.verdict == REFUSED
        fresh[source] = Heard(last.t_ns, last.range_m, t_ns, range_m, miss_m, is_refused)
        return Consensus(fresh, *self[1:])

    def look(
        self, each: Distance, t_ns: int, noise: Noise, leader: View, is_strained: bool
    ) -> tuple["Consensus", Majority | None]:
        """With a majority, if the estimate must give way to it, or let its fits contend.

        `is_strained`: the ranges have never fitted the controls, as in a mirror image.
        """
        majority, contends = self._majority(each, noise, leader, is_strained), each.model.shifts
        outvoted, credit = majority.outvoted if majority else (), min(self.credit + 1, MOST_CREDIT)
        if majority and (contends or outvoted == self.outvoted):  # a chance fit does not last
            credit = self.credit - majority.margins
        if credit > 0:
            rest_ns = LOOK_NS if credit == MOST_CREDIT else self.rest_ns
            return Consensus(self.heard, t_ns + LOOK_NS, credit, outvoted, rest_ns), None
        rest_ns = min(2 * self.rest_ns, LONGEST_REST_NS) if contends else LOOK_NS
        return Consensus({}, t_ns + self.rest_ns, rest_ns=rest_ns), majority

    def _majority(
        self, each: Distance, noise: Noise, view: View, is_strained: bool
    ) -> Majority | None:
        """One that outvotes a beacon. Where all agree on another place, a rival takes them up."""
        sources = sorted(sorted(self.heard, key=lambda k: self.heard[k].range_m)[:MOST_VOTERS])
        heard, contends = [self.heard[k] for k in sources], bool(each.model.shifts)
        has_height = len(view.model.position_indices) > 2
        is_flat = not has_height or contends and len(heard) <= LEAST_BEACONS + 1
        spare = min(len(heard) - LEAST_BEACONS - (not is_flat), MOST_OUTVOTED)
        if len(heard) < (each.landmarks if contends else LEAST_BEACONS + has_height + 1):
            return None
        trust, misses_m = _trust(each, noise), np.array([e.miss_m for e in heard])
        doubted = _doubted(heard, trust) if contends and spare else None
        if contends:
            # With a free height, a shift fits whatever is wrong.
            cost = _cost_among_few(each, trust, heard, None if has_height else doubted, view.x)
            cost += STRAINED_COST * is_strained
        else:
            cost = _cost(each, trust, misses_m, view.x)
        if cost < BLOCKED_COST + MARGIN:
            return None
        common_ns, places_m = min(e.t_ns for e in heard), each.model.beacons_map_m[sources]
        ranges_m = np.array([e.at(common_ns) for e in heard])
        heights_m = [START_HEIGHT_M] * has_height + [sensor_position(view, each.model)[0][2]]
        votes = (vote(places_m, ranges_m, trust, spare, z_m, is_flat) for z_m in heights_m)
        best, *_ = fits = min(votes, key=lambda found: found[0].cost)
        if not contends and best.is_swap and trust.is_out(misses_m[best.is_out]).all():
            # It does without the same two, so it too has only the one mistake to answer for.
            cost = _cost(each, trust, misses_m * ~best.is_out, view.x) + BLOCKED_COST
        outvoted, margins = list(compress(sources, best.is_out)), (cost - best.cost) / MARGIN
        if margins <= 1 or not (contends or outvoted and lead(fits) > LEAD):
            return None
        near = [fit for fit in fits if fit.cost < max(best.cost, BLOCKED_COST) + MARGIN]
        return Majority(each, near if contends else [best], outvoted, margins, doubted)


def _doubted(heard: Sequence[Heard], trust: Trust) -> Doubted | None:
    source = int(np.argmax([abs(each.miss_m) for each in heard]))
    miss_m = heard[source].miss_m
    return Doubted(source, miss_m) if abs(miss_m) > DOUBTFUL_SIGMAS * trust.range_m else None


def _cost(each: Distance, trust: Trust, misses_m: Array, x: Array) -> float:
    shared = [0.0 if index is None else x[index] for index in (each.bias_index, each.scale_index)]
    return float(trust.cost(misses_m, np.array(shared)))


def _cost_among_few(
    each: Distance, trust: Trust, heard: Sequence[Heard], doubted: Doubted | None, x: Array
) -> float:
    """All blocked ranges count as one mistake. So does a shift, or a miss that is taken."""
    misses_m = np.array([e.miss_m for e in heard])
    blocked = np.array([e.is_refused and e.miss_m > 0 for e in heard])
    is_misled = doubted is not None and not heard[doubted.source].is_refused
    mistakes = int(blocked.any()) + int(is_misled or bool(each.model.shifted(x)))
    return _cost(each, trust, misses_m * ~blocked, x) + BLOCKED_COST * mistakes


def _trust(each: Distance, noise: Noise) -> Trust:
    white = max(noise.stated * noise.seen, each.least_variance)
    drift = noise.drift + (each.settings["drift.sigma"] or 0.0) ** 2
    scale = ROUGHER * each.settings["scale.sigma"]
    return Trust(math.sqrt(white + drift), each.settings["bias.sigma"], scale)
