"""Which parameters `kf_ros tune` may turn for a robot, and the values worth trying."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from kf_ros.config import Config
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.log import Log, Stream
from kf_ros.offline.setup.stream_statistics import NOISES, StreamStatistics
from kf_ros.sensors.speed import Speed

_OF_THE_MODEL = {
    "planar": ("slip", "turn_slip"),
    "inertial": ("no_slip_noise",),
    "constant_velocity": ("acceleration_noise",),
}
_WANDERING = ("gyro_bias", "accel_bias", "turn_bias", "speed_scale")
Changes = dict[str, Any]
#: Moves of one name exclude each other.
Move = tuple[str, Changes]


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


class Candidates:
    def __init__(self, logs: Sequence[Log], config: Config) -> None:
        self._estimator = Estimator(logs[0].completed(config))
        self._streams = {
            name: StreamStatistics(Stream(name, settings["type"]))
            for name, settings in config.sensors.items()
            if settings["type"] in NOISES
        }
        for log in logs:
            for reading in filter(None, log.readings(Estimator(log.completed(config)))):
                if reading.sensor in self._streams and reading.values[:6] != (None,) * 6:
                    self._streams[reading.sensor].add(reading, reading.t_ns)
        system = self._estimator.system
        supplied = (
            (system.channels[source.part].sensor, source.noise_key)
            for sources in system.sources
            for source in sources
        )
        speeds = (
            (each.sensor, each.noise_key)
            for each in system.measurements.values()
            if isinstance(each, Speed)
        )
        self._control_noises = sorted(
            (name, key) for name, key in {*supplied, *speeds} if name in self._streams
        )

    def states_noise(self, config: Config, name: str, key: str) -> bool:
        """Whether the messages state this noise, so that its parameter has no effect."""
        stream = self._streams.get(name)
        if stream is None or key not in NOISES[stream.stream.kind]:
            return False
        return config.sensors[name]["use_covariance"] and stream.stated(key) != 0

    def measured(self, config: Config) -> Changes:
        """A control's white noise shows in its own readings."""
        changes = {}
        for name, key in self._control_noises:
            settings, stream = config.sensors[name], self._streams[name]
            if (
                key in NOISES[stream.stream.kind]
                and not self.states_noise(config, name, key)
                and stream.shows_noise
                and (sigma := stream.measured(key, settings))
            ):
                least = min(stream.least_noise(key), settings[key])
                changes[settings.prefix + key] = rounded(max(sigma, least))
        return changes

    def moves(self, config: Config, factor: float) -> Iterator[Move]:
        for name, sensor in self._estimator.sensors.items():
            if sensor.channel is not None:
                yield from self._channel_moves(config, name, factor)
        values = config.values()
        for key in self._scaled_keys(config):
            yield from _up_and_down(key, values[key], factor, {})
        for name, key in self._control_noises:
            prefix, taken_over = config.sensors[name].prefix, {}
            if self.states_noise(config, name, key):
                stream = self._streams[name]
                stated = {k: stream.stated(k) for n, k in self._control_noises if n == name}
                if not all(0 < variance < 1e3 for variance in stated.values()):
                    continue
                taken_over = {prefix + k: rounded(math.sqrt(v)) for k, v in stated.items()}
                taken_over[f"{prefix}use_covariance"] = False
            value = taken_over.get(prefix + key, values[prefix + key])
            yield from _up_and_down(prefix + key, value, factor, taken_over)

    def _scaled_keys(self, config: Config) -> Iterator[str]:
        yield from _OF_THE_MODEL.get(config["model"], ())
        for settings in config.named["disturbances"].values():
            yield from (settings.prefix + key for key in ("sigma", "tau", "walk"))
        layout = self._estimator.system.layout
        for name, sensor in self._estimator.sensors.items():
            prefix = sensor.settings.prefix
            yield from (f"{prefix}{key}.walk" for key in _WANDERING if f"{name}.{key}" in layout)
            # Settings that differ would split a tag.
            if any(e.drift and not (e.orients or e.by_source) for e in sensor.measurements):
                yield f"{prefix}drift.tau"
            if any(each.label == "value" for each in sensor.measurements):
                yield f"{prefix}noise"

    def _channel_moves(self, config: Config, name: str, factor: float) -> Iterator[Move]:
        settings = config.sensors[name]
        is_twist, fixed = settings["type"] == "twist", {f"{settings.prefix}adaptive": False}
        if settings["adaptive"]:
            yield f"{name} adaptive", fixed
            if is_twist and not self.states_noise(config, name, "speed_noise"):
                # Rough readings may be sharp motion, not noise: then the error is slip.
                usual = {
                    settings.prefix + key: settings.parameters[key].default
                    for key in NOISES["twist"]
                }
                for slip in (config["turn_slip"], rounded(config["turn_slip"] * factor)):
                    yield f"{name} adaptive", {**usual, **fixed, "turn_slip": slip}


def _up_and_down(key: str, value: float, factor: float, also: Changes) -> Iterator[Move]:
    for change in (factor, 1 / factor) if value else ():
        yield key, {**also, key: rounded(value * change)}
