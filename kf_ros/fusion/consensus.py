"""Holds the estimate against the place that most beacons agree on.

A beacon that is wrong from the start is believed like the others. The estimate then settles on a
compromise, which the ranges' calibration and drifts make up for, and never leaves it.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.core.trilateration import BLOCKED_COST, OUTLIER_COST, Trust, Vote, vote
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls import Inputs
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.system import System
from kf_ros.models.measurement import View
from kf_ros.models.position import sensor_position
from kf_ros.sensors.range import START_HEIGHT_M, STRAYED_SIGMAS, Distance

LOOK_NS, FRESH_NS = 500_000_000, 2_000_000_000
MOST_VOTERS, MOST_OUTVOTED = 8, 2
#: By how much a majority must beat the estimate, and any other majority.
MARGIN, LEAD = OUTLIER_COST / 2, OUTLIER_COST / 4
#: In margins. The estimate gains one for each look that it stands, so it rides out reflections.
FIRST_CREDIT, MOST_CREDIT = 2.0, 40.0
#: On the scale's sigma. Real radios have been 7% off, which a beacon would else be blamed for.
ROUGHER = 2.0
WIDER = 4.0  # in variance, as the majority's place is of a moment ago


class Heard(NamedTuple):
    """A beacon's last two ranges, and by how much the estimate misses the last."""

    then_ns: int
    then_m: float
    t_ns: int
    range_m: float
    miss_m: float

    def at(self, t_ns: int) -> float:
        back = min((self.t_ns - t_ns) / max(self.t_ns - self.then_ns, 1), 1.0)
        return self.range_m - (self.range_m - self.then_m) * back


class Majority(NamedTuple):
    measurement: Distance
    outvoted: Sequence[int]
    vote: Vote
    margins: float  # by which it beats the estimate


class Consensus(NamedTuple):
    """Of one radio."""

    heard: Mapping[int, Heard] = {}
    looked_ns: int = NEVER
    credit: float = FIRST_CREDIT
    outvoted: Sequence[int] = ()  # at the last look

    def hearing(self, outcome: Outcome, x: Array) -> "Consensus":
        measurement, (t_ns, _, source, (range_m,), _), fit = outcome
        fresh = {k: each for k, each in self.heard.items() if t_ns - each.t_ns < FRESH_NS}
        last = fresh.get(source) or Heard(t_ns, range_m, t_ns, range_m, 0.0)
        miss_m = fit.residual.item() + measurement.held_error(x, source).item()
        fresh[source] = Heard(last.t_ns, last.range_m, t_ns, range_m, miss_m)
        return Consensus(fresh, self.looked_ns, self.credit, self.outvoted)

    def look(
        self, each: Distance, t_ns: int, noise: Noise, leader: View
    ) -> tuple["Consensus", Majority | None]:
        """With a majority, if the estimate must give way to it."""
        majority = self._majority(each, noise, leader)
        outvoted, credit = majority.outvoted if majority else (), min(self.credit + 1, MOST_CREDIT)
        if majority and outvoted == self.outvoted:  # one that fits by chance does not last
            credit = self.credit - majority.margins
        if credit > 0:
            return Consensus(self.heard, t_ns, credit, outvoted), None
        return Consensus({}, t_ns), majority

    def _majority(self, each: Distance, noise: Noise, view: View) -> Majority | None:
        """One that outvotes a beacon. Where all agree on another place, a rival takes them up."""
        sources = sorted(sorted(self.heard, key=lambda k: self.heard[k].range_m)[:MOST_VOTERS])
        heard, is_flat = [self.heard[k] for k in sources], len(view.model.position_indices) < 3
        spare = min(len(heard) - (3 if is_flat else 4), MOST_OUTVOTED)
        if spare < 1:
            return None
        trust, indices = _trust(each, noise), (each.bias_index, each.scale_index)
        shared = np.array([0.0 if index is None else view.x[index] for index in indices])
        misses_m = np.array([e.miss_m for e in heard])
        cost = float(trust.cost(misses_m, shared))
        if cost < BLOCKED_COST + MARGIN:
            return None
        common_ns, places_m = min(e.t_ns for e in heard), each.model.beacons_map_m[sources]
        ranges_m = np.array([e.at(common_ns) for e in heard])
        heights_m = [START_HEIGHT_M] * (not is_flat) + [sensor_position(view, each.model)[0][2]]
        votes = (vote(places_m, ranges_m, trust, spare, z_m, is_flat) for z_m in heights_m)
        best = min(votes, key=lambda found: found.cost)
        if best.is_swap and trust.is_out(misses_m[best.is_out]).all():
            # It does without the same two, so it too has only the one mistake to answer for.
            cost = float(trust.cost(misses_m * ~best.is_out, shared)) + BLOCKED_COST
        outvoted, margins = list(compress(sources, best.is_out)), (cost - best.cost) / MARGIN
        wins = outvoted and best.lead > LEAD and margins > 1
        return Majority(each, outvoted, best, margins) if wins else None


def _trust(each: Distance, noise: Noise) -> Trust:
    white = max(noise.stated * noise.seen, each.least_variance)
    drift = noise.drift + (each.settings["drift.sigma"] or 0.0) ** 2
    scale = ROUGHER * each.settings["scale.sigma"]
    return Trust(math.sqrt(white + drift), each.settings["bias.sigma"], scale)


def joined(system: System, lost: Belief, majority: Majority, inputs: Inputs, keep: bool) -> Belief:
    """Placed where the majority says. The misses of the others become their drifts."""
    each, outvoted, found, _ = majority
    where = system.model.position_indices
    own = slice(len(where))
    F, Q = kalman.replacement(system.layout.size, where, WIDER * found.covariance[own, own])
    drifts, misses_m = [], np.zeros(0)
    if each.drift:
        drifts = [each.drift.indices[source] for source in outvoted]
        misses_m = found.misses_m[found.is_out]
    Q[drifts, drifts] = (misses_m / STRAYED_SIGMAS) ** 2

    def placed(h: Hypothesis) -> Hypothesis:
        x, tag_m = h.x.copy(), sensor_position(system.view(h.x, h.P, inputs), each.model)[0]
        x[where] += (found.point_m - tag_m)[own]
        x[drifts] = misses_m
        return h.mapped(x, F, Q, keep)

    return lost.each(placed)._replace(placed=True)
