"""How each sensor and the filter are doing, in numbers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from kf_ros.core import bank
from kf_ros.core.arrays import Array
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.status import Status
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.measurement import Measurement


class Tally(NamedTuple):
    fused: int
    refused: int
    skipped: int
    mean_nis: float | None  # per axis: near 1 when the noise is right


class Calibration(NamedTuple):
    means: list[float]
    sigmas: list[float]
    unit: str


def records(current: Filter) -> Iterator[tuple[Measurement, Status]]:
    """Of each measurement that has been heard, in their order, and sensor by sensor."""
    for part, status in sorted(current.records.status.items()):
        for each in current.system.measurements[part].by_sensor:
            if not each.by_source:
                yield each, status
            elif each.sensor in current.records.tallies:
                yield each, current.records.tallies[each.sensor]


def tally(current: Filter, sensor: BaseSensor) -> Tally:
    """A control is fused unless dropped; any other sensor is counted by its first measurement."""
    main = next((own for each, own in records(current) if each.sensor == sensor.name), None)
    mean_nis = main.mean_nis if main and main.fused > 1 else None
    refused, skipped = (main.refused, main.skipped) if main else (0, 0)
    if sensor.channel is not None:
        return Tally(sensor.received - sum(sensor.dropped.values()), refused, skipped, mean_nis)
    return Tally(main.fused if main else 0, refused, skipped, mean_nis)


def fault_probabilities(current: Filter) -> Array:
    """Of each mode, over the whole bank. The first is "all is well"."""
    assert current.belief is not None
    hypotheses = current.belief.bank
    if len(hypotheses) == 1:
        found = hypotheses[0].modes.probabilities.copy()
    else:
        found = bank.weights(hypotheses).dot([h.modes.probabilities for h in hypotheses])
    for mode in current.mixer.harmless:
        found[0], found[mode] = found[0] + found[mode], 0.0
    return found


def doubts(current: Filter) -> dict[str, float]:
    """Each sensor's probability of being wrong now: by its modes, its outliers and its signal."""
    system, controls = current.system, current.controls
    found = dict.fromkeys(system.config.sensors, 0.0)
    if current.belief is None:
        return found
    for fault, probability in zip(system.faults, fault_probabilities(current)[1:].tolist()):
        for name in system.tag_of(fault.sensor) if fault.sensor in found else ():
            found[name] += probability
    for (part, which), source in current.records.sources.items():
        name = system.measurements[part].of_source(which).sensor
        if name in found and source.is_recent(controls.t_ns):
            # Of two sensors that disagree, the one that is set aside already explains it.
            if not system.measurements[part].is_constraint or max(found.values()) < 0.5:
                found[name] = max(found[name], source.refused)
    if fallback := current.fallback(controls.t_ns):  # the blame passes to the controls
        sensor, names = fallback.measurement.sensor, {e.sensor for e in system.channels.values()}
        passed = min(found[sensor], 1.0) * fallback.lead.share
        found |= {name: found[name] + passed / len(names) for name in names}
        found[sensor] -= passed
    for part in (*controls.suspects, *(each.part for each in (*controls.dead, *controls.stalled))):
        found[system.channels[part].sensor] = 1.0
    found |= dict.fromkeys(current.screen.courses.wrong, 1.0)
    return {name: min(doubt, 1.0) for name, doubt in found.items()}


def waiting_for(current: Filter) -> str:
    """What keeps the filter from knowing where it is; empty when nothing does."""
    belief, system = current.belief, current.system
    if belief is None:
        names = list(system.config.sensors)
        if system.model.is_strapdown:
            names = [system.channels[source.part].sensor for source in system.sources[0]]
        return f"a first reading from {' or '.join(names)}"
    if not belief.placed:
        places = (each for each in system.measurements.values() if each.locates)
        names = [name for each in places for name in system.tag_of(each.sensor)]
        return f"a first position from {' or '.join(names)}"
    if not belief.oriented:
        return "motion, to find the heading"
    starts = [h for h in belief.bank if h.lineage == belief.bank[0].lineage]
    if len(starts) > 1 and bank.weights(starts).max() < 0.99:
        return f"motion, to choose among {len(starts)} hypotheses"
    return ""


def calibration(current: Filter) -> dict[str, Calibration]:
    """Each estimated sensor error, drifts left out."""
    if current.belief is None:
        return {}
    system, h = current.system, current.belief.bank[0]
    units = {"mount": "rad", **system.units}
    return {
        name: Calibration(
            mean.tolist(), [math.sqrt(max(v, 0.0)) for v in P.diagonal()], units[name]
        )
        for name, (mean, P) in system.blocks(h.x, h.P).items()
        if name in units and not name.endswith("_drift")
    }
