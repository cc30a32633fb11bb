"""Holds a reading back or sets it aside, by its own signal or by another sensor's word."""

from collections.abc import Callable

from kf_ros.core.copying import shallow_copy
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.records import Arrival, Records
from kf_ros.fusion.screening import odometer
from kf_ros.fusion.screening.course import Courses
from kf_ros.fusion.screening.repeats import Repeats
from kf_ros.fusion.screening.witnesses import Witnesses
from kf_ros.fusion.screening.zeros import Zeros
from kf_ros.fusion.system import System
from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample


class Screen:
    def __init__(self, system: System) -> None:
        self.courses, self.witnesses, self.zeros = Courses(), Witnesses(system), Zeros(system)
        self._repeats = Repeats()

    def copy(self) -> "Screen":
        twin = shallow_copy(self)
        twin.courses, twin.witnesses = shallow_copy(self.courses), shallow_copy(self.witnesses)
        twin._repeats = self._repeats.copy()
        return twin

    def admitted(
        self, arrival: Arrival, controls: Controls, records: Records, age_ns: int
    ) -> Sample | None:
        """What the reading measures; None if it is too early to use, in a filter of this age."""
        measurement, heard, status, source = arrival
        if not status.fused and odometer.is_too_new(measurement, heard.t_ns, controls):
            return None
        sample = odometer.differenced(measurement, heard, source.sample)
        return (
            None if not sample or self.zeros.holds_back(sample, age_ns, records.status) else sample
        )

    def sets_aside(
        self,
        arrival: Arrival,
        sample: Sample,
        controls: Controls,
        records: Records,
        leader: Callable[[], View],
    ) -> bool:
        """Whether its sensor is stuck, or contradicts itself."""
        measurement, last = arrival.measurement, arrival.source.sample
        is_off_course = self.courses.sets_aside(measurement, sample)
        if is_off_course or measurement.sensor in controls.hung | controls.blank:
            return True
        can_spare = self.zeros.can_spare(measurement, sample.t_ns, records.status)
        return self._repeats.sets_aside(measurement, sample, last, leader, can_spare)
