"""A ground vehicle's true motion, and what each kind of sensor makes of it."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.geodesy import EARTH_RADIUS_M
from kf_ros.core.processes import NoiseProcess
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.readings import Reading
from kf_ros.sim.scenario import DATUM, TRUTH_HZ, truth_reading

Curve = Callable[[Array], Any]


def merged(streams: Iterable[Iterable[Reading]]) -> Iterator[Reading]:
    return heapq.merge(*streams, key=attrgetter("t_ns"))


def _integral(values: Array, dt_s: float) -> Array:
    return (np.cumsum(values, axis=0) - (values + values[0]) / 2) * dt_s


class Drive:
    """Follows curves of speed, yaw and pitch over time. No sensor can be faster than `rate_hz`."""

    def __init__(
        self,
        rng: np.random.Generator,
        duration_s: float,
        speed_mps: Curve,
        yaw_rad: Curve = np.zeros_like,
        pitch_rad: Curve = np.zeros_like,
        start_m: Sequence[float] = (0.0, 0.0, 0.0),
        rate_hz: int = 100,
    ) -> None:
        self.rng, self.rate_hz, dt_s = rng, rate_hz, 1 / rate_hz
        self.t_s = t = np.arange(max(round(duration_s * rate_hz), 2) + 1) * dt_s
        self.speed, self.yaw, self.pitch = (
            curve(t) + np.zeros(len(t)) for curve in (speed_mps, yaw_rad, pitch_rad)
        )
        c, s, cp, sp = np.cos(self.yaw), np.sin(self.yaw), np.cos(self.pitch), np.sin(self.pitch)
        axes = [[c * cp, s * cp, -sp], [-s, c, 0 * t], [c * sp, s * sp, cp]]
        self.body_from_map = np.transpose(axes, (2, 0, 1))
        self.roll = 0 * t
        self.velocity = velocity = self.body_from_map[:, 0] * self.speed[:, None]
        self.position = _integral(velocity, dt_s) + start_m
        turn, nod = np.gradient(self.yaw, dt_s), np.gradient(self.pitch, dt_s)
        self.rate = np.column_stack([-turn * sp, nod, turn * cp])
        up = self.position + (0, 0, EARTH_RADIUS_M)
        up /= np.linalg.norm(up, axis=1)[:, None]
        self.acceleration = np.gradient(velocity, dt_s, axis=0)
        self.force = np.einsum(
            "nij,nj->ni", self.body_from_map, self.acceleration + GRAVITY_MPS2 * up
        )

    def _ticks(self, rate_hz: float, first: int = 0) -> tuple[Array, list[int]]:
        ticks = np.arange(len(self.t_s))[:: max(round(self.rate_hz / rate_hz), 1)][first:]
        return ticks, (ticks * 10**9 // self.rate_hz).tolist()

    def _noisy(self, values: Array, sigma: Any) -> Array:
        return values + self.rng.normal(size=values.shape) * sigma

    def _point(self, ticks: Array, arm_m: Sequence[float]) -> Array:
        return self.position[ticks] + np.einsum("nij,i->nj", self.body_from_map[ticks], arm_m)

    def truth(self) -> Iterator[Reading]:
        for i, t_ns in zip(*self._ticks(TRUTH_HZ)):
            rpy = (float(self.roll[i]), float(self.pitch[i]), float(self.yaw[i]))
            velocity = self.body_from_map[i] @ self.velocity[i]
            yield truth_reading(t_ns, self.position[i].tolist(), rpy, velocity.tolist())

    def imu(
        self,
        name: str,
        rate_hz: float,
        sigmas: tuple[float, float],
        bias: Any = 0.0,
        scale: Any = 1.0,
    ) -> Iterator[Reading]:
        """`sigmas` are the accelerometer's and the gyro's; `bias` and `scale` run over ax to wz."""
        ticks, times = self._ticks(rate_hz)
        true = np.hstack([self.force[ticks], self.rate[ticks]])
        rows = self._noisy(true * scale + bias, np.repeat(sigmas, 3))
        stated = Reading.imu(0, name, accel_sigma=sigmas[0], gyro_sigma=sigmas[1]).covariance
        return (
            Reading(t_ns, name, (*row.tolist(), None, None, None, None), stated)
            for t_ns, row in zip(times, rows)
        )

    def twist(
        self,
        name: str,
        rate_hz: float,
        sigmas: tuple[float, float],
        scale: float | Array = 1.0,
        turn_bias: float | Array = 0.0,
    ) -> Iterator[Reading]:
        """`sigmas` are those of speed and turn rate. An error may have a value per reading."""
        ticks, times = self._ticks(rate_hz, first=1)
        true = np.column_stack([self.speed[ticks] * scale, self.rate[ticks, 2] + turn_bias])
        return (
            Reading.twist(t_ns, name, speed, 0.0, turn, speed_sigma=sigmas[0], turn_sigma=sigmas[1])
            for t_ns, (speed, turn) in zip(times, self._noisy(true, sigmas).tolist())
        )

    def gnss(
        self,
        name: str,
        rate_hz: float,
        sigma_m: float,
        drift: NoiseProcess | None = None,
        arm_m: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> Iterator[Reading]:
        ticks, times = self._ticks(rate_hz, first=1)
        points = self._noisy(self._point(ticks, arm_m), sigma_m)
        if drift is not None:
            (Phi, Q), error = drift.discrete(1 / rate_hz), self.rng.normal(size=3) * drift.sigma
            for point in points:
                point += error
                error = self._noisy(error * Phi, Q**0.5)
        fixes = np.column_stack(DATUM.to_geodetic(*points.T)).tolist() if times else []
        return (
            Reading.gnss(t_ns, name, *fix, sigma_enu_m=[sigma_m] * 3)
            for t_ns, fix in zip(times, fixes)
        )

    def ranges(
        self,
        name: str,
        rate_hz: float,
        sigma_m: float,
        beacons_m: Mapping[str, Sequence[float]],
        scale: float = 1.0,
        bias_m: float = 0.0,
    ) -> Iterator[Reading]:
        """One range at each tick, to the beacons in turn."""
        ticks, times = self._ticks(rate_hz, first=1)
        names = [list(beacons_m)[k % len(beacons_m)] for k in range(len(ticks))]
        offsets = self.position[ticks] - np.reshape([beacons_m[each] for each in names], (-1, 3))
        ranges = self._noisy(np.linalg.norm(offsets, axis=1) * scale + bias_m, sigma_m)
        return (
            Reading.range(t_ns, name, range_m, beacon, sigma_m=sigma_m)
            for t_ns, range_m, beacon in zip(times, ranges.tolist(), names)
        )
