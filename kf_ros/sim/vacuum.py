"""A vacuum robot that knows its velocity and its distance to the dock, but not where it starts."""

import math
from collections.abc import Iterator

from kf_ros.readings import Reading
from kf_ros.schema import Parameter
from kf_ros.sim.scenario import TRUTH_HZ, Scenario, truth_reading

RANGE_SIGMA_M = 0.3


class Vacuum(Scenario):
    name = "vacuum"
    options = {
        "dock": Parameter("flag", False, "", "Obey cmd_vel: clean slowly, then drive home."),
        "control_rate": Parameter("positive", 1000.0, "Hz", "Noise follows, to keep its density."),
    }
    demo_s = 50.0
    command_mps = (0.0, 0.0)  # with `dock`, set this between events to steer

    def events(self, duration_s: float) -> Iterator[Reading]:
        rng, rate_hz, steered = self.rng, round(self.option["control_rate"]), self.option["dock"]
        distance_m, bearing_rad = rng.uniform(3, 15), rng.uniform(0, math.tau)
        x_m, y_m = distance_m * math.cos(bearing_rad), distance_m * math.sin(bearing_rad)
        sigma_mps, truth_every = 0.1 * math.sqrt(rate_hz / 1000), max(rate_hz // TRUTH_HZ, 1)
        stated = Reading.twist(0, "", 0.0, speed_sigma=sigma_mps, turn_sigma=1e3).covariance
        for k in range(round(duration_s * rate_hz) + 1):
            if not k % rate_hz:
                noise = rng.normal(0.0, sigma_mps, (rate_hz, 2)).tolist()
            t_ns, t_s = k * 10**9 // rate_hz, k / rate_hz
            vx, vy = self.command_mps if steered else (5 * math.sin(t_s), 10 * math.cos(t_s))
            ex, ey = noise[k % rate_hz]
            yield Reading(t_ns, "wheels", (vx + ex, vy + ey, None, None, None, None), stated)
            if k and not k % rate_hz:
                range_m = math.hypot(x_m, y_m) + rng.normal(0.0, RANGE_SIGMA_M)
                if range_m >= 0:  # no sensor reports less
                    yield Reading.range(t_ns, "dock", range_m, sigma_m=RANGE_SIGMA_M)
            if not k % truth_every:
                yield truth_reading(t_ns, (x_m, y_m, 0.0), (0.0, 0.0, 0.0), (vx, vy, 0.0))
            x_m, y_m = x_m + vx / rate_hz, y_m + vy / rate_hz
