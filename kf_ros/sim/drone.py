"""A multicopter among UWB beacons."""

import math
from collections.abc import Iterator

import numpy as np

from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.readings import Reading
from kf_ros.sim.drive import Curve, Drive, merged
from kf_ros.sim.scenario import Scenario


class Flight(Drive):
    """Follows a curve of positions. The body leans so that its thrust gives the acceleration."""

    def __init__(
        self, rng: np.random.Generator, duration_s: float, position_m: Curve, yaw_rad: Curve
    ) -> None:
        super().__init__(rng, duration_s, np.zeros_like, yaw_rad)
        dt_s = 1 / self.rate_hz
        self.position = np.transpose(position_m(self.t_s))
        self.velocity = np.gradient(self.position, dt_s, axis=0, edge_order=2)
        self.acceleration = np.gradient(self.velocity, dt_s, axis=0, edge_order=2)
        thrust = self.acceleration + (0, 0, GRAVITY_MPS2)
        up = thrust / np.linalg.norm(thrust, axis=1)[:, None]
        forward = np.cross(self.body_from_map[:, 1], up)
        forward /= np.linalg.norm(forward, axis=1)[:, None]
        self.body_from_map = R = np.stack([forward, np.cross(up, forward), up], axis=1)
        self.force = np.einsum("nij,nj->ni", R, thrust)
        turning = R @ np.gradient(R, dt_s, axis=0).transpose(0, 2, 1)
        self.rate = turning[:, [2, 0, 1], [1, 2, 0]]
        self.roll, self.pitch = np.arctan2(R[:, 1, 2], R[:, 2, 2]), -np.arcsin(R[:, 0, 2])


class Drone(Scenario):
    """It takes off in a hall and flies figures of eight, with an IMU and one range at a time."""

    name = "drone"

    def events(self, duration_s: float) -> Iterator[Reading]:
        rng, beacons = self.rng, self.config().sensors["uwb"].under("beacons")
        heading_rad, (east_m, north_m) = rng.uniform(0, math.tau), rng.uniform(-1, 1, 2)

        def path(t: np.ndarray) -> list[np.ndarray]:
            aloft = np.tanh(np.maximum(t - 2, 0) / 4) ** 4
            return [
                east_m + 4 * aloft * np.sin(t / 2.5),
                north_m + 2.5 * aloft * np.sin(t / 1.25),
                aloft * (2 + 0.7 * np.sin(t / 3)),
            ]

        flight = Flight(
            rng, duration_s, path, lambda t: heading_rad + np.tanh(t / 9) ** 2 * np.sin(t / 5)
        )
        bias, (scale, offset_m) = rng.normal(size=6) * np.repeat([0.2, 0.01], 3), rng.normal(size=2)
        ranges = flight.ranges("uwb", 25, 0.1, beacons, 1 + 0.01 * scale, 0.1 * offset_m)
        return merged([flight.imu("imu", 100, (0.1, 0.005), bias), ranges, flight.truth()])
