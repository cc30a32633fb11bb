"""For an error that no other mode describes: the filter without that sensor.

The other modes are mixed with "all is well". So a precise sensor that strays smoothly takes them
all along, until the sound ones are refused. This mode keeps its own estimate. That the sensor fits
is no evidence against it, so only the other sensors judge.
"""

from collections.abc import Callable
from functools import partial

from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.fault import Fault, Rates
from kf_ros.sensors.measurement import Measurement

#: It is rare, so that a calibration that is still being learnt is not given up.
USELESS, MEMORY_S = Rates(1e-5, 0.05), 30.0


def of_measurement(sensor: BaseSensor, measurement: Measurement, kind: str, words: str) -> None:
    part = measurement.part
    _fault(sensor, kind, words)(voids={part}, may_begin=lambda now: part in now.stated_sigmas)


def of_controls(sensor: BaseSensor, kind: str, words: str) -> None:
    """Those that are averaged with it can stand in for it, or else one that it outranks."""
    part, sources = sensor.channel and sensor.channel.part, sensor.parts.sources
    pairs = ((own, other) for each in sources for own in each for other in each)
    has_other = any(
        own.part == part != other.part and own.rank <= other.rank for own, other in pairs
    )
    if has_other and sensor.parts.is_absolute:
        _fault(sensor, kind, words)(may_begin=lambda now: part in now.replaceable)


def _fault(sensor: BaseSensor, kind: str, words: str) -> Callable[..., Fault]:
    how = {"leaves_out": True, "is_neutral": True, "memory_s": MEMORY_S}
    channel = sensor.channel and sensor.channel.part
    return partial(sensor.fault, kind, USELESS, words=words, channel=channel, **how)
