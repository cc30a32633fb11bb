"""Drives for 24 simulated hours with an IMU at 100 Hz. Fails if memory grows or honesty is lost.

With --rough, the sensors miss the defaults and fail now and then, and the NEES is not judged.
"""

import argparse
import resource
from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import chi2

from kf_ros import Config, Estimator, Reading
from kf_ros.core.arrays import Array, is_covariance
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.scenario import DATUM
from kf_ros.sim.trial import run_trial

LEG_S = 120  # short, so that the simulation adds little to the peak memory
SAMPLE_S = 60  # errors this far apart are independent
MOST_GROWTH_MB = 3
#: Each calibration's first value, and the parameter that says how fast it wanders.
CALIBRATION = (
    *((bias, "sensors.imu.accel_bias.walk") for bias in (0.1, -0.1, 0.05)),
    *((bias, "sensors.imu.gyro_bias.walk") for bias in (0.002, -0.003, 0.02)),
    (1.02, "sensors.wheels.speed_scale.walk"),
    (0.0, "sensors.wheels.turn_bias.walk"),
)


def configuration(model: str) -> Config:
    """The defaults, except that the simulated fixes do not drift and the wheels do not slip."""
    sensors = {
        "imu": {"type": "imu"},
        "wheels": {"type": "twist", "timing": "sample"},
        "gps": {"type": "gnss", "drift.sigma": 0},
    }
    grip = {"slip": 0, "turn_slip": 0, "no_slip_noise": 0.01}
    datum = dict(zip(("latitude", "longitude", "altitude"), DATUM))
    return Config({"model": model, "datum": datum, "sensors": sensors, **grip})


def leg(rng: np.random.Generator, index: int, start_m: Array) -> Drive:
    def phase(t: Array) -> Array:
        return (t + index * LEG_S) / 10

    return Drive(
        rng,
        LEG_S,
        lambda t: 3 + np.sin(phase(t)),
        lambda t: phase(t) / 3 + np.sin(1.7 * phase(t)),
        start_m=start_m,
    )


def legs(config: Config, hours: int, seed: int) -> Iterator[Iterator[Reading]]:
    """The calibration wanders as the defaults expect, so the filter must keep following it."""
    rng, start_m, values = np.random.default_rng(seed), np.zeros(3), config.values()
    calibration = np.array([[first for first, _ in CALIBRATION]])
    walks = np.array([values[key] for _, key in CALIBRATION])
    for index in range(hours * 3600 // LEG_S):
        drive = leg(rng, index, start_m)
        steps = rng.normal(size=(len(drive.t_s), len(walks))) * walks / drive.rate_hz**0.5
        calibration, start_m = calibration[-1] + steps.cumsum(axis=0), drive.position[-1]
        streams = [
            drive.imu("imu", 100, (0.05, 0.005), bias=calibration[:, :6]),
            drive.twist("wheels", 20, (0.02, 0.02), *calibration[5::5, 6:].T),
            drive.gnss("gps", 1, 0.5),
            drive.truth(),
        ]
        start_ns = index * LEG_S * 10**9
        yield (
            each._replace(t_ns=each.t_ns + start_ns)
            for each in merged(streams)
            if each.t_ns or not start_ns  # the last leg ended with this instant
        )


def roughened(events: Iterator[Reading]) -> Iterator[Reading]:
    """The wheels read 15% high and spin every ten minutes. In between, the IMU freezes."""
    frozen = None
    for each in events:
        t_s = each.t_ns * 1e-9 % 600
        if each.sensor == "wheels":
            speed = each.values[0] * (3.0 if 200 < t_s < 208 else 1.15)
            each = each._replace(values=(speed, *each.values[1:]), covariance=())
        elif each.sensor == "imu":
            frozen = (frozen or each.values) if 500 < t_s < 503 else None
            each = each._replace(values=frozen or each.values, covariance=())
        yield each


def endure(model: str, hours: int, seed: int, rough: bool) -> tuple[str, bool]:
    config = configuration(model)
    estimator, nees, peaks_mb, valid = Estimator(config), [], [], True
    for events in legs(config, hours, seed):
        events = roughened(events) if rough else events
        nees += run_trial(estimator, events).nees()[SAMPLE_S - 1 :: SAMPLE_S].tolist()
        valid &= is_covariance(estimator.filter.belief.bank[0].P)
        peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    early_mb, last = peaks_mb[3600 // LEG_S - 1], nees[-3600 // SAMPLE_S :]
    low, high = chi2.ppf([0.005, 0.995], 2 * len(last)) / len(last)
    text = (
        f"{model}: peak memory {early_mb:.0f} MB after 1 h and {peaks_mb[-1]:.0f} MB after"
        f" {hours} h; covariance {'valid' if valid else 'INVALID'}; NEES {np.mean(nees):.2f},"
        f" and in the last hour {np.mean(last):.2f} ({low:.2f} to {high:.2f})"
    )
    honest = rough or low < np.mean(last) < high
    return text, valid and honest and peaks_mb[-1] < early_mb + MOST_GROWTH_MB


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rough", action="store_true")
    arguments = parser.parse_args()
    results = Parallel(2)(
        delayed(endure)(model, arguments.hours, arguments.seed, arguments.rough)
        for model in ("planar", "inertial")
    )
    print("\n".join(text for text, _ in results))
    raise SystemExit(not all(passed for _, passed in results))
