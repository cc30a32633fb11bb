"""The scenarios with a ground vehicle: car, rover and road."""

import math
from collections.abc import Iterator

import numpy as np

from kf_ros.config import Config
from kf_ros.core.arrays import Array
from kf_ros.core.processes import NoiseProcess
from kf_ros.readings import Reading
from kf_ros.schema import Parameter
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.scenario import Scenario
from kf_ros.sim.troubles import each_minute, frozen, slipping

_OFF = {"sigma": 0.0}


class Car(Scenario):
    """A straight road heading east, an accelerometer with an unknown error, and GPS."""

    name = "car"
    options = {
        "radar": Parameter("flag", False, "", "Add a speed radar."),
        "accel_error": Parameter("text", "bias", "", "What is unknown.", ("bias", "scale")),
        "control_rate": Parameter("positive", 1000.0, "Hz", "Noise follows, to keep its density."),
    }

    def config(self) -> Config:
        config = super().config()
        if self.option["accel_error"] == "scale":
            errors = {"accel_bias": _OFF, "accel_scale": {"sigma": 0.05}}
            config = config.changed({"sensors.imu": errors})
        if self.option["radar"]:
            radar = {"type": "twist", "speed_scale": _OFF, "adaptive": False, "soft_threshold": 4.5}
            config = config.changed({"sensors.radar": radar})
        return config

    def events(self, duration_s: float) -> Iterator[Reading]:
        rate_hz, (start_m, start_mps, scale) = self.option["control_rate"], self.rng.normal(size=3)
        drive = Drive(
            self.rng,
            duration_s,
            lambda t: start_mps + 6 * (1 - np.cos(t / 6)),
            start_m=(start_m, 0.0, 0.0),
            rate_hz=round(rate_hz),
        )
        drive.force[:, 0] = drive.acceleration[:, 0]  # the road is level all the way
        sigmas = (0.01 * math.sqrt(rate_hz / 1000), 0.001)
        if self.option["accel_error"] == "scale":
            imu = drive.imu("imu", rate_hz, sigmas, scale=1 + 0.05 * scale)
        else:
            imu = drive.imu("imu", rate_hz, sigmas, bias=[0.7, 0, 0, 0, 0, 0])
        radar = drive.twist("radar", 1, (0.01, 0.01)) if self.option["radar"] else ()
        return merged([imu, drive.gnss("gps", 1, 2.0), radar, drive.truth()])


class Rover(Scenario):
    """A wheeled robot in a yard, with a gyro, GNSS and beacons, none of them calibrated."""

    name = "rover"
    options = {
        "wheel_slip": Parameter(
            "flag", False, "", "The wheels spin from 25 to 33 s of each minute."
        ),
        "imu_freeze": Parameter(
            "flag", False, "", "The IMU freezes from 43 to 47 s of each minute."
        ),
    }

    def events(self, duration_s: float) -> Iterator[Reading]:
        rng, sensors = self.rng, self.config().sensors
        heading_rad = rng.uniform(0, math.tau)
        drive = Drive(
            rng,
            duration_s,
            lambda t: 1.2 * np.tanh(t / 2) ** 2,
            lambda t: heading_rad + 0.12 * t + 0.7 * np.sin(t / 3),
            start_m=(9 * math.sin(heading_rad), -9 * math.cos(heading_rad), 0.0),
        )
        gps, beacons = sensors["gps"], sensors["uwb"].under("beacons")
        gyro_bias, wheel, turn_bias, range_scale, range_bias = rng.normal(size=5).tolist()
        readings = merged(
            [
                drive.imu("imu", 100, (0.05, 0.005), bias=[0, 0, 0, 0, 0, 0.04 * gyro_bias]),
                drive.twist("wheels", 50, (0.02, 0.02), 1 + 0.03 * wheel, 0.01 * turn_bias),
                drive.gnss("gps", 1, 0.5, gps.process("drift"), gps["mount_xyz"]),
                drive.ranges("uwb", 4, 0.15, beacons, 1 + 0.04 * range_scale, 0.1 * range_bias),
                drive.truth(),
            ]
        )
        if self.option["wheel_slip"]:
            readings = slipping(readings, "wheels", each_minute(25, 8), 2.5)
        if self.option["imu_freeze"]:
            readings = frozen(readings, "imu", each_minute(43, 4))
        return readings


class Road(Scenario):
    """A car over hills and through a tunnel, with an IMU and GNSS alone."""

    name = "road"
    demo_s = 120.0
    TUNNEL_S = (70.0, 90.0)  # of every two minutes

    def events(self, duration_s: float) -> Iterator[Reading]:
        rng, gps = self.rng, self.config().sensors["gps"]
        heading_rad = rng.uniform(0, math.tau)

        def rolling(t: Array) -> Array:
            return np.tanh(np.maximum(t - 3, 0) / 6) ** 2

        drive = Drive(
            rng,
            duration_s,
            lambda t: rolling(t) * (12 + 3 * np.sin(t / 7)),
            lambda t: heading_rad + rolling(t) * (0.9 * np.sin(t / 8) + 0.01 * t),
            lambda t: rolling(t) * 0.06 * np.sin(t / 5),
        )
        bias = rng.normal(size=6) * np.repeat([0.2, 0.01], 3)
        fixes = drive.gnss("gps", 2, 0.5, NoiseProcess(gps["drift.sigma"], 60.0), gps["mount_xyz"])
        start_s, end_s = self.TUNNEL_S
        outside = (fix for fix in fixes if not start_s <= fix.t_ns / 1e9 % 120 < end_s)
        return merged([drive.imu("imu", 100, (0.1, 0.005), bias), outside, drive.truth()])
