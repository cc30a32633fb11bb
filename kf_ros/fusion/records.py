"""Keeps the status of every measurement, and of each of its sources."""

from typing import NamedTuple

from kf_ros.core.bank import NEVER
from kf_ros.core.copying import shallow_copy
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.status import Sources, SourceStatus, Status, peers
from kf_ros.fusion.system import System
from kf_ros.fusion.update import REFUSED, Fit
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

AIDED_NS = 1_200_000_000
_UNHEARD = SourceStatus()


class Arrival(NamedTuple):
    """A reading as it was heard, and how things stood before it."""

    measurement: Measurement
    heard: Sample
    status: Status
    source: SourceStatus


class Records:
    def __init__(self, system: System) -> None:
        self._system = system
        self.status: dict[int, Status] = {}
        self.sources: Sources = {}
        self.tallies: dict[str, Status] = {}  # of each sensor of a tag, which share their `status`
        #: When a sensor's measurement was last taken, and last tried.
        self.aided_ns = self.judged_ns = NEVER
        self._heard_ns: dict[int, int] = {}
        self._located_by: tuple[int, int] | None = None  # the last part and source to give a place

    def copy(self) -> "Records":
        twin = shallow_copy(self)
        twin.status, twin.sources = self.status.copy(), self.sources.copy()
        twin.tallies, twin._heard_ns = self.tallies.copy(), self._heard_ns.copy()
        return twin

    def open(self, heard: Sample) -> Arrival | None:
        """None for a reading that is passed over, as the next will come soon enough."""
        t_ns, part = heard.t_ns, heard.part
        measurement = self._system.measurements[part].of_source(heard.source)
        gap_ns, self._heard_ns[part] = t_ns - self._heard_ns.get(part, t_ns), t_ns
        status = self.status.get(part)
        if status and t_ns + gap_ns - status.last_ns < status.interval_ns(measurement):
            return None
        status, source = status or Status(Noise.initial(measurement), *[t_ns] * 3), self.of(heard)
        if source.sample and measurement.leaps(source.sample, heard):
            status = status._replace(leapt_ns=t_ns)
        if measurement.differentiate is not None:
            self.sources[part, heard.source] = source._replace(sample=heard)
        return Arrival(measurement, heard, status, source)

    def close(self, arrival: Arrival, noise: Noise, fit: Fit | None, explained: bool) -> Status:
        """Learn from how the reading fitted. With no fit, it started the estimate."""
        measurement, heard, status, source = arrival
        t_ns = heard.t_ns
        if fit is not None:
            after = source.after(heard, fit, explained, measurement.model.is_angle)
            self.sources[heard.part, heard.source] = after
            if after.change and source.change and measurement.settings.get("adaptive", True):
                noise = noise.learnt(measurement, after.change, source.change, fit)
                if most_variance := measurement.most_variance:
                    where = self._system.model.position_indices
                    noise = noise.widened(heard.source, fit, where, most_variance)
        self.status[heard.part] = status = status.after(measurement, t_ns, noise, fit)
        if measurement.by_source:
            own = self.tallies.get(measurement.sensor) or Status(noise, *[t_ns] * 3)
            self.tallies[measurement.sensor] = own.after(measurement, t_ns, noise, fit)
        if (fit is None or fit.verdict != REFUSED) and measurement.sensor != "filter":
            self.aided_ns = t_ns
        return status

    def of(self, sample: Sample) -> SourceStatus:
        return self.sources.get((sample.part, sample.source), _UNHEARD)

    def forget_residuals(self) -> None:
        """After a jump of the estimate, which is no noise."""
        self.sources = {}

    def takes_turn(self, arrival: Arrival) -> bool:
        """True if no other source has given the place since this one last did."""
        key = arrival.heard.part, arrival.heard.source
        is_lone = self._located_by in (None, key)
        self._located_by = key if arrival.measurement.locates else self._located_by
        return is_lone

    def is_aided(self, t_ns: int) -> bool:
        return t_ns - self.aided_ns < AIDED_NS

    def is_located(self, t_ns: int) -> bool:
        """Whether positions are coming, without which nothing would judge between headings."""
        heard_ns = self._heard_ns[self._located_by[0]] if self._located_by else NEVER
        return self._system.user_locates or t_ns - heard_ns < AIDED_NS

    def has_peers(self, part: int) -> bool:
        return bool(peers(self._system, self.status, part))

    def spare_sources(self, measurement: Measurement, t_ns: int) -> int:
        """How many could be done without, and still leave enough to check one another."""
        needed, part = len(self._system.model.position_indices) + 1, measurement.part
        if measurement.landmarks <= needed:
            return 0
        own = (each for key, each in self.sources.items() if key[0] == part)
        return sum(each.is_recent(t_ns) for each in own) - needed
