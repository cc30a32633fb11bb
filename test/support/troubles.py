"""A robot in a yard, ways to spoil its readings, and what came of that."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from kf_ros import Reading
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.drone import Flight
from kf_ros.sim.trial import run_trial
from support.worlds import S, ns, readings, shifted

BEACONS = {"a": [-25, -20, 2], "b": [25, -20, 2], "c": [25, 30, 2], "d": [-25, 30, 2]}


def between(start_s, end_s=math.inf):
    return lambda t_s: start_s <= t_s < end_s


def yard(duration_s=45, seed=0, held=(0, 0), speed=1.5, surge=0.0):
    """It sets off after 2 s and weaves. Over the span `held` it stands."""

    def going(t):
        stuck = np.tanh((t - held[0]) * 5) - np.tanh((t - held[1]) * 5)
        return np.tanh(np.maximum(t - 2, 0)) ** 2 * (1 - stuck / 2)

    return Drive(
        np.random.default_rng(seed),
        duration_s,
        lambda t: speed * going(t) * (1 + surge * np.sin(t)),
        lambda t: 2 + np.cumsum(going(t) * (0.1 + 0.35 * np.sin(t / 2.5))) / 100,
    )


def circuit(seed, duration_s):
    """Fast, with long turns."""
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 7)

    def going(t):
        return np.tanh(np.maximum(t - 2, 0) / 2) ** 2

    return Drive(
        rng,
        duration_s,
        lambda t: 7 * going(t) * (1 + 0.25 * np.sin(t / 3 + phase)),
        lambda t: 2 + np.cumsum(going(t) * 0.5 * np.sin(t / 5 + phase)) / 100,
    )


def flight(seed):
    def path(t):
        return [8 * np.sin(t / 4) ** 2, 6 * np.sin(t / 5) ** 2, 2 * np.sin(t / 6) ** 2]

    return Flight(np.random.default_rng(seed), 45, path, lambda t: np.sin(t / 4))


def rtk(drive, sensors="imu wheels gps"):
    return readings(drive, sensors, gps_sigma=0.02, gps_hz=5)


def poses(drive, sigma_m, turn=0.0, offset=(0, 0), arm_m=0.0, askew=0.0):
    c, s = math.cos(turn), math.sin(turn)
    for i in range(0, len(drive.t_s), 10):
        x, y = (
            drive.rng.normal(drive.position[i, :2], sigma_m) + arm_m * drive.body_from_map[i, 0, :2]
        )
        place = (c * x - s * y + offset[0], s * x + c * y + offset[1], 0.0)
        yield Reading.pose(
            i * S // 100,
            "pose",
            place,
            drive.yaw[i] + turn + askew,
            sigma_m=sigma_m,
            yaw_sigma=0.02,
        )


def stating(stream, sigma_m):
    """The fixes state this sigma, whatever their noise."""
    stated = tuple(np.eye(3).ravel() * sigma_m**2)
    return [r._replace(covariance=stated) if r.sensor == "gps" else r for r in stream]


def smoothed_fixes(drive):
    """The receiver states 1.5 m, but has filtered its jitter away."""
    return stating(readings(drive, gps_sigma=0.01, gps_hz=5), 1.5)


def wandering_fixes(drive, sensors="imu wheels gps"):
    """As from a cheap receiver: one fix a second, whose error of 1.5 m is smooth."""
    error_m = gaussian_filter1d(drive.rng.normal(size=(int(drive.t_s[-1]) + 2, 2)), 3.0, axis=0)
    error_m *= 1.5 / error_m.std()
    stream = stating(readings(drive, sensors, gps_sigma=0.05), 1.5)
    return [shifted(r, *error_m[r.t_ns // S]) if r.sensor == "gps" else r for r in stream]


def changed(stream, sensor, change, when=lambda t_s: True):
    """`change` edits the list of a reading's values."""
    for r in stream:
        if r.sensor == sensor and when(r.t_ns / S):
            values = list(r.values)
            change(values)
            r = r._replace(values=tuple(values))
        yield r


def stalled(stream, sensor, axes, when):
    """These axes keep the value that they first have in that time."""
    held = {}

    def stall(values):
        for axis in axes:
            values[axis] = held.setdefault(axis, values[axis])

    return changed(stream, sensor, stall, when)


def faded_in(stream, sensor, axis, error, start_s, end_s):
    """`error` gives what is added to that value. It takes a second to come, and one to go."""
    for r in stream:
        if r.sensor == sensor:
            values, edges_s = list(r.values), [start_s, start_s + 1, end_s - 1, end_s]
            values[axis] += error(values[axis]) * np.interp(r.t_ns / S, edges_s, [0, 1, 1, 0])
            r = r._replace(values=tuple(values))
        yield r


def setting(axis, value):
    return lambda values: values.__setitem__(axis, value(values[axis]))


def dead_left_encoder(separation_m):
    def one_wheel(values):
        right_mps = values[0] + values[5] * separation_m / 2
        values[0], values[5] = right_mps / 2, right_mps / separation_m

    return one_wheel


def late(stream, sensors, late_s=0.3):
    moved = (r._replace(t_ns=r.t_ns + ns(late_s) * (r.sensor in sensors)) for r in stream)
    return sorted(moved, key=lambda r: r.t_ns)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def errors(filter_, stream, drive, start_s=15):
    trial = run_trial(filter_, merged([stream, drive.truth()]), 0.2)
    return trial.horizontal_m[trial.t_s >= start_s]


def errors_3d(filter_, stream, body, start_s):
    trial = run_trial(filter_, merged([stream, body.truth()]), 0.2)
    return trial.error_m[trial.t_s > start_s]


def blamed(filter_):
    return {notice.source for notice in filter_.notices.latest.values()}
