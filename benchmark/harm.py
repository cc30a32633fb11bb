"""Puts faults into the IMU and the wheels of real logs, and prints what harm each does.

A fault begins 40% into the log, or after 5 minutes, and the minute from then is scored against the
truth. The yardstick is `constant_velocity` on the same fixes or ranges alone. There is no config,
and no GNSS velocity.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from accuracy import without_velocity
from joblib import Parallel, delayed

from kf_ros import Config, Estimator, Reading
from kf_ros.core.arrays import Array
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.report.recording import Recording
from kf_ros.offline.setup.proposal import propose

START_SHARE, LATEST_S, SCORED_S = 0.4, 300.0, 60.0
#: A fault does harm beyond this factor on the yardstick's error, plus so many metres.
FACTOR, SLACK_M = 1.25, 0.03
FORCE, RATE, SPEED, TURN = slice(0, 3), slice(3, 6), 0, 5


def unit(axes: int | slice) -> Array:
    chosen = np.zeros(6)
    chosen[axes] = 1.0
    return chosen


class Fault(NamedTuple):
    """`change` takes a reading's first six values, those at the start, and the seconds since."""

    kind: str
    name: str
    lasts_s: float
    change: Callable[[Array, Array, float], Array | None]


FAULTS = [
    Fault("imu", "freezes", 3, lambda now, first, s: first),
    Fault("imu", "falls silent", math.inf, lambda now, first, s: None),
    Fault("imu", "gets a gyro bias", math.inf, lambda now, first, s: now + 0.03 * unit(RATE)),
    Fault("imu", "gets a force bias", math.inf, lambda now, first, s: now + 0.6 * unit(FORCE)),
    Fault("imu", "doubles its rates", math.inf, lambda now, first, s: now * (1 + unit(RATE))),
    Fault("imu", "loses its wz", math.inf, lambda now, first, s: now * (1 - unit(TURN))),
    Fault("twist", "freezes", 15, lambda now, first, s: first),
    Fault("twist", "falls silent", math.inf, lambda now, first, s: None),
    Fault("twist", "spins", 8, lambda now, first, s: now * (1 + 1.5 * unit(SPEED))),
    Fault("twist", "locks", 4, lambda now, first, s: 0 * now),
    Fault("twist", "stays at zero", math.inf, lambda now, first, s: 0 * now),
    Fault("twist", "changes sign", math.inf, lambda now, first, s: now * (1 - 2 * unit(SPEED))),
    Fault("twist", "gains 15%", math.inf, lambda now, first, s: now * (1 + 0.15 * unit(SPEED))),
    Fault("twist", "gains 2%/s", math.inf, lambda now, first, s: now * (1 + s / 50 * unit(SPEED))),
]


class Result(NamedTuple):
    error_m: float
    warnings: set[tuple[str, str]]


def spoilt(readings: list[Reading], fault: Fault, start_ns: int) -> Iterator[Reading]:
    """In a CSV log, each sensor is named after its kind."""
    first = None
    for each in readings:
        since_s, values = (each.t_ns - start_ns) * 1e-9, np.array(each.values[:6], float)
        if each.sensor != fault.kind or not 0 <= since_s < fault.lasts_s or np.isnan(values).all():
            yield each
            continue
        first = values if first is None else first
        if (changed := fault.change(values, first, since_s)) is not None:
            six = (None if math.isnan(value) else value for value in changed.tolist())
            yield each._replace(values=(*six, *each.values[6:]))


def row(path: Path) -> str:
    log = open_log(path)
    config, truth = log.completed(propose(log, False).config()), log.truth(None)
    readings = [
        without_velocity(each) if each.sensor == "gnss" else each
        for each in log.readings(Estimator(config))
    ]
    first_ns, last_ns = readings[0].t_ns, readings[-1].t_ns
    start_ns = first_ns + round(min(START_SHARE * (last_ns - first_ns), LATEST_S * 1e9))
    readings = [each for each in readings if each.t_ns < start_ns + SCORED_S * 1e9]

    def result(own: Config, stream: Iterator[Reading]) -> Result:
        estimator, recording = Estimator(own), Recording()
        scored = (each for each in replay(estimator, stream, 10.0) if each.t_ns >= start_ns)
        list(recording.passing(scored))
        return Result(recording.compared(truth, estimator).rmse_m, set(estimator.notices.latest))

    faults = [each for each in FAULTS if each.kind in config.sensors]
    if not faults:
        return ""
    controls = ("sensors.imu.", "sensors.twist.")
    kept = {key: value for key, value in config.flat().items() if not key.startswith(controls)}
    alone = Config(kept | {"model": "constant_velocity"})
    plain_m = result(alone, (each for each in readings if each.sensor in alone.sensors)).error_m
    sound, harms = result(config, iter(readings)), []
    for fault in faults:
        error_m, warnings = result(config, spoilt(readings, fault, start_ns))
        if error_m > FACTOR * plain_m + SLACK_M:
            is_named = any(sensor == fault.kind for sensor, _ in warnings - sound.warnings)
            harms.append(
                f"{fault.kind} {fault.name}: {error_m:.3g}" + " (unnamed)" * (not is_named)
            )
    cells = f"{plain_m:.3g} | {sound.error_m:.3g} | {len(faults)} | {'; '.join(harms)}"
    return f"| `{path.name}` | {cells} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="a folder of logs, each with a truth.csv")
    paths = [each.parent for each in sorted(parser.parse_args().logs.glob("*/truth.csv"))]
    if not paths:
        parser.error("no such log; each is a folder in LOGS with a truth.csv")
    print("| log | yardstick | sound | faults | those that do harm |\n" + "|---" * 5 + "|")
    print("\n".join(filter(None, Parallel(-1)(map(delayed(row), paths)))))
