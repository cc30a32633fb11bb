"""What all sensor types share: mounting, stated noise, error states and counting."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array, is_covariance
from kf_ros.core.geodesy import Datum
from kf_ros.core.rigid import Rigid
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import Channel, Entry, Source
from kf_ros.fusion.notices import Notices
from kf_ros.fusion.system import System
from kf_ros.models.measurement import Measurement
from kf_ros.models.position import Position
from kf_ros.readings import Reading

UNMEASURED_VARIANCE = 1e5  # drivers mark an axis that they do not measure with 1e6 or more
HEIGHT_INTERVAL_NS = 870_000_000  # height changes slowly and matters least
LONGEST_DELAY_NS = 2_000_000_000
GAP_S = 0.25
FARTHEST_M = 1e8


@dataclass
class Site:
    """What the sensors of one estimator share."""

    notices: Notices
    datum: Datum | None = None
    mounts: dict[str, Rigid] = field(default_factory=dict)  # by frame, from /tf_static
    wheel_turn: tuple[int, float] = (0, 0.0)  # the newest stamp and turn rate, to check the gyro


class Unusable(Exception):
    """Raised with a kind and a text to drop a reading."""


class Intake:
    """Turns a sensor's readings into entries for the filter."""

    value_count = 0

    def __init__(self, name: str, system: System, site: Site) -> None:
        self.name, self.system, self.site = name, system, site
        self.settings = system.config.sensors[name]
        self.roles: list[str] = []  # for people to read
        self.aids: list[Aid] = []
        self.channel: Channel | None = None
        self.received = 0
        self.dropped: Counter[str] = Counter()
        self.arm_m: Array | None = None
        self.body_from_sensor: Array | None = None
        self.mount = Rigid()
        self._offset_ns = round(self.settings["time_offset"] * 1e9)
        #: An offset this large is another clock, not a delay, so a replay must order by it.
        self.skew_ns = self._offset_ns if abs(self._offset_ns) > LONGEST_DELAY_NS else 0
        self.declare()
        self.forget()
        self._use_frame("")

    def declare(self) -> None:
        """Add this sensor's channels, aids and states to the system."""
        raise NotImplementedError

    def entries(self, t_ns: int, reading: Reading) -> list[Entry]:
        raise NotImplementedError

    def forget(self) -> None:
        """Drop what earlier readings left behind."""
        self.frame: str | None = None
        self.last_ns: int | None = None
        self._period_s = 0.0
        self.settings_changed()

    def settings_changed(self) -> None:
        self.noise_key: Any = None  # of the last covariance checked; most drivers repeat theirs
        for aid in self.system.aids.values():
            if aid.sensor == self.name:
                aid.settings_changed()

    def take(self, reading: Reading) -> list[Entry]:
        self.received += 1
        t_ns, last_ns = reading[0], self.last_ns
        if last_ns is None or t_ns > last_ns:
            self.last_ns = t_ns
            if last_ns is not None and self.channel is not None:
                self._watch_for_gaps((t_ns - last_ns) * 1e-9)
        try:
            if len(reading.values) != self.value_count:
                raise Unusable("malformed", f"a reading must have {self.value_count} value(s)")
            if reading.frame != self.frame:
                self._use_frame(reading.frame)
            return self.entries(t_ns + self._offset_ns, reading)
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

    def key(self, name: str) -> str:
        return self.settings.prefix + name

    def mount_for(self, frame: str) -> Rigid:
        found = self.site.mounts.get(frame.lstrip("/"), Rigid())
        xyz, rpy = self.settings["mount_xyz"], self.settings["mount_rpy"]
        return Rigid(
            tuple(xyz or found.xyz_m), rot.quaternion_from_rpy(*rpy) if rpy else found.orientation
        )

    def has_moved(self) -> bool:
        change = self.mount.inverse().then(self.mount_for(self.frame or ""))
        return math.hypot(*change.xyz_m, *change.orientation[:3]) > 1e-6

    def _use_frame(self, frame: str) -> None:
        self.frame, mount = frame, self.mount_for(frame)
        if mount != self.mount:
            self.mount, self.noise_key = mount, None
            self.arm_m = np.array(mount.xyz_m) if any(mount.xyz_m) else None
            turned = any(mount.orientation[:3])
            self.body_from_sensor = (
                rot.matrix_from_quaternion(mount.orientation) if turned else None
            )
            self.mounted()

    def mounted(self) -> None:
        for aid in self.aids:
            aid.model.arm_m = self.arm_m

    def error(self, name: str, size: int = 1) -> int | None:
        """Add the noise process configured as `name` to the state."""
        unit = self.settings.parameters[f"{name}.sigma"].unit
        return self.system.add_error(f"{self.name}.{name}", self.settings.process(name), size, unit)

    def delay(self) -> int | None:
        """The lateness of the stamps, which means something only against a control's clock."""
        index = self.error("delay") if self.system.model.controls else None
        self.system.delay_indices += [] if index is None else [index]
        return index

    def supply(self, controls: Sequence[str], axes: Sequence[int], prefix: str, rank: int) -> None:
        """Offer these axes of the channel as controls, with their bias and scale errors."""
        wanted = self.system.model.controls
        used = [(wanted.index(c), axis) for c, axis in zip(controls, axes) if c in wanted]
        if not used:
            return
        self.channel = self.channel or self.system.add_channel(
            self.name, self.settings.get("timing", "mean")
        )
        bias = self.error(f"{prefix}bias", len(used))
        shared = prefix == "speed_"  # one wheel radius, whichever way the robot moves
        scale = self.error(f"{prefix}scale", 1 if shared else len(used))
        for k, (i, axis) in enumerate(used):
            bias_index = None if bias is None else bias + k
            scale_index = None if scale is None or shared else scale + k
            source = Source(
                self.channel.part, axis, rank, bias_index, scale if shared else scale_index
            )
            self.system.sources[i].append(source)
        self.roles.append(f"control ({' '.join(wanted[i] for i, _ in used)})")

    def aid(
        self, label: str, model: Measurement, drift: str = "", sources: int = 1, **more: Any
    ) -> Aid:
        """Add a measurement, and the drift configured under that name for each source."""
        aid = self.system.add_aid(Aid(self.name, label, self.settings, model, **more))
        process = self.settings.process(drift, unset_sigma=1.0) if drift else None
        if process is not None:
            aid.drift_size, aid.drift_tau_s = model.size * sources, process.tau_s
            if self.settings[f"{drift}.sigma"] is None and process.tau_s:
                process = replace(process, sigma=0.0)  # the first reading says how large
            else:
                process = replace(process, sigma=self.settings[f"{drift}.sigma"] or 0.0)
                aid.drift_sigma = process.sigma
            name = f"{self.name}.{label}_drift"
            unit = self.settings.parameters[f"{drift}.sigma"].unit
            aid.drift_index = self.system.add_error(name, process, aid.drift_size, unit)
        self.aids.append(aid)
        self.roles.append(f"measurement ({label})")
        return aid

    def position_aids(self) -> tuple[Aid | None, Aid | None]:
        """The horizontal position, and apart from it the height, so each can fail alone."""
        where = self.system.model.position_indices
        if not where:
            return None, None
        delay, level = self.delay(), where[:2]
        horizontal = self.aid(
            "position",
            Position(slice(0, len(level)), delay),
            "drift",
            role="position",
            reads=tuple(level),
            bias_index=self.error("bias", len(level)),
        )
        if len(where) < 3:
            return horizontal, None
        model = Position(slice(2, 3), delay)
        return horizontal, self.aid(
            "height",
            model,
            "drift",
            role="height",
            reads=(where[2],),
            patience_s=5.0,
            shortest_interval_ns=HEIGHT_INTERVAL_NS,
        )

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
