"""Drives for 24 simulated hours with an IMU at 100 Hz. Fails if memory grows or honesty is lost."""

import argparse
import resource

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import chi2

from kf_ros import Estimator
from kf_ros.core.arrays import is_covariance
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.scenario import DATUM
from kf_ros.sim.trial import run_trial

LEG_S = 120  # short, so that the simulation adds little to the peak memory
SAMPLE_S = 60  # errors this far apart are independent


def leg(rng: np.random.Generator, index: int, start_m: np.ndarray) -> Drive:
    def phase(t: np.ndarray) -> np.ndarray:
        return (t + index * LEG_S) / 10

    return Drive(
        rng,
        LEG_S,
        lambda t: 3 + np.sin(phase(t)),
        lambda t: phase(t) / 3 + np.sin(1.7 * phase(t)),
        start_m=start_m,
    )


def endure(model: str, hours: int) -> tuple[str, bool]:
    # The simulated fixes have white noise only, and the simulated wheels do not slip.
    gps = {"type": "gnss", "drift.sigma": 0}
    wheels = {"type": "twist", "timing": "sample"}
    datum = dict(zip(("latitude", "longitude", "altitude"), DATUM))
    sensors = {"imu": {"type": "imu"}, "wheels": wheels, "gps": gps}
    estimator = Estimator(
        {"model": model, "datum": datum, "slip": 0, "turn_slip": 0, "sensors": sensors}
    )
    rng, start_m, nees, peaks_mb, valid = np.random.default_rng(0), np.zeros(3), [], [], True
    for index in range(hours * 3600 // LEG_S):
        drive = leg(rng, index, start_m)
        imu = drive.imu("imu", 100, (0.05, 0.005), bias=[0.1, -0.1, 0.05, 0.002, -0.003, 0.02])
        events = merged(
            [
                imu,
                drive.twist("wheels", 20, (0.02, 0.02), 1.02),
                drive.gnss("gps", 1, 0.5),
                drive.truth(),
            ]
        )
        shifted = (
            each._replace(t_ns=each.t_ns + index * LEG_S * 10**9)
            for each in events
            if each.t_ns or not index
        )
        trial, start_m = run_trial(estimator, shifted), drive.position[-1]
        nees += trial.nees()[SAMPLE_S - 1 :: SAMPLE_S].tolist()
        valid &= is_covariance(estimator.filter.belief.bank[0].P)
        peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    last = nees[-3600 // SAMPLE_S :]
    low, high = chi2.ppf([0.005, 0.995], 2 * len(last)) / len(last)
    text = (
        f"{model}: peak memory {peaks_mb[3600 // LEG_S - 1]:.0f} MB after 1 h"
        f" and {peaks_mb[-1]:.0f} MB after {hours} h; "
        f"covariance {'valid' if valid else 'INVALID'}; "
        f"last hour's NEES {np.mean(last):.2f} ({low:.2f} to {high:.2f})"
    )
    return text, valid and low < np.mean(last) < high and peaks_mb[-1] < peaks_mb[
        3600 // LEG_S - 1
    ] + 3


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    results = Parallel(2)(delayed(endure)(model, hours) for model in ("planar", "inertial"))
    print("\n".join(text for text, _ in results))
    raise SystemExit(not all(passed for _, passed in results))
