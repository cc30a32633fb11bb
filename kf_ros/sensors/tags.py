"""Finds the range sensors that are one radio on the robot, with a topic for each beacon."""

from collections import defaultdict

from kf_ros.config import Config, Settings
from kf_ros.sensors.measurement import LEAST_BEACONS

_OF_THE_BEACON = ("position", "topic", "reliable", "time_offset")
Tags = dict[str, tuple[str, ...]]


def find_tags(config: Config) -> Tags:
    """For each such sensor, all of its tag. The first holds their states and faults."""
    alike = defaultdict(list)
    for name, settings in config.sensors.items():
        if _may_share(settings):
            fixed = (key for key, each in settings.parameters.items() if not each.live)
            values = [settings.in_effect(key) for key in fixed if key not in _OF_THE_BEACON]
            alike[repr(values)].append(name)
    return {
        name: tuple(names)
        for names in alike.values()
        if len(names) >= (2 if config.sensors[names[0]]["tag"] else LEAST_BEACONS)
        for name in names
    }


def _may_share(settings: Settings) -> bool:
    """A scale or bias that was set by hand is meant to be the sensor's own."""
    if settings["type"] != "range" or settings["position"] is None:
        return False
    errors = (key for key in settings.parameters if key.startswith(("scale.", "bias.")))
    is_default = all(settings[key] == settings.parameters[key].default for key in errors)
    return is_default or bool(settings["tag"])
