"""Prints every speed figure: the core beside FilterPy, many sensors, replay, and the live node."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from filterpy.kalman import KalmanFilter as Reference

from kf_ros import Estimator, KalmanFilter
from kf_ros.core import kalman
from kf_ros.offline.logs.opening import open_log
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.trial import run_trial

REPLAYED = ("car_rtkexplorer", "wheeled_nclt_20121116", "wheeled_nclt_20130110")


def median_s(work: Callable[[], object]) -> float:
    return float(np.median(timeit.repeat(work, number=1, repeat=3)))


def core(states: int, rows: int) -> None:
    F, Q = np.eye(states) * 0.99 + np.eye(states, k=1) * 0.1, np.eye(states) * 0.01
    H, R, z = np.eye(rows, states), np.eye(rows), np.ones(rows)
    ours, theirs = KalmanFilter(np.zeros(states), np.eye(states)), Reference(states, rows)
    theirs.F, theirs.Q, theirs.H, theirs.R = F, Q, H, R
    x, P = ours.x, ours.P

    def update() -> tuple[np.ndarray, np.ndarray]:
        change, P_after, _ = kalman.correct(P, z - H.dot(x), H, R)
        return x + change, P_after

    contestants = {
        "core": (lambda: (F.dot(x), kalman.propagate(P, F, Q)), update),
        "with argument checks": (lambda: ours.predict(F, Q), lambda: ours.update(z, H, R)),
        "FilterPy": (theirs.predict, lambda: theirs.update(z)),
    }
    print(f"{states} states, {rows} measured; predict + update in µs:", end="")
    for name, calls in contestants.items():
        times_us = (min(timeit.repeat(call, number=2000, repeat=9)) * 500 for call in calls)
        print("  {} {:.1f} + {:.1f}".format(name, *times_us), end="")
    print()


def network(sensors: int) -> None:
    tracker = make_scenario("tracker", sensors=sensors)
    config, events = tracker.config(), list(tracker.events(60))
    elapsed_s = median_s(lambda: run_trial(Estimator(config), events))
    print(f"{sensors} sensors: {elapsed_s / (120 * sensors) * 1e6:.0f} µs a reading")


def replay(log: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "kf_ros", "replay", log, "--output", f"{folder}/out.csv"]
        elapsed_s = median_s(lambda: subprocess.run(command, check=True, capture_output=True))
    duration_s = np.ptp(open_log(log).truth(None).t_ns) / 1e9
    print(f"{log.name}: {elapsed_s:.1f} s, {duration_s / elapsed_s:.0f} times real time")


def length(duration_s: int) -> None:
    road = make_scenario("road")
    events, started_s = list(road.events(duration_s)), time.perf_counter()
    run_trial(Estimator(road.config()), events, 0.1)
    elapsed_s = time.perf_counter() - started_s
    print(f"road, {duration_s} s: {duration_s / elapsed_s:.0f} times real time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "logs", type=Path, nargs="?", help="the folder of logs; without it, no replay"
    )
    logs = parser.parse_args().logs
    for size in ((3, 1), (6, 2), (15, 3)):
        core(*size)
    for count in (10, 30, 100):
        network(count)
    for seconds in (300, 3000):
        length(seconds)
    for name in REPLAYED if logs else ():
        replay(logs / name)
    if find_spec("rclpy"):
        subprocess.run([sys.executable, Path(__file__).with_name("live.py")], check=True)
