"""Ranges to beacons: one beacon to a topic, or many told apart by their frame_id."""

import numpy as np

from kf_ros.core.rigid import Rigid
from kf_ros.errors import InputError
from kf_ros.fusion.controls import Entry
from kf_ros.fusion.sensors.base import FARTHEST_M, Intake, Unusable
from kf_ros.models.range import Range
from kf_ros.readings import Reading
from kf_ros.schema import MOST_BEACONS

MOST_DRIFTING_BEACONS = 32  # each costs a state


class Ranger(Intake):
    value_count = 3

    def declare(self) -> None:
        position, self.beacons = self.settings["position"], self.settings.under("beacons")
        if (position is None) == (not self.beacons) or len(self.beacons) > MOST_BEACONS:
            raise InputError(
                f"give either '{self.key('position')}: [x, y, z]' for one beacon, or "
                f"'{self.key('beacons')}: {{NAME: [x, y, z]}}' for up to {MOST_BEACONS}"
            )
        self.beacons = dict(sorted(self.beacons.items())) or {self.name: position}
        self._index = None if position else {name: i for i, name in enumerate(self.beacons)}
        if self.system.model.position_indices:
            self._range = self.aid(
                "range",
                Range(np.array(list(self.beacons.values())), self.delay()),
                "drift" if len(self.beacons) <= MOST_DRIFTING_BEACONS else "",
                len(self.beacons),
                role="range",
                scale_index=self.error("scale"),
                bias_index=self.error("bias"),
            )

    def forget(self) -> None:
        super().forget()
        self.latest: dict[int, tuple[int, float]] = {}  # stamp and range, for display

    def mount_for(self, frame: str) -> Rigid:
        return super().mount_for(frame if self._index is None else "")

    def entries(self, t_ns: int, reading: Reading) -> list[Entry]:
        range_m, least_m, most_m = reading.values
        source = 0 if self._index is None else self._index.get(reading.frame.lstrip("/"))
        if source is None:
            text = f"beacon '{reading.frame[:40]}' is unknown; add it to {self.key('beacons')}"
            raise Unusable("unknown beacon", text)
        if range_m is None or not 0 <= range_m < FARTHEST_M:
            raise Unusable("no return", f"a range of {range_m or 0:g} is no distance (REP 117)")
        # UWB drivers leave both limits at zero.
        if range_m < (least_m or 0) or 0 < (most_m or 0) < range_m:
            text = f"{range_m:g} m is outside the driver's min_range and max_range (REP 117)"
            raise Unusable("out of limits", text)
        if reading.covariance != self.noise_key:
            self.noise_key = reading.covariance
            self._noise = self.stated(reading.covariance, 1, [0], "noise")
        self.latest[source] = (t_ns, range_m)
        return [(t_ns, self._range.part, source, (range_m,), self._noise)]
