"""Gathers the readings that were refused, and words them once no other cause has been found."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from kf_ros.fusion.filter import Filter
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.update import REFUSED
from kf_ros.health.status import fault_probabilities
from kf_ros.health.words import BEACON_REMEDY, Finding
from kf_ros.sensors.agreement import Agreement
from kf_ros.sensors.measurement import Measurement

#: A refusal is told this much later, unless a wrong control has been found to explain it by then.
VERDICT_NS = 1_500_000_000


class Refusal(NamedTuple):
    first_ns: int
    latest: Outcome
    sources: dict[int, int]  # how many of each

    def finding(self, current: Filter) -> Finding | None:
        (measurement, _, fit), count = self.latest, sum(self.sources.values())
        label, size = measurement.label, math.hypot(*fit.innovation.tolist())
        if isinstance(measurement, Agreement):
            culprit, other = _likelier_first(current, measurement)
            unit = {"w": "rad/s", "v": "m/s", "a": "m/s²"}.get(label[0], "")
            text = f"its {label} differs from {other}'s by {size:.3g} {unit}; "
            text += "a wheel slips, or a unit or mounting is wrong"
            return Finding(culprit, f"refused {label}", text) if count > 1 else None
        key = measurement.settings.prefix
        unit = measurement.settings.parameters[measurement.noise_key].unit
        names = " and ".join(filter(None, map(measurement.source_name, sorted(self.sources))))
        text = f"refused: its {label}{names and f' to {names}'} "
        text += f"is {size:.3g} {unit} off ({math.sqrt(fit.nis):.0f} sigma)"
        if names and count > 2:
            text += f"; {BEACON_REMEDY}"
        else:
            text += f"; if it is right, raise its stated noise or {key}rejection_threshold"
        return Finding(measurement.sensor, f"refused {label}", text)


class Refusals:
    def __init__(self) -> None:
        self.pending: dict[Measurement, Refusal] = {}

    def hear(self, outcome: Outcome) -> None:
        measurement, sample, fit = outcome
        is_aside = fit.is_left_out or fit.nis <= measurement.limits.soft
        if fit.verdict == REFUSED and not is_aside:
            first_ns, _, counts = self.pending.get(measurement) or (sample.t_ns, outcome, {})
            counts[sample.source] = counts.get(sample.source, 0) + 1
            self.pending[measurement] = Refusal(first_ns, outcome, counts)

    def due(self, t_ns: int) -> Iterator[tuple[int, Refusal]]:
        for measurement, refusal in list(self.pending.items()):
            if t_ns - refusal.first_ns > VERDICT_NS:
                yield measurement.part, self.pending.pop(measurement)


def _likelier_first(current: Filter, agreement: Agreement) -> tuple[str, str]:
    """The two sensors. Wheels yield to a gyro, and of equals the one in more doubt does."""
    first, second, system = agreement.first, agreement.second, current.system
    assert first is not None and second is not None
    doubts = list(zip(system.faults, fault_probabilities(current)[1:].tolist()))
    names = agreement.sensor, system.channels[first.part].sensor
    own, its = (sum(p for fault, p in doubts if fault.sensor == name) for name in names)
    return names[::-1] if first.rank == second.rank and its > own else names
