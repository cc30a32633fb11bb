"""For a measurement that others can check: a zero of its own, which may step or walk."""

from collections.abc import Callable, Sequence
from functools import partial

from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.fault import RECALIBRATION, Rates, Situation
from kf_ros.sensors.measurement import Measurement

#: A smooth error would take the other states along, so each walk keeps its own estimate.
STRAYS, MEMORY_S = Rates(0.002, 0.03, 0.02), 100.0
#: In steps per √s: as with the weather, and as with a wrong sign or unit.
MILD, SEVERE = 0.12, 0.7


def declare(
    sensor: BaseSensor,
    measurement: Measurement,
    others: Sequence[Measurement],
    words: str,
    step: Callable[[Situation], float],
) -> None:
    """`step` is the usual size of one, in the measurement's unit; zero while it yields to none."""
    if not (others and sensor.settings["may_fail"]):
        return
    kind, size = measurement.label, measurement.model.size
    unit = sensor.settings.parameters[measurement.noise_key].unit
    at = sensor.parts.add_dormant(f"{sensor.name}.{kind}_offset", size, unit)
    measurement.others, measurement.zero_index = others, at
    each_axis = partial(dict.fromkeys, range(at, at + size))
    sensor.fault(f"{kind}_offset", RECALIBRATION, jumps=each_axis(1.0), size=step)
    walk = partial(sensor.fault, kind, STRAYS, words=words, size=step, memory_s=MEMORY_S)
    walk(walks=each_axis(MILD))
    walk(walks=each_axis(SEVERE), jumps=each_axis(1.0))
