"""Each sensor's `time_offset`, from the delays that the filter estimates."""

from typing import Any

from kf_ros.config import Config
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.log import Log
from kf_ros.offline.tuning.control_lag import control_offsets
from kf_ros.offline.tuning.objective import Outcome, evaluate_log

DELAY_SIGMA_S = 0.3
LEAST_GAIN = 4.0  # nats; a smaller gain may be chance
LEAST_DELAY_S = 0.1  # where none is expected, a shorter one may as well be a lever arm


def delay_states(config: Config) -> dict[str, Any]:
    """The changes that let the filter look for the delay of each sensor of position."""
    sensors = (
        each for each in config.sensors.values() if each["type"] in ("gnss", "range", "pose")
    )
    return {f"{each.prefix}delay.sigma": DELAY_SIGMA_S for each in sensors}


def late_controls(log: Log, config: Config) -> dict[str, float]:
    """By sensor: the `time_offset` of each control that the motion shows to be late."""
    estimator, aligned = Estimator(config), config.changed(control_offsets(log, config))
    controls = [name for name, each in estimator.sensors.items() if each.channel]
    if controls and estimator.is_absolute:
        offsets = time_offsets(aligned, evaluate_log(log, aligned.changed(delay_states(aligned))))
        keys = [f"sensors.{name}.time_offset" for name in controls]
        now = aligned.values()
        if all(offsets.get(key, now[key]) < now[key] - LEAST_DELAY_S for key in keys):
            shifted = aligned.changed({key: offsets[key] for key in keys})
            # A delay that the filter allows for anyway cannot be put to the test.
            is_used = all(now[key] for key in delay_states(aligned))
            costs = (evaluate_log(log, each).cost for each in (shifted, aligned))
            if is_used or next(costs) < next(costs) + LEAST_GAIN:
                aligned = shifted
    found = {name: aligned.sensors[name]["time_offset"] for name in config.sensors}
    return {name: s for name, s in found.items() if s != config.sensors[name]["time_offset"]}


def time_offsets(config: Config, outcome: Outcome) -> dict[str, Any]:
    """Stamps are late, never early: so the sensor that seems earliest keeps its own."""
    sensors = config.sensors
    delays = {
        name: mean
        for name, (mean, sigma) in outcome.delays_s.items()
        if abs(mean) > max(3 * sigma, 0.0 if sensors[name]["delay.sigma"] else LEAST_DELAY_S)
    }
    earliest = min([0.0, *delays.values()])
    return {
        f"{settings.prefix}time_offset": round(settings["time_offset"] - late_s, 3)
        for name, settings in sensors.items()
        if (late_s := delays.get(name, 0.0) - earliest)
    }
