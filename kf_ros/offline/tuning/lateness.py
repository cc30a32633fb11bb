"""Each sensor's `time_offset`, from the delays that the filter estimates."""

from collections.abc import Sequence
from typing import Any

from kf_ros.config import Config
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.log import Log
from kf_ros.offline.tuning.control_lag import LEAST_LAG_S, control_offsets
from kf_ros.offline.tuning.objective import LEAST_GAIN, Outcome, evaluate_log

DELAY_SIGMA_S, OF_POSITION = 0.3, ("gnss", "range", "pose")
LEAST_DELAY_S = 0.1  # where none is expected, a shorter one may as well be a lever arm


def delay_states(config: Config, kinds: Sequence[str] = (*OF_POSITION, "twist")) -> dict[str, Any]:
    """The changes that let the filter look for each sensor's delay, which counts from the gyro."""
    sensors = (each for each in config.sensors.values() if each["type"] in kinds)
    return {f"{each.prefix}delay.sigma": DELAY_SIGMA_S for each in sensors}


def late_controls(log: Log, config: Config) -> dict[str, float]:
    """By sensor: the `time_offset` of each control that the motion shows to be late."""
    estimator, aligned = Estimator(config), config.changed(control_offsets(log, config))
    keys = [f"sensors.{name}.time_offset" for name, s in estimator.sensors.items() if s.channel]
    if keys and estimator.is_absolute:
        offsets = time_offsets(aligned, evaluate_log(log, aligned.changed(delay_states(aligned))))
        now = aligned.values()
        late = {k: offsets[k] for k in keys if abs(offsets.get(k, now[k]) - now[k]) > LEAST_DELAY_S}
        if late:
            shifted = aligned.changed(late)
            # A delay that the filter allows for anyway cannot be put to the test.
            is_used = all(now[key] for key in delay_states(aligned, OF_POSITION))
            costs = (evaluate_log(log, each).cost for each in (shifted, aligned))
            if is_used or next(costs) < next(costs) + LEAST_GAIN:
                aligned = shifted
    found = {name: aligned.sensors[name]["time_offset"] for name in config.sensors}
    given = {name: config.sensors[name]["time_offset"] for name in config.sensors}
    return {name: s for name, s in found.items() if round(abs(s - given[name]), 3) >= LEAST_LAG_S}


def _to_give_back_s(config: Config, name: str) -> float:
    """Wheels that were aligned with an accelerometer seem early if the gyro trails that. So far as
    the IMU's offset allows for this already, it is the wheels' own that has gone too far."""
    own = config.sensors[name]
    imus = [each for each in config.sensors.values() if each["type"] == "imu"]
    if own["type"] != "twist" or not imus:
        return 0.0
    return float(max(-max(own["time_offset"], imus[0]["time_offset"]), 0.0))


def time_offsets(config: Config, outcome: Outcome) -> dict[str, Any]:
    """Stamps are late, never early: so the sensor that seems earliest keeps its own."""
    sensors = config.sensors
    delays = {
        name: mean
        for name, (mean, _) in outcome.delays_s.items()
        if abs(mean) > (0.0 if sensors[name]["delay.sigma"] else LEAST_DELAY_S)
    }
    earliest = min([0.0, *(s + _to_give_back_s(config, name) for name, s in delays.items())])
    return {
        f"{settings.prefix}time_offset": round(settings["time_offset"] - late_s, 3)
        for name, settings in sensors.items()
        if (late_s := delays.get(name, 0.0) - earliest)
    }
