"""A belief can fit the fixes while it is far out, if their drift takes up the gap.

If nothing else gives the place, nothing contradicts it then. So it may hold them to be far off
only for as long as they have agreed with it.
"""

import math
from typing import NamedTuple

from kf_ros.core.arrays import Array
from kf_ros.fusion.hypotheses.creep import Creep
from kf_ros.fusion.status import Status
from kf_ros.sensors.fault import passing_pace
from kf_ros.sensors.measurement import Drift

#: A drift, in stated sigmas of a metre at least: what a sound receiver has, what only reflections
#: make, and twice what a real one has been seen to reach.
USUAL_SIGMAS, FAR_SIGMAS, WILD_SIGMAS = 3.0, 5.0, 150.0
FIRST_CREDIT_S, MOST_CREDIT_S = 5.0, 120.0
LONGEST_INTERVAL_S = 2.0  # an outage counts for neither


class Runoff(NamedTuple):
    """Of one sensor's fixes."""

    t_ns: int
    credit_s: float = FIRST_CREDIT_S
    creep: Creep = Creep()

    def after(
        self, drift: Drift, status: Status, x: Array, speed_mps: float, yaw_index: int | None
    ) -> "Runoff":
        """`yaw_index` is given only while an odometer drives the estimate along that heading."""
        variance = max(status.noise.stated, status.noise.drift, (drift.sigma or 1.0) ** 2, 1.0)
        drift_m, sigma_m = complex(*x[drift.at].tolist()), math.sqrt(variance)
        dt_s = min((status.last_ns - self.t_ns) * 1e-9, LONGEST_INTERVAL_S)
        yaw_rad = None if yaw_index is None else x.item(yaw_index)
        creep = self.creep.after(drift_m, sigma_m, yaw_rad, dt_s)
        dt_s *= passing_pace(speed_mps)
        is_far = creep.off > FAR_SIGMAS and drift.tau_s > 0  # a random walk has no bound
        credit_s = min(self.credit_s + (-dt_s if is_far else dt_s), MOST_CREDIT_S)
        return Runoff(status.last_ns, credit_s, creep)

    def is_too_far(self, is_lone: bool, was_motion: bool) -> bool:
        """`was_motion`: the odometer has since proved blank."""
        is_spent = self.credit_s < 0 or was_motion and self.creep.off > USUAL_SIGMAS
        return self.creep.off > WILD_SIGMAS or is_lone and (is_spent or self.creep.outruns)
