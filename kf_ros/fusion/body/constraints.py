"""Measurements that no sensor sends, taken over windows of the controls: sensors must agree."""

from collections.abc import Iterator
from typing import NamedTuple

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.controls.integral import Totals
from kf_ros.fusion.system import System
from kf_ros.models.measurement import MeasurementModel
from kf_ros.sensors.agreement import AT_REST, MOVING, Agreement
from kf_ros.sensors.control import TURN_AXIS, Sample, Source

WINDOW_NS = 475_000_000
STOP_SIGMA_MPS = 0.02
SKID_FACTOR = 4.0  # a skid lasts for many windows, so each counts for little
VEER_RADPM = 0.1  # on rough ground, however straight the wheels say they go
PLAIN_MOTION = 0.03  # m/s or rad/s: more than a calibration's error explains
STALL_SHARE = 0.1  # of a steady reading: more than a scale's error explains


class Mean(NamedTuple):
    value: float
    variance: float


def _is_noise(last: Mean, both: Mean) -> bool:
    """Whether the mean over the last window differs from that over two by noise alone."""
    return (last.value - both.value) ** 2 < 9 * both.variance


class Window(NamedTuple):
    """The integrals of the channels at one moment."""

    t_ns: int
    totals: dict[int, Totals]
    earlier: "Window | None"

    @classmethod
    def at(cls, controls: Controls, last: "Window | None") -> "Window":
        totals = {part: each.spent for part, each in controls.integrals.items()}
        return cls(controls.t_ns, totals, last and Window(last.t_ns, last.totals, None))

    def slope(self, controls: Controls, source: Source, since: Mean) -> float:
        """Per second, from the window before this one to the mean `since`; zero if it is noise."""
        both = self.earlier and self.earlier.mean_since(controls, source)
        if not (self.earlier and both) or _is_noise(since, both):
            return 0.0
        return 2e9 * (since.value - both.value) / (self.t_ns - self.earlier.t_ns)

    def is_steady(self, controls: Controls, source: Source) -> bool:
        """Whether it reads in this window what it read in the last, but for its noise."""
        since = self.mean_since(controls, source)
        both = self.earlier and self.earlier.mean_since(controls, source)
        return bool(since and both and _is_noise(since, both))

    def mean_since(
        self, controls: Controls, source: Source, axis: int | None = None
    ) -> Mean | None:
        """None if the source has been interrupted or suspect since."""
        before, integral = self.totals.get(source.part), controls.integrals.get(source.part)
        if not before or not integral or max(integral.since_ns, integral.suspect_ns) > self.t_ns:
            return None
        span_s, k = (controls.t_ns - self.t_ns) * 1e-9, source.axis if axis is None else axis
        if integral.stalled_ns.get(k, self.t_ns) > self.t_ns:
            return None
        spread = max(integral.spent.variances[k] - before.variances[k], 0.0)
        return Mean((integral.spent.values[k] - before.values[k]) / span_s, spread / span_s**2)


class CrossChecks:
    def __init__(self, system: System) -> None:
        self.agreements: list[Agreement] = []
        self._system = system
        for control, sources in zip(system.model.controls, system.sources):
            ranked = sorted(sources, key=lambda source: source.rank)
            for second in ranked[1:] if control != "vy" else ():
                first = ranked[0]
                channel = system.channels[second.part]
                agreement = Agreement(
                    channel.sensor, control, channel.settings, MeasurementModel(),
                    least_factor=1.0, first=first, second=second,
                )  # fmt: skip
                self.agreements.append(system.add_measurement(agreement))
                for fault in system.faults:
                    is_replaced = fault.leaves_out or first.rank < second.rank
                    if fault.channel == first.part and is_replaced:
                        fault.voids.add(agreement.part)  # the second then stands in for the first
                    if {first.scale_index, second.scale_index} <= fault.jumps.keys():
                        fault.voids.add(agreement.part)  # two free scales explain any gap
                    if fault.channel == second.part and fault.is_neutral:
                        fault.voids.add(agreement.part)  # wheels that lock are not at rest

    def samples(self, start: Window, controls: Controls, h: Hypothesis) -> Iterator[Sample]:
        live = {source for sources in controls.live for source in sources}
        for agreement in self.agreements:
            first, second = agreement.first, agreement.second
            if not (first and second and first in live and second in live):
                continue
            reference, reading = (start.mean_since(controls, each) for each in (first, second))
            if not reference or not reading:
                continue
            # Wheels at rest that read exactly zero are not turning, whatever their calibration.
            speed = start.mean_since(controls, second, 0) if second.axis else None
            at_rest = speed is not None and not reading.value and abs(speed.value) < STOP_SIGMA_MPS
            variance = reference.variance + reading.variance * (0.01 if at_rest else 1.0) + 1e-12
            if first.rank < second.rank and not (at_rest or self._system.is_absolute):
                # With no third witness, wheels that move and disagree are taken to skid.
                x = h.x.tolist()
                gap = second.corrected(reading.value, x) - first.corrected(reference.value, x)
                veer_radps = VEER_RADPM * speed.value if speed else 0.0
                variance += (SKID_FACTOR * gap) ** 2 + veer_radps**2
            pairs = ((first, reference, second, reading), (second, reading, first, reference))
            if at_rest or not any(self._is_dead(controls, h, *pair) for pair in pairs):
                slope = 0.0 if second.lag_index is None else start.slope(controls, first, reference)
                values = reading.value, reference.value, slope
                kind = AT_REST if at_rest else MOVING
                yield Sample(controls.t_ns, agreement.part, kind, values, (variance,))

    @staticmethod
    def _is_dead(
        controls: Controls, h: Hypothesis, source: Source, own: Mean, other: Source, its: Mean
    ) -> bool:
        """A field that is not filled in, or has stalled, is no measurement."""
        integral = controls.integrals[source.part]
        is_zero = not own.value and not integral.value[source.axis]
        # On level ground, a sound IMU's other axes may well read nothing but noise.
        must_move = integral.channel.counts or source.axis == TURN_AXIS
        if is_zero or must_move and integral.has_been_blank(source.axis):
            bias = _bias_variance(h, other)
            unexplained = abs(other.corrected(its.value, h.x.tolist())) - abs(own.value)
            noise = 0.0 if is_zero else own.variance
            if unexplained > PLAIN_MOTION + 4 * (its.variance + noise + bias) ** 0.5:
                controls.set_dead({**controls.dead, source: 0.0})
        elif integral.has_stalled(source.axis, own.value):
            # A coarse or simulated signal can be as steady, so it counts only while it disagrees.
            x, dead = h.x.tolist(), {s: at for s, at in controls.dead.items() if s != source}
            gap = other.corrected(its.value, x) - source.corrected(own.value, x)
            spread = its.variance + _bias_variance(h, source)
            if abs(gap) > STALL_SHARE * abs(own.value) + 3 * spread**0.5:
                dead[source] = integral.value[source.axis]
            controls.set_dead(dead)
        return source in controls.dead or is_zero and not integral.signal.peak[source.axis]


def _bias_variance(h: Hypothesis, source: Source) -> float:
    return 0.0 if source.bias_index is None else h.P.item(source.bias_index, source.bias_index)
