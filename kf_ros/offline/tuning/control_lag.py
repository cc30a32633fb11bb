"""How much later the wheels are stamped than the IMU, from the motion that both feel."""

from typing import Any

import numpy as np

from kf_ros.config import Config
from kf_ros.core.arrays import Array
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.log import Log

MOST_READINGS = 30_000  # of each sensor
LEAST_HZ = 5.0
GRID_S, SPAN_S, LONGEST_LAG_S = 0.01, 1.0, 2.0
LEAST_LAG_S = 0.05  # a shorter one may be the sensors' own averaging
LEAST_CORRELATION, SURE_SIGMAS = 0.7, 2.0


def control_offsets(log: Log, config: Config) -> dict[str, Any]:
    """The `time_offset`s that put each twist on one clock with the first IMU."""
    kinds = {name: each["type"] for name, each in config.sensors.items()}
    imu = next((name for name in kinds if kinds[name] == "imu"), None)
    wheels = [name for name in kinds if kinds[name] == "twist"]
    if imu is None or not wheels:
        return {}
    streams = _in_body_axes(log, config, [imu, *wheels])
    lags_s = {imu: 0.0} | {name: _lag_s(streams[imu], streams[name]) for name in wheels}
    return {
        f"sensors.{name}.time_offset": round(config.sensors[name]["time_offset"] - late_s, 2)
        for name, lag_s in lags_s.items()
        if (late_s := lag_s - min(lags_s.values()))
    }


def _in_body_axes(log: Log, config: Config, names: list[str]) -> dict[str, Array]:
    """A row for each reading: its time in seconds, and its six values."""
    estimator = Estimator(config)
    estimator.set_tree(log.tree)
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in names}
    for reading in log.readings(estimator):
        if reading is None or len(rows.get(reading.sensor, ())) == MOST_READINGS:
            break
        if reading.sensor in rows:
            for sample in estimator.sensors[reading.sensor].take(reading):
                if len(sample.values) == 6:
                    rows[reading.sensor].append((sample.t_ns * 1e-9, *sample.values))
    return {name: np.array(sorted(each)).reshape(-1, 7) for name, each in rows.items()}


def _lag_s(imu: Array, wheels: Array) -> float:
    """Zero unless the turn rates, or else the changes of speed, plainly match at another lag."""
    if any(
        len(each) < 50 or np.median(np.diff(each[:, 0])) > 1 / LEAST_HZ for each in (imu, wheels)
    ):
        return 0.0
    start_s, end_s = max(imu[0, 0], wheels[0, 0]), min(imu[-1, 0], wheels[-1, 0])
    t_s = np.arange(start_s, min(end_s, start_s + MOST_READINGS / LEAST_HZ), GRID_S)
    span, reach = round(SPAN_S / GRID_S), round(LONGEST_LAG_S / GRID_S)
    if len(t_s) < 10 * reach:
        return 0.0

    def change(rows: Array, column: int, integrated: bool) -> Array:
        """How the gain over one span differs from that over the last, which no bias affects."""
        values = np.interp(t_s, rows[:, 0], rows[:, column])
        values = np.cumsum(values) if integrated else values
        return values[2 * span :] - 2 * values[span:-span] + values[: -2 * span]

    turning = change(imu, 6, True), change(wheels, 6, True)
    speeding = change(imu, 1, True), change(wheels, 1, False)
    for felt, told in (turning, speeding):
        felt = felt[reach:-reach]
        scale = np.sqrt(felt.dot(felt) * np.convolve(told**2, np.ones(len(felt)), "valid"))
        correlations = np.correlate(told, felt, "valid") / (scale + 1e-12)
        if correlations.max() > LEAST_CORRELATION:
            lag_s = (int(correlations.argmax()) - reach) * GRID_S
            # A slow motion makes the peak so broad that noise alone would move it.
            at_zero, at_best = 1 - correlations[reach] ** 2, 1 - correlations.max() ** 2
            is_plain = len(felt) / span * (at_zero - at_best) > SURE_SIGMAS**2 * at_best
            return lag_s if is_plain and LEAST_LAG_S <= abs(lag_s) < LONGEST_LAG_S else 0.0
    return 0.0
