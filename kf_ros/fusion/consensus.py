"""Holds the estimate against the place that most beacons agree on.

A beacon that is wrong from the start is believed like the others. The estimate then settles on a
compromise, which the ranges' calibration and drifts make up for, and never leaves it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.core.trilateration import OUTLIER_COST, Trust, Vote, vote
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls import Inputs
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.system import System
from kf_ros.models.position import sensor_position
from kf_ros.sensors.range import START_HEIGHT_M, STRAYED_SIGMAS, Distance

LOOK_NS, FRESH_NS = 500_000_000, 2_000_000_000
MOST_VOTERS, MOST_OUTVOTED = 8, 2
MARGIN = OUTLIER_COST / 2
LEAD = 4.0
#: The estimate holds out for as many looks as it has stood, within these bounds.
LEAST_LOOKS, MOST_LOOKS = 2, 40


class Heard(NamedTuple):
    """A beacon's last two ranges, and by how much the estimate misses the last."""

    stamps_ns: tuple[int, int]
    ranges_m: tuple[float, float]
    miss_m: float

    def at(self, t_ns: int) -> float:
        (then_ns, now_ns), (then_m, now_m) = self.stamps_ns, self.ranges_m
        return now_m - (now_m - then_m) * min((now_ns - t_ns) / max(now_ns - then_ns, 1), 1.0)


class Majority(NamedTuple):
    measurement: Distance
    sources: Sequence[int]
    vote: Vote


class Consensus(NamedTuple):
    """Of one radio."""

    heard: Mapping[int, Heard] = {}
    looked_ns: int = NEVER
    credit: float = LEAST_LOOKS

    def hearing(self, outcome: Outcome, x: Array) -> "Consensus":
        measurement, (t_ns, _, source, (range_m,), _), fit = outcome
        fresh = {k: e for k, e in self.heard.items() if t_ns - e.stamps_ns[1] < FRESH_NS}
        last = fresh.get(source) or Heard((t_ns, t_ns), (range_m, range_m), 0.0)
        miss_m = fit.residual.item() + measurement.held_error(x, source).item()
        fresh[source] = Heard((last.stamps_ns[1], t_ns), (last.ranges_m[1], range_m), miss_m)
        return Consensus(fresh, self.looked_ns, self.credit)

    def look(
        self, system: System, outcome: Outcome, noise: Noise, h: Hypothesis, inputs: Inputs
    ) -> tuple["Consensus", Majority | None]:
        """With a majority, if the estimate must give way to it."""
        each, t_ns = outcome.measurement, outcome.sample.t_ns
        sources = sorted(self.heard, key=lambda k: self.heard[k].ranges_m[1])[:MOST_VOTERS]
        is_flat = len(system.model.position_indices) < 3
        spare = min(len(sources) - (3 if is_flat else 4), MOST_OUTVOTED)
        if spare < 1:
            return self, None
        assert isinstance(each, Distance)
        heard, trust = [self.heard[source] for source in sources], _trust(each, noise)
        calibration = [0.0 if i is None else h.x[i] for i in (each.bias_index, each.scale_index)]
        cost = trust.cost(np.array([e.miss_m for e in heard]), np.array(calibration))
        if cost > OUTLIER_COST + MARGIN:
            common_ns = min(e.stamps_ns[1] for e in heard)
            ranges_m = np.array([e.at(common_ns) for e in heard])
            own_m = sensor_position(system.view(h.x, h.P, inputs), each.model)[0][2]
            places_m = each.model.beacons_map_m[sources]
            heights_m = [own_m] if is_flat else [START_HEIGHT_M, own_m]
            votes = (vote(places_m, ranges_m, trust, spare, z, is_flat) for z in heights_m)
            best = min(votes, key=lambda v: v.cost)
            if 0 < best.is_out.sum() <= spare and best.cost + MARGIN < cost and best.lead > LEAD:
                if (credit := self.credit - (cost - best.cost) / MARGIN) > 0:
                    return Consensus(self.heard, t_ns, credit), None
                return Consensus({}, t_ns), Majority(each, sources, best)
        return Consensus(self.heard, t_ns, min(self.credit + 1, MOST_LOOKS)), None


def _trust(measurement: Distance, noise: Noise) -> Trust:
    """Noise that was learnt at a wrong place is too large."""
    variance = noise.stated * min(noise.seen, 1.0) + noise.drift
    settings = measurement.settings
    return Trust(math.sqrt(variance), settings["bias.sigma"], settings["scale.sigma"])


def joined(system: System, lost: Belief, majority: Majority, inputs: Inputs, keep: bool) -> Belief:
    """Placed where the majority says. The others' misses are their drifts."""
    each, sources, (point_m, covariance, misses_m, is_out, *_) = majority
    where = system.model.position_indices
    F, Q = kalman.replacement(system.layout.size, where, 4 * covariance[: len(where), : len(where)])
    drifts = {
        each.drift.indices[source]: miss_m
        for source, miss_m, is_wrong in zip(sources, misses_m, is_out)
        if each.drift and is_wrong
    }
    Q[list(drifts), list(drifts)] = np.square(list(drifts.values())) / STRAYED_SIGMAS**2

    def placed(h: Hypothesis) -> Hypothesis:
        x, tag_m = h.x.copy(), sensor_position(system.view(h.x, h.P, inputs), each.model)[0]
        x[where] += (point_m - tag_m)[: len(where)]
        x[list(drifts)] = list(drifts.values())
        return h.mapped(x, F, Q, keep)

    return lost.each(placed)._replace(placed=True)
