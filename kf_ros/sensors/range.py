"""Ranges to beacons: one beacon to a topic, or many told apart by their frame_id."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kf_ros.core.arrays import Array, identity
from kf_ros.core.kalman import replacement
from kf_ros.core.rigid import Rigid
from kf_ros.errors import InputError
from kf_ros.models.measurement import View
from kf_ros.models.position import point_position
from kf_ros.models.range import Range
from kf_ros.readings import Reading
from kf_ros.schema import MOST_BEACONS
from kf_ros.sensors.base import FARTHEST_M, BaseSensor, Unusable
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import RECALIBRATION
from kf_ros.sensors.measurement import LEAST_BEACONS, Locator, Seed
from kf_ros.sensors.place import declare_geometry

MOST_DRIFTING_BEACONS = 32  # each costs a state
BEARINGS = 16
START_HEIGHT_M = 0.3  # a 3-D robot among beacons starts about on the floor
#: Reflections come and go within a few readings, which second differences barely show. So the
#: white noise is never taken for less than this share of the stated variance.
LEAST_WHITE = 0.2
#: The drift's variance: at least this share of the white noise's, and this of the stated one.
DRIFT_OF_WHITE, DRIFT_OF_STATED = 0.2, 0.04
#: A radio's antenna delay is often not calibrated, and a sonar may assume the wrong speed of sound.
BIAS_JUMP_M, FIRST_SCALE_JUMP = 1.0, 0.1
USUAL_DRIFT_M = 0.06  # of a radio's ranges, if their stated noise leaves room for it
#: A drift beyond this many sigmas gets a variance to match, as under a heavy-tailed prior.
STRAYED_SIGMAS = 1.5
#: Of the squared range, about as in a starting ring. With more, a vague estimate would take so
#: little from each beacon that it never narrowed again.
MOST_CURVATURE = 0.003


@dataclass(eq=False)
class Distance(Locator):
    model: Range
    names: tuple[str, ...] = ()
    extent_m: float = math.inf  # of all beacons, if there are several

    white_share = 1.0
    steady_ns = 170_000_000  # it comes in steps; any longer, and the wheels would be blamed

    @property
    def landmarks(self) -> int:
        return len(self.model.beacons_map_m)

    @cached_property
    def can_outvote(self) -> bool:
        return self.landmarks >= LEAST_BEACONS and bool(self.settings["may_fail"])

    def source_name(self, source: int) -> str:
        return self.names[source] if self.names else ""

    def drift_variance(self, stated: float, white_share: float) -> float:
        unexplained = min(stated * (1 - white_share), USUAL_DRIFT_M**2)
        return max(stated * max(DRIFT_OF_WHITE * white_share, DRIFT_OF_STATED), unexplained)

    def strayed_variances(self, x: Array, usual: float, spare: int) -> dict[int, float]:
        """With one variance for all, a misplaced beacon's error would be shared out among all."""
        if not (self.drift and self.settings["may_fail"]):
            return {}
        own = {index: (x.item(index) / STRAYED_SIGMAS) ** 2 for index in self.drift.indices}
        largest = sorted(own, key=own.__getitem__, reverse=True)[:spare]
        return {index: own[index] for index in largest if own[index] > usual}

    def unmodelled_variance(self, view: View, sample: Sample, is_lone: bool) -> float:
        """From afar, beacons that take turns share most of the curvature's error.

        Taken as noise, it would drown the small differences that give the bearing.
        """
        whole, range_m = super().unmodelled_variance(view, sample, is_lone), sample.values[0]
        if is_lone:
            return whole
        unshared = min(self.extent_m / (range_m + 1e-9), 1.0)
        return min(whole * unshared**2, MOST_CURVATURE * range_m**2)

    def seeds(self, view: View, sample: Sample, R: Array) -> list[Seed]:
        """A ring round the beacon."""
        where, height = view.model.position_indices[:2], view.model.position_indices[2:]
        x, range_m, sigma_m = view.x.copy(), sample.values[0], math.sqrt(R[0, 0])
        above_m = self.model.beacons_map_m[sample.source, 2] - view.kinematics.position_map_m[2]
        reach_m = range_m + BIAS_JUMP_M + 3 * sigma_m
        if height and above_m**2 + view.P[height[0], height[0]] < reach_m**2:
            height = []  # another sensor has given it, and the range allows it
        upright, height_Q = replacement(len(x), height, START_HEIGHT_M**2)

        def seed(place: Array, covariance: Array, unknown: Array | None) -> Seed:
            F, Q = replacement(len(x), where, covariance)
            return Seed(place, F * upright, Q + height_Q, unknown)

        tag, _ = point_position(view, self.model.arm_m, None)
        tag[2] -= view.kinematics.position_map_m[2] * bool(height)
        x[height] -= view.kinematics.position_map_m[2]
        to_beacon = self.model.place_m(x, sample.source) - tag
        x[where] += to_beacon[: len(where)]
        radius_m = math.sqrt(max(range_m**2 - sum(to_beacon[len(where) :] ** 2), 0.0))
        # Under or on the beacon the ring is a blob, as wide as the range's noise can hide.
        blob_m2, level = radius_m**2 + sigma_m * (2 * range_m + sigma_m), identity(len(where))
        if radius_m**2 < blob_m2 / 2:
            return [seed(x, blob_m2 * level, None)]

        count, ring = BEARINGS if len(where) == 2 else 2, []
        for k in range(count):
            outward = np.array([math.cos(math.tau * k / count), math.sin(math.tau * k / count)])
            outward, unknown = outward[: len(where)], np.zeros((len(x), 1))
            unknown[where, 0] = outward
            along = (level - np.outer(outward, outward)) * (radius_m * math.pi / count) ** 2
            ring.append(seed(x + unknown[:, 0] * radius_m, along, unknown))
        return ring


