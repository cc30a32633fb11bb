"""Each sensor's `time_offset`, from the delays that the filter estimates."""

from typing import Any

from kf_ros.config import Config
from kf_ros.offline.tuning.objective import Outcome

DELAY_SIGMA_S = 0.3
LEAST_DELAY_S = 0.1  # where none is expected, a shorter one may as well be a lever arm


def delay_states(config: Config) -> dict[str, Any]:
    """The changes that let the filter look for every delay."""
    sensors = (each for each in config.sensors.values() if "delay.sigma" in each.parameters)
    return {f"{each.prefix}delay.sigma": DELAY_SIGMA_S for each in sensors}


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
