"""The error that all of a receiver's fixes share, or the part of beacons' errors that looks like a
shift. No innovation shows it, so it is not a state: its variance, in proportion to the drift's, is
added to the output."""

from typing import NamedTuple

import numpy as np

from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.fusion.noise import CLIP
from kf_ros.fusion.status import OTHER_SOLUTION, Status
from kf_ros.sensors.measurement import Measurement

MEMORY_S = 600.0
OF_WANDER = 2.0  # its variance, over the mean square of the drift that was seen
OF_STATED = 0.3  # and over the drift that a message states; the default noise allows for it
HEARD_NS = 1_200_000_000


class SharedOffset(NamedTuple):
    """Of the best sensor heard lately, per horizontal axis."""

    variance: float = 0.0
    part: int = 0
    t_ns: int = NEVER
    since_ns: int = 0
    stated: float = 0.0

    def after(
        self, measurement: Measurement, status: Status, leader: Hypothesis, is_stated: bool
    ) -> "SharedOffset":
        noise, t_ns, variance = status.noise, status.last_ns, 0.0
        if measurement.shares_offset and measurement.drift and noise.drift:
            wander = leader.x[measurement.drift.at]
            seen = float(wander.dot(wander)) / len(wander)
            variance = OF_WANDER * seen + OF_STATED * noise.drift * is_stated
        elif not measurement.is_fix and measurement.drift and noise.drift:
            # The state allows for the usual drift of ranges, but not for more.
            excess = np.square(leader.x[measurement.drift.at]) - noise.drift
            variance = OF_WANDER * float(excess.clip(0.0, CLIP * noise.drift).mean())
        if measurement.part == self.part and OTHER_SOLUTION * noise.stated > self.stated:
            # The position keeps the offset of earlier fixes until newer ones have replaced them.
            known_s = min((t_ns - self.since_ns) * 1e-9, MEMORY_S)
            share = min(2 * (t_ns - self.t_ns) * 1e-9 / (known_s + 1e-9), 1.0)
            most = CLIP * max(self.variance, noise.stated)  # a passing reflection is not shared
            variance = self.variance + share * (min(variance, most) - self.variance)
            return SharedOffset(variance, self.part, t_ns, self.since_ns, noise.stated)
        if variance < self.variance or t_ns - self.t_ns > HEARD_NS:
            return SharedOffset(variance, measurement.part, t_ns, t_ns, noise.stated)
        return self
