"""Small worlds for tests of the Estimator and the offline tools."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

from kf_ros import Estimator, Reading
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.scenario import DATUM

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public logs are not here")
S = 10**9
AT_DATUM = dict(zip(("latitude", "longitude", "altitude"), DATUM))
TYPES = {"imu": "imu", "wheels": "twist", "gps": "gnss", "uwb": "range", "pose": "pose"}


def swept(quick, full):
    """The size of a sweep: `benchmark/sweeps.sh` runs it in full."""
    return full if os.environ.get("KF_ROS_SWEEP") else quick


def half_swept(cases):
    """Every second case, or in a sweep all."""
    return swept(cases[::2], cases)


only_swept = pytest.mark.skipif(swept(True, False), reason="benchmark/sweeps.sh runs it")


def ns(t_s):
    return round(t_s * S)


def parameters(model="planar", sensors="imu wheels gps", **more):
    """Keywords named after a sensor are its settings; the others are general."""
    chosen = {name: {"type": TYPES[name], **more.pop(name, {})} for name in sensors.split()}
    return {"model": model, "datum": AT_DATUM, "sensors": chosen, **more}


def estimator(*arguments, **more):
    return Estimator(parameters(*arguments, **more))


def weave(duration_s=30, seed=0, heading=2.0, speed=2.0):
    return Drive(
        np.random.default_rng(seed),
        duration_s,
        lambda t: speed * np.tanh(t / 2) ** 2,
        lambda t: heading + 0.6 * np.sin(t / 3) * np.tanh(t / 2),
    )


def readings(drive, sensors="imu wheels gps", gps_sigma=0.5, gps_hz=1):
    streams = {
        "imu": drive.imu("imu", 50, (0.05, 0.003)),
        "wheels": drive.twist("wheels", 20, (0.02, 0.02)),
        "gps": drive.gnss("gps", gps_hz, gps_sigma),
    }
    return list(merged(streams[name] for name in sensors.split()))


def fix(t_s, east, north, sigma=0.5, **more):
    latitude, longitude, _ = DATUM.to_geodetic(float(east), float(north))
    return Reading.gnss(ns(t_s), "gps", latitude, longitude, 500.0, sigma_enu_m=[sigma] * 3, **more)


def shifted(reading, east=0.0, north=0.0):
    x, y, _ = DATUM.to_map(*reading.values[:2])
    return reading._replace(
        values=(*DATUM.to_geodetic(x + east, y + north)[:2], *reading.values[2:])
    )


def run(filter_, stream, until_s=None):
    """Feed readings as a driver would, with an estimate each second. Returns the last."""
    newest = due = 0
    for reading in stream:
        filter_.add(reading)
        newest = max(newest, reading.t_ns)
        if newest >= due:
            filter_.estimate(newest)
            due = newest + S
    return filter_.estimate(newest if until_s is None else ns(until_s))


def error_m(estimate, drive):
    true = drive.position[round(estimate.t_ns / S * drive.rate_hz)]
    return float(np.hypot(*np.subtract(estimate.position_m, true)[:2]))


def assert_same(first, second, tolerance=1e-9):
    for field in ("position_m", "orientation", "velocity_mps", "covariance"):
        np.testing.assert_allclose(getattr(first, field), getattr(second, field), atol=tolerance)


def assert_valid(covariance):
    assert np.isfinite(covariance).all()
    np.testing.assert_array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance)[0] >= -1e-12 * covariance.diagonal().max()


def said(filter_, *words):
    """Whether one notice holds all these words."""
    return any(all(w in str(notice) for w in words) for notice in filter_.notices.latest.values())


def chi2_bounds(count, axes):
    """Where the mean of `count` independent squared errors lies, 999 times in 1000."""
    return chi2.ppf([0.0005, 0.9995], count * axes) / count


def kf_ros(*arguments, cwd=None):
    command = [sys.executable, "-m", "kf_ros", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=280)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def write_csv_log(folder, stream, stated=True):
    columns = {
        "imu": ("imu", "ax ay az wx wy wz", lambda r: r.values[:6]),
        "wheels": ("twist", "vx wz", lambda r: r.values[::5]),
        "gps": (
            "gnss",
            "lat lon alt" + " std_e std_n std_u" * stated,
            lambda r: (*r.values[:3], *(v**0.5 for v in r.covariance[::4] * stated)),
        ),
        "uwb": ("range", "beacon range", lambda r: (r.frame, r.values[0])),
        "ground_truth": ("truth", "lat lon", lambda r: DATUM.to_geodetic(*r.values[:2])[:2]),
    }
    folder.mkdir(exist_ok=True)
    stream = list(stream)
    for sensor, (stem, header, cells) in columns.items():
        rows = [(f"{r.t_ns / S:.3f}", *cells(r)) for r in stream if r.sensor == sensor]
        if rows:
            with (folder / f"{stem}.csv").open("w", newline="") as out:
                csv.writer(out, lineterminator="\n").writerows([["t", *header.split()], *rows])
    return folder


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)
