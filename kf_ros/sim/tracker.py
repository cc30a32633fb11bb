"""A target watched by a ring of cameras and ranging stations, which report to one node."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kf_ros.config import Config
from kf_ros.core.continuous import discretise
from kf_ros.errors import InputError
from kf_ros.readings import Reading
from kf_ros.schema import MOST_SENSORS, Parameter
from kf_ros.sim.scenario import TRUTH_HZ, Scenario, truth_reading

RING_M = 100.0
REPORT_HZ = 2
CAMERA_SIGMA_M, RANGE_SIGMA_M = 1.0, 0.3


class Tracker(Scenario):
    name = "tracker"
    options = {
        "sensors": Parameter(
            "positive", 4.0, "", "How many: cameras and ranging stations in turn."
        ),
        "velocity": Parameter("text", "unknown", "", "Of the target.", ("known", "unknown")),
    }

    def config(self) -> Config:
        shipped, count = super().config(), round(self.option["sensors"])
        if not 1 <= count < MOST_SENSORS:
            raise InputError(f"'sensors' must lie between 1 and {MOST_SENSORS - 1}")
        sensors: dict[str, Any] = {}
        for k in range(count):
            if k % 2:
                angle = math.pi * (k - 1) / count
                place = [round(RING_M * f(angle), 3) for f in (math.cos, math.sin)] + [0.0]
                sensors[f"ranger_{k}"] = {**shipped.sensors["ranger_1"].given, "position": place}
            else:
                sensors[f"camera_{k}"] = shipped.sensors["camera_0"].given
        parameters = {**shipped.given, "sensors": sensors}
        if self.option["velocity"] == "known":
            exact = {"speed_noise": 0.0, "speed_scale.sigma": 0.0, "adaptive": False}
            sensors["velocity"] = {"type": "twist", **exact}
            parameters["model"] = "point"
        return Config(parameters)

    def events(self, duration_s: float) -> Iterator[Reading]:
        rng, config = self.rng, self.config()
        density = np.diag([0, 0, 1, 1]) * config["acceleration_noise"] ** 2
        Phi, _, Q = discretise(np.eye(4, k=2), 1 / TRUTH_HZ, Qs=density)
        state, shake = rng.normal(size=4) * (10, 10, 0.5, 0.5), np.linalg.cholesky(Q)
        for k in range(1, round(duration_s * TRUTH_HZ) + 1):
            t_ns, before = k * 10**9 // TRUTH_HZ, state
            state = Phi @ state + shake @ rng.normal(size=4)
            x_m, y_m, vx, vy = state.tolist()
            for name, settings in config.sensors.items():
                if name == "velocity":
                    yield Reading.twist(t_ns, name, *((state - before)[:2] * TRUTH_HZ).tolist())
                elif k % (TRUTH_HZ // REPORT_HZ):
                    continue
                elif settings["type"] == "pose":
                    seen = rng.normal((x_m, y_m), CAMERA_SIGMA_M).tolist()
                    yield Reading.pose(t_ns, name, seen, sigma_m=CAMERA_SIGMA_M, yaw_sigma=1e3)
                else:
                    range_m = rng.normal(
                        math.dist((x_m, y_m, 0), settings["position"]), RANGE_SIGMA_M
                    )
                    yield Reading.range(t_ns, name, range_m, sigma_m=RANGE_SIGMA_M)
            yield truth_reading(t_ns, (x_m, y_m, 0.0), (0.0, 0.0, 0.0), (vx, vy, 0.0))