class Ranger(BaseSensor):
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
        tag = self.parts.tag_of(self.name)
        self._source = tag.index(self.name)
        if not self.parts.model.position_indices:
            return
        if self._source:
            return self._join(tag[0])
        places, names = self.beacons, tuple(self._index or ())
        if len(tag) > 1:
            places, names = {name: self.parts.config.sensors[name]["position"] for name in tag}, tag
        self._range = Distance(
            self.name,
            "range",
            self.settings,
            Range(np.array(list(places.values()))),
            scale_index=self.error("scale"),
            bias_index=self.error("bias"),
            least_factor=LEAST_WHITE,
            # A radio shows centimetres on a bench, and what the default allows for among walls.
            most_variance=self.settings.parameters["noise"].default ** 2,
            names=names,
        )
        drifts = len(places) <= MOST_DRIFTING_BEACONS
        self.measure(self._range, "drift" if drifts else "", len(places))
        declare_geometry(self)
        jumps = self.jumps(bias=BIAS_JUMP_M)
        first = self.jumps(bias=BIAS_JUMP_M, scale=FIRST_SCALE_JUMP)
        self.fault("calibration", RECALIBRATION, jumps=jumps, start_jumps=first)
        # With more beacons, the ranges of one moment show which is misplaced. These need motion.
        axes = len(self.parts.model.position_indices)
        if self._range.can_outvote and axes > 1 and len(places) < axes + 3:
            self.parts.add_hidden(name := f"{self.name}.shifts", 3 * len(places))
            self.parts.telling_indices += (own := self.parts.layout.indices(name))
            self._range.model.shifts = [slice(k, k + 3) for k in own[::3]]
            if axes == 2:  # there a miss is what finds such a beacon, and a wider noise hides it
                self._range.most_variance = 0.0

    def _join(self, owner: str) -> None:
        """Become one more source of the owner's measurement."""
        first = next(each for each in self.parts.measurements.values() if each.sensor == owner)
        assert isinstance(first, Distance)
        self._range = replace(
            first, sensor=self.name, settings=self.settings, model=copy(first.model)
        )
        self._range.model.arm_m = None
        all_of_them = [*first.by_sensor, self._range]
        for each in all_of_them:
            each.by_source = all_of_them
        self.parts.share_errors(owner, self.name)
        self.measurements.append(self._range)
        self.roles.append(f"measurement (range, of one tag with {owner})")

    def declare_witnessed(self) -> None:
        models = [each.model for each in self.parts.measurements.values()]
        places = [model.beacons_map_m for model in models if isinstance(model, Range)]
        if places:
            self._range.extent_m = math.hypot(*np.ptp(np.vstack(places), axis=0)) or math.inf

    def forget(self) -> None:
        super().forget()
        self.latest: dict[int, tuple[int, float]] = {}  # stamp and range, for display

    def lacks_mount(self, frame: str) -> bool:
        return self._index is None and super().lacks_mount(frame)

    def mount_for(self, frame: str) -> Rigid:
        return super().mount_for(frame if self._index is None else "")

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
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
        return [Sample(t_ns, self._range.part, source + self._source, (range_m,), self._noise)]
