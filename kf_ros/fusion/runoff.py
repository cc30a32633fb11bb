"""A belief can fit the fixes while it is far out, if their drift takes up the gap.

Nothing contradicts it then. So it may hold them to be far off only for as long as they have agreed.
"""

import math
from typing import NamedTuple

from kf_ros.core.bank import Hypothesis
from kf_ros.sensors.measurement import Measurement

#: A drift, in stated sigmas of a metre at least: what a sound receiver has, what reflections
#: make for a while, and twice what a real one has been seen to reach.
USUAL_SIGMAS, FAR_SIGMAS, WILD_SIGMAS = 3.0, 5.0, 150.0
FIRST_CREDIT_S, MOST_CREDIT_S = 5.0, 120.0
LONGEST_INTERVAL_S = 2.0  # an outage counts for neither


class Runoff(NamedTuple):
    """Of one sensor's fixes."""

    t_ns: int
    sigmas: float = 0.0
    credit_s: float = FIRST_CREDIT_S

    def after(
        self, t_ns: int, measurement: Measurement, h: Hypothesis, stated_variance: float
    ) -> "Runoff":
        drift_m = math.hypot(*h.x[measurement.drift.at].tolist()) if measurement.drift else 0.0
        sigmas = drift_m / math.sqrt(max(stated_variance, 1.0))
        dt_s = min((t_ns - self.t_ns) * 1e-9, LONGEST_INTERVAL_S)
        credit_s = self.credit_s + (dt_s if sigmas < FAR_SIGMAS else -dt_s)
        return Runoff(t_ns, sigmas, min(credit_s, MOST_CREDIT_S))

    def is_too_far(self, was_motion: bool) -> bool:
        """`was_motion`: the odometer has since proved blank."""
        return self.credit_s < 0 or self.sigmas > (USUAL_SIGMAS if was_motion else WILD_SIGMAS)
