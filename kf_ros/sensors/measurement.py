"""One measurement of one sensor, with the errors that the state holds for it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from kf_ros.config import Settings
from kf_ros.core.arrays import Array, identity
from kf_ros.core.rotation import wrap
from kf_ros.models.measurement import Arms, MeasurementModel, View
from kf_ros.schema import EVERY_SENSOR
from kf_ros.sensors.control import Differentiate, Sample

LEAST_BEACONS = 3  # that give a position
LOOSE_M = 50.0  # a height with this sigma only keeps the estimate from running away


class Limits(NamedTuple):
    """The NIS from which a reading is weighed down, and refused; and `min_gain`."""

    soft: float
    gate: float
    least_gain: float
    is_raised: bool  # by the user, so that the gate alone refuses


class Seed(NamedTuple):
    """Where a first reading may put the state. It then sets what lies along `unknown`."""

    x: Array
    F: Array
    Q: Array | float
    unknown: Array | None


@dataclass
class Drift:
    """The wandering error of a measurement: one state for each axis of each source."""

    indices: range
    tau_s: float
    #: None: it follows from the stated noise and the learnt one.
    sigma: float | None

    @property
    def at(self) -> slice:
        return slice(self.indices.start, self.indices.stop)


@dataclass(eq=False)
class Measurement:
    sensor: str
    label: str
    settings: Settings
    model: MeasurementModel
    noise_key: str = "noise"
    #: The coordinates that it reads, as state indices.
    reads: tuple[int, ...] = ()
    bias_index: int | None = None
    scale_index: int | None = None
    offset_index: int | None = None  # of a further bias, which only a fault has
    #: The measurements to which it may yield, and the bias that it then has against them.
    others: Sequence["Measurement"] = ()
    zero_index: int | None = None
    drift: Drift | None = None
    #: The least learnt variance, as a multiple of the stated one.
    least_factor: float = 4e-4
    #: Up to this, a stated variance is raised if the errors last longer than it allows.
    most_variance: float = 0.0
    #: For how long it must disagree with everything before it is taken to be right.
    patience_s: float = math.inf
    #: A reading is passed over if the next will come within this long of the last one used.
    interval_ns: int = 0
    #: Given x and P: whether it can be used there.
    applies: Callable[[Array, Array], bool] | None = None
    differentiate: Differentiate | None = None
    channel: int | None = None  # the part that carries the same readings as controls
    part: int = 0
    #: Where each source is a sensor of its own: this, under its name, settings and mounting.
    by_source: Sequence["Measurement"] = ()

    #: It is a coordinate in the map.
    is_absolute: ClassVar[bool] = False
    #: A first reading gives the horizontal position, or the heading.
    locates: ClassVar[bool] = False
    orients: ClassVar[bool] = False
    #: It gives a whole position: so it shows a heading by motion, and never repeats on the move.
    is_fix: ClassVar[bool] = False
    #: It is the velocity in the map of a sensor that also gives fixes.
    is_course: ClassVar[bool] = False
    #: What it says of heading and turning does not rest on the robot's speed.
    sees_heading: ClassVar[bool] = False
    #: For how long a sound reading may stay exactly the same while the robot moves.
    steady_ns: ClassVar[int] = 0
    #: No sensor sends it.
    is_constraint: ClassVar[bool] = False
    #: The share of the stated variance that is taken to be white until more is known.
    white_share: ClassVar[float] = 1.0
    #: Its readings share an error too slow for any motion to reveal.
    shares_offset: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return f"{self.sensor}.{self.label}"

    @property
    def device(self) -> str:
        """The sensor that holds its states and faults."""
        return self.of_source(0).sensor

    @property
    def by_sensor(self) -> Sequence["Measurement"]:
        return self.by_source or (self,)

    def of_source(self, source: int) -> "Measurement":
        return self.by_source[source] if self.by_source else self

    @property
    def is_place(self) -> bool:
        """A position, a range or a height."""
        return self.is_absolute and not self.orients

    @property
    def is_range(self) -> bool:
        return self.locates and not self.is_fix

    @property
    def follows_motion(self) -> bool:
        """Whether it must change as the robot moves or turns. A height or a speed need not."""
        return self.locates or self.orients or self.is_course

    @property
    def has_own_noise(self) -> bool:
        return bool(
            self.settings[self.noise_key] != self.settings.parameters[self.noise_key].default
        )

    @property
    def landmarks(self) -> int:
        """How many known places it is worth. The whole track can turn unseen round just one."""
        return 2 * self.is_fix

    @property
    def is_whole(self) -> bool:
        """It gives the position with no other sensor's help."""
        return self.is_fix or self.landmarks >= LEAST_BEACONS

    @property
    def zero_indices(self) -> range:
        at = self.zero_index
        return range(0) if at is None else range(at, at + self.model.size)

    def leaders(self, stated_sigmas: Mapping[int, float]) -> list[int]:
        """The parts that it yields to, among those that have been heard."""
        heard = (each for each in self.others if stated_sigmas.get(each.part, LOOSE_M) < LOOSE_M)
        return [each.part for each in heard if self.yields_to(each, stated_sigmas)]

    def yields_to(self, other: "Measurement", stated_sigmas: Mapping[int, float]) -> bool:
        return True

    def add_arms(self, arms: Arms) -> None:
        for each in self.by_sensor:
            each.model.arms += arms

    def source_name(self, source: int) -> str:
        return ""

    @cached_property
    def limits(self) -> Limits:
        soft, gate, least_gain = (
            self.settings.get(key, EVERY_SENSOR[key].default)
            for key in ("soft_threshold", "rejection_threshold", "min_gain")
        )
        more = 2 * (self.model.size - 1)  # what each further axis adds to a chi-square quantile
        is_raised = gate > EVERY_SENSOR["rejection_threshold"].default
        return Limits(soft**2 + more, gate**2 + more, least_gain, is_raised)

    @cached_property
    def least_variance(self) -> float:
        return 0.0 if self.model.is_angle else self.settings.get("min_noise", 0.0) ** 2

    def settings_changed(self) -> None:
        for name in ("limits", "least_variance"):
            vars(self).pop(name, None)

    def stated(self, sample: Sample) -> Array:
        size = self.model.size
        if sample.noise:
            return np.array(sample.noise).reshape(size, size)
        return identity(size) * max(self.settings[self.noise_key], 1e-9) ** 2

    def drift_variance(self, stated: float, white_share: float) -> float:
        """Given the stated variance, and the white noise's share of it."""
        return 0.0

    def strayed_variances(self, x: Array, usual: float, spare: int) -> dict[int, float]:
        """By state: the drifts that are far beyond the `usual` variance, `spare` at most."""
        return {}

    def leaps(self, last: Sample, sample: Sample) -> bool:
        """Whether it has changed faster than a robot usually can."""
        return False

    def wandering_share(self, stated_sigma: float) -> float:
        """From 0 to 1: in so far as its error can grow smoothly far beyond that sigma."""
        return 1.0

    def believable_s(self, gap: float, stated_sigma: float) -> float:
        """For how long this sensor may well be wrong by a steady `gap`."""
        return self.patience_s

    def unmodelled_variance(self, view: View, sample: Sample, is_lone: bool) -> float:
        """What `linearise` leaves out, as extra noise."""
        return self.model.curvature_variance(view, sample.source)

    def held_error(self, x: Array, source: int = 0) -> Array:
        """By how much this state takes a source's readings to be off for now."""
        size = self.model.size
        starts = self.offset_index, self.drift.indices[source * size] if self.drift else None
        return sum((x[at : at + size] for at in starts if at is not None), np.zeros(size))

    def seeds(self, view: View, sample: Sample, R: Array) -> list[Seed]:
        same = identity(len(view.x))
        return [Seed(view.x, same, 0.0, same[:, list(self.reads)])]

    def linearise(self, view: View, sample: Sample) -> tuple[Array, Array]:
        """The innovation and H."""
        x, size = view.x, self.model.size
        predicted, H = self.model.predict(view, sample.source)
        H = H.copy()
        if self.scale_index is not None:
            scale = 1 + x[self.scale_index]
            H *= scale
            H[:, self.scale_index] += predicted
            predicted = predicted * scale
        innovation = sample.values - predicted
        drift_index = self.drift.indices[sample.source * size] if self.drift else None
        for index in (self.bias_index, self.offset_index, self.zero_index, drift_index):
            if index is not None:
                innovation -= x[index : index + size]
                for axis in range(size):
                    H[axis, index + axis] += 1.0
        if self.model.is_angle:
            innovation[0] = wrap(innovation[0])
        return innovation, H


class Absolute(Measurement):
    """A coordinate in the map. It states its whole error, and what is not white drifts."""

    is_absolute = True
    white_share = 0.5  # real receivers have less, but a simulator's noise is all white
    LEAST_DRIFT_SHARE = 0.1

    def drift_variance(self, stated: float, white_share: float) -> float:
        return stated * max(1 - white_share, self.LEAST_DRIFT_SHARE * max(white_share, 1.0))


class Locator(Absolute):
    locates = True
    USUAL_WAIT_S = 5.0

    def believable_s(self, gap: float, stated_sigma: float) -> float:
        return min(1 + gap, self.USUAL_WAIT_S)


class Fix(Locator):
    is_fix = True


class Constraint(Measurement):
    is_constraint = True
