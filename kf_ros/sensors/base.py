"""What all sensor types share: mounting, stated noise, error states and counting."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array, is_covariance
from kf_ros.core.geodesy import Datum
from kf_ros.core.processes import NoiseProcess
from kf_ros.core.rigid import Rigid
from kf_ros.notices import Notices
from kf_ros.readings import Reading
from kf_ros.sensors.control import Channel, Sample, Source
from kf_ros.sensors.fault import Fault, Rates
from kf_ros.sensors.measurement import Drift, Measurement
from kf_ros.sensors.parts import Parts

UNMEASURED_VARIANCE = 1e5  # drivers mark an axis that they do not measure with 1e6 or more
LONGEST_DELAY_NS = 2_000_000_000
GAP_S = 0.25
UNAIDED_SCALE = 0.01  # an accelerometer's scale error, which wheels would hide
FARTHEST_M = 1e8
LONGEST_ARM_M = 30.0


@dataclass
class Site:
    """What the sensors of one estimator share."""

    notices: Notices
    datum: Datum | None = None
    mounts: dict[str, Rigid] = field(default_factory=dict)  # by frame, from /tf_static
    in_map: dict[str, Rigid] = field(default_factory=dict)  # frames that are fixed in the map
    wheel_turn: tuple[int, float] = (0, 0.0)  # the newest stamp and turn rate, to check the gyro
    unmounted: set[str] = field(default_factory=set)  # position sensors whose place is not stated


class Unusable(Exception):
    """Raised with a kind and a text to drop a reading."""


class BaseSensor:
    """Turns a sensor's readings into samples for the filter."""

    value_count = 0
    value_names: tuple[str, ...] = ()  # of the first values, which `axes` may switch off

    def __init__(self, name: str, parts: Parts, site: Site) -> None:
        self.name, self.parts, self.site = name, parts, site
        self.settings = parts.config.sensors[name]
        self.roles: list[str] = []  # for people to read
        self.measurements: list[Measurement] = []
        self.channel: Channel | None = None
        self.received = 0
        self.dropped: Counter[str] = Counter()
        self.arm_m: Array | None = None
        self.body_from_sensor: Array | None = None
        self.mount = Rigid()
        self._offset_ns = round(self.settings["time_offset"] * 1e9)
        #: An offset this large is another clock, not a delay, so a replay must order by it.
        self.skew_ns = self._offset_ns if abs(self._offset_ns) > LONGEST_DELAY_NS else 0
        self._off = {k for k, axis in enumerate(self.value_names) if not self.uses(axis)}
        self.declare()
        self.forget()
        self._use_frame("")
        for text in self.doubtful_settings():
            self.say("setting", text, once=True)

    def doubtful_settings(self) -> Iterator[str]:
        """Those that are valid, but likelier to be in another unit."""
        if max(map(abs, self.settings.get("mount_xyz", None) or [0.0])) > LONGEST_ARM_M:
            yield f"{self.key('mount_xyz')} is over {LONGEST_ARM_M:g} m; it must be in metres"
        if abs(self.settings.get("heading_offset", 0.0)) > math.tau:
            yield f"{self.key('heading_offset')} is more than a turn; it must be in radians"

    def declare(self) -> None:
        """Add this sensor's channel, measurements, error states and faults to the parts."""
        raise NotImplementedError

    def declare_witnessed(self) -> None:
        """Once all have declared: add the faults that only certain other sensors can show."""

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        raise NotImplementedError

    def forget(self) -> None:
        """Drop what earlier readings left behind."""
        self.frame: str | None = None
        self.last_ns: int | None = None
        self._period_s = 0.0
        self.settings_changed()

    def settings_changed(self) -> None:
        self.noise_key: Any = None  # of the last covariance checked; most drivers repeat theirs
        for measurement in (*self.parts.measurements.values(), *self.measurements):
            if measurement.sensor == self.name:
                measurement.settings_changed()

    def take(self, reading: Reading) -> list[Sample]:
        self.received += 1
        t_ns, last_ns = reading.t_ns, self.last_ns
        if last_ns is None or t_ns > last_ns:
            self.last_ns = t_ns
            if last_ns is not None and self.channel is not None:
                self._watch_for_gaps((t_ns - last_ns) * 1e-9)
        try:
            if len(reading.values) != self.value_count:
                raise Unusable("malformed", f"a reading must have {self.value_count} value(s)")
            if reading.frame != self.frame:
                self._use_frame(reading.frame)
            if self._off:
                kept = (None if k in self._off else v for k, v in enumerate(reading.values))
                reading = reading._replace(values=tuple(kept))
            return self.samples(t_ns + self._offset_ns, reading)
        except Unusable as unusable:
            self.drop(*unusable.args)
            return []

    def _watch_for_gaps(self, gap_s: float) -> None:
        if gap_s > GAP_S and gap_s > 5 * self._period_s > 0:
            lost = f"about {gap_s / self._period_s - 1:.0f} readings lost"
            remedy = "check the driver, the network and the load"
            self.say("gap", f"nothing for {gap_s:.2f} s ({lost}); {remedy}")
            gap_s = 5 * self._period_s
        self._period_s += 0.05 * (gap_s - self._period_s) if self._period_s else gap_s

    def drop(self, kind: str, text: str) -> None:
        self.dropped[kind] += 1
        self.say(kind, f"dropped: {text}")

    def drop_unreadable(self, error: Exception) -> None:
        self.received += 1
        self.drop("malformed", f"cannot read a message ({error}); check the driver")

    def say(self, kind: str, text: str, *, once: bool = False) -> None:
        self.site.notices.post(self.name, kind, text, once=once)

    def uses(self, axis: str) -> bool:
        return axis in (self.settings.get("axes", None) or (axis,))

    def key(self, name: str) -> str:
        return self.settings.prefix + name

    def lacks_mount(self, frame: str) -> bool:
        """Whether readings in this frame would be taken for base_link's only for want of better."""
        frame, base = frame.lstrip("/"), self.parts.config["base_link_frame"].lstrip("/")
        given = self.settings["mount_xyz"] or self.settings["mount_rpy"]
        return not given and frame not in ("", base) and frame not in self.site.mounts

    def mount_for(self, frame: str) -> Rigid:
        found = self.site.mounts.get(frame.lstrip("/"), Rigid())
        xyz, rpy = self.settings["mount_xyz"], self.settings["mount_rpy"]
        return Rigid(
            tuple(xyz or found.xyz_m), rot.quaternion_from_rpy(*rpy) if rpy else found.orientation
        )

    def note_mount(self) -> None:
        if f"{self.name}.arm" in self.parts.layout:
            stated = (self.frame or "").lstrip("/") in self.site.mounts
            (self.site.unmounted.discard if stated else self.site.unmounted.add)(self.name)

    def has_moved(self) -> bool:
        change = self.mount.inverse().then(self.mount_for(self.frame or ""))
        return math.hypot(*change.xyz_m, *change.orientation[:3]) > 1e-6

    def _use_frame(self, frame: str) -> None:
        self.frame, mount = frame, self.mount_for(frame)
        self.note_mount()
        if mount != self.mount:
            self.mount, self.noise_key = mount, None
            self.arm_m = np.array(mount.xyz_m) if any(mount.xyz_m) else None
            turned = any(mount.orientation[:3])
            self.body_from_sensor = (
                rot.matrix_from_quaternion(mount.orientation) if turned else None
            )
            self.mounted()

    def mounted(self) -> None:
        for measurement in self.measurements:
            measurement.model.arm_m = self.arm_m

    def error(self, name: str, size: int = 1, unset_sigma: float = 0.0) -> int | None:
        """Add the noise process configured as `name` to the state, unless it is off."""
        process = self.settings.process(name, unset_sigma)
        unit = self.settings.parameters[f"{name}.sigma"].unit
        return self.parts.add_error(f"{self.name}.{name}", process, size, unit) if process else None

    def error_or(self, name: str, unset: NoiseProcess | None, size: int = 1) -> int | None:
        """As `error`, but with this process where no sigma was set."""
        if unset is None or f"{name}.sigma" in self.settings.given:
            return self.error(name, size)
        unit = self.settings.parameters[f"{name}.sigma"].unit
        return self.parts.add_error(f"{self.name}.{name}", unset, size, unit)

    def jumps(self, **sigmas: float) -> dict[int, float]:
        """These sigmas by state index, for those of its named errors that are estimated."""
        indices = self.parts.layout.indices
        return {i: sigma for name, sigma in sigmas.items() for i in indices(f"{self.name}.{name}")}

    def fault(self, kind: str, rates: Rates, **how: Any) -> Fault:
        fault = Fault(self.name, kind, rates, **how)
        if self.settings["may_fail"]:
            self.parts.add_fault(fault)
        return fault

    def supply(
        self,
        controls: Sequence[str],
        axes: Sequence[int],
        prefix: str,
        rank: int,
        error_indices: Mapping[int, int] | None = None,
        one_scale: bool = False,
    ) -> None:
        """Offer these axes of the channel as controls, with their bias and scale errors."""
        wanted = self.parts.model.controls
        used = [(wanted.index(c), axis) for c, axis in zip(controls, axes) if c in wanted]
        if not used:
            return
        if self.channel is None:
            self.channel = self.parts.add_channel(self.name, self.settings.get("timing", "mean"))
            self.channel.late_s = max(self.skew_ns - self._offset_ns, 0) * 1e-9
        bias = self.error(f"{prefix}bias", len(used))
        unset_sigma = UNAIDED_SCALE * self.parts.rests_on_imu
        scale = self.error(f"{prefix}scale", 1 if one_scale else len(used), unset_sigma)
        self.parts.gains.add(f"{self.name}.{prefix}scale")
        for k, (i, axis) in enumerate(used):
            self.parts.sources[i].append(
                Source(
                    self.channel.part,
                    axis,
                    rank,
                    f"{prefix}noise",
                    bias_index=None if bias is None else bias + k,
                    scale_index=scale if scale is None or one_scale else scale + k,
                    error_index=(error_indices or {}).get(axis),
                )
            )
        self.roles.append(f"control ({' '.join(wanted[i] for i, _ in used)})")

    def measure(self, measurement: Measurement, drift: str = "", sources: int = 1) -> Measurement:
        """Add a measurement, and the drift configured under that name for each source."""
        process = self.settings.process(drift, unset_sigma=1.0) if drift else None
        if process is not None:
            sigma, size = self.settings[f"{drift}.sigma"], measurement.model.size * sources
            name = f"{self.name}.{measurement.label}_drift"
            unit = self.settings.parameters[f"{drift}.sigma"].unit
            # Without a sigma, the first reading says how large it is.
            index = self.parts.add_error(name, replace(process, sigma=sigma or 0.0), size, unit)
            sigma = sigma if process.tau_s else sigma or 0.0
            measurement.drift = Drift(range(index, index + size), process.tau_s, sigma)
        self.measurements.append(self.parts.add_measurement(measurement))
        self.roles.append(f"measurement ({measurement.label})")
        return measurement

    def stated(
        self, covariance: Sequence[float], width: int, axes: Sequence[int], noise_key: str
    ) -> tuple[float, ...]:
        """These axes of a message's covariance, row by row; empty if it cannot be used."""
        if not self.settings["use_covariance"]:
            return ()
        block: tuple[float, ...] = ()
        if len(covariance) == width * width:
            block = tuple(covariance[row * width + column] for row in axes for column in axes)
        variances = block[:: len(axes) + 1]
        if not any(block):
            if noise_key not in self.settings.given:
                text = f"states no covariance; using {self.key(noise_key)}"
                self.say(f"no {noise_key}", f"{text} = {self.settings[noise_key]:g}", once=True)
            return ()
        diagonal = block.count(0.0) == len(block) - len(variances)
        if not all(1e-24 < variance < 1e16 for variance in variances) or not (
            diagonal or is_covariance(np.reshape(block, (len(axes), -1)))
        ):
            text = "its covariance is not symmetric positive definite; using "
            self.say(f"bad {noise_key}", text + self.key(noise_key))
            return ()
        return block

    def variances(
        self, covariance: Sequence[float], width: int, axes: Sequence[int], noise_key: str
    ) -> list[float]:
        stated = self.stated(covariance, width, axes, noise_key)
        return list(stated[:: len(axes) + 1]) or [self.settings[noise_key] ** 2] * len(axes)

    def unmeasured(self, covariance: Sequence[float], width: int, axis: int) -> bool:
        """Whether the message marks this axis as meaningless."""
        if len(covariance) != width * width or not self.settings["use_covariance"]:
            return False
        return covariance[axis * (width + 1)] >= UNMEASURED_VARIANCE


def require_finite(values: Sequence[Any], limit: float, what: str) -> None:
    if None in values:
        raise Unusable("incomplete", f"{what} is missing; check the driver")
    if not math.hypot(*values) < limit:
        raise Unusable("invalid", f"{what} is NaN, infinite or impossibly large; check the driver")
