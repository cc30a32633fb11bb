"""Measures each stream of a log, in constant memory."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kf_ros.config import Settings
from kf_ros.core.arrays import Array
from kf_ros.core.rocking import Rocking
from kf_ros.fusion.body.constraints import WINDOW_NS
from kf_ros.fusion.controls.integral import LOOK_S
from kf_ros.offline.logs.log import Log, Stream
from kf_ros.readings import Reading
from kf_ros.schema import SENSOR_TYPES
from kf_ros.sensors.imu import MOST_NOISE_MPS2, TO_SI

FIRST_LOOK = 200  # readings enough to see what a stream holds
WINDOW = 50
MOST_KEPT = 2000
#: For each kind: the noise parameters, the values that they describe, and their stated variance.
NOISES: dict[str, dict[str, tuple[Sequence[int], int]]] = {
    "imu": {"accel_noise": ((0, 1, 2), 0), "gyro_noise": ((3, 4, 5), 17)},
    "twist": {"speed_noise": ((0,), 0), "turn_noise": ((5,), 35)},
    "gnss": {"noise": ((), 0)},
    "range": {"noise": ((), 0)},
    "pose": {"noise": ((), 0)},
    "heading": {},
}
#: These also stand for errors of scale and axes, so smooth readings do not lower their default.
MORE_THAN_WHITE = ("accel_noise",)


class StreamStatistics:
    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.count = self.zero_stamps = self.backwards = self.invalid = 0
        self.first: list[Reading] = []
        self.frames: set[str] = set()
        self.longest_gap_s = 0.0
        self.statuses: set[Any] = set()
        self.fastest_turn = 0.0
        self.turns_about_z = False
        self.lags_s: deque[float] = deque(maxlen=MOST_KEPT)  # arrival minus stamp
        self.rocking = Rocking()
        self.rocks_from_s: float | None = None  # when it proved to be no vehicle
        self._rates: list[tuple[Any, ...]] = []
        self._rates_ns = 0
        self._window: list[tuple[Any, ...]] = []
        self._roughness: deque[Array] = deque(maxlen=MOST_KEPT)
        self._first_ns = self._last_ns = 0

    def add(self, reading: Reading, arrival_ns: int) -> None:
        t_ns, values, kind = reading.t_ns or arrival_ns, reading.values, self.stream.kind
        if reading.t_ns or not arrival_ns:
            self.lags_s.append((arrival_ns - t_ns) * 1e-9)
        else:
            self.zero_stamps += 1
        if self.count:
            self.backwards += t_ns < self._last_ns
            self.longest_gap_s = max(self.longest_gap_s, (t_ns - self._last_ns) * 1e-9)
        else:
            self._first_ns = t_ns
        self.count, self._last_ns = self.count + 1, t_ns
        if len(self.frames) < 64:
            self.frames.add(reading.frame.lstrip("/"))
        if kind == "gnss":
            self.statuses.add(values[3])
        used = values[: {"imu": 6, "twist": 6, "range": 1}.get(kind, 2)]
        if not math.isfinite(sum(filter(None, used))):
            self.invalid += 1
            return
        if len(self.first) < FIRST_LOOK:
            self.first.append(reading)
        if kind == "imu" and None not in used[3:5]:
            self._watch_rocking(t_ns, used[3:5])
        if kind in ("imu", "twist"):
            self.fastest_turn = max(self.fastest_turn, math.hypot(*filter(None, used[3:])))
            self.turns_about_z |= bool(used[5])
            self._window.append(used)
            if len(self._window) == WINDOW:
                bends = np.diff(np.array(self._window, dtype=float), 2, axis=0)
                self._roughness.append(np.mean(bends**2, axis=0) / 6)
                self._window = []

    def _watch_rocking(self, t_ns: int, rates: tuple[Any, ...]) -> None:
        if not self._rates:
            self._rates_ns = t_ns
        self._rates.append(rates)
        if t_ns - self._rates_ns >= WINDOW_NS:
            self.rocking, self._rates = self.rocking.after(*np.mean(self._rates, axis=0)), []
            if self.rocking.is_free and self.rocks_from_s is None:
                self.rocks_from_s = (t_ns - self._first_ns) * 1e-9

    @property
    def rate_hz(self) -> float:
        return (self.count - 1) / max((self._last_ns - self._first_ns) * 1e-9, 1e-9)

    @property
    def shows_noise(self) -> bool:
        """Between slower readings, the motion itself looks like noise."""
        return self.rate_hz > 3

    def has(self, *axes: int) -> bool:
        return bool(self.first) and all(self.first[0].values[axis] is not None for axis in axes)

    def stated(self, key: str) -> float:
        """The variance that the messages state: 0 for none, −1 for "no such field"."""
        index = NOISES[self.stream.kind][key][1]
        covariance = self.first[-1].covariance if self.first else ()
        if self.stream.kind == "imu" and covariance and covariance[index // 9 * 9] == -1:
            return -1.0
        return covariance[index] if covariance else 0.0

    def least_noise(self, key: str) -> float:
        """Smooth readings may still be wrong, so a measurement lowers a default only this far."""
        default: float = SENSOR_TYPES[self.stream.kind][key].default
        return default if key in MORE_THAN_WHITE else default / 2

    def measured(self, key: str, settings: Settings | Mapping[str, Any]) -> float:
        """The white noise of one reading in SI, less vibration; 0 if it cannot be told.

        It is that of the quietest axis, as the filter adds what it sees beyond that on each.
        """
        shaking = 1.0
        if self.stream.kind == "imu" and self.rate_hz * LOOK_S > 1:
            accel = self._rough("accel_noise", settings)
            shaking = max(math.hypot(*accel) / math.sqrt(len(accel) or 1) / MOST_NOISE_MPS2, 1.0)
        return min(self._rough(key, settings), default=0.0) / shaking

    def _rough(self, key: str, settings: Settings | Mapping[str, Any]) -> list[float]:
        """For each axis that ever changes."""
        to_si = TO_SI.get(settings.get(key.replace("noise", "unit"), ""), 1.0)
        axes = [axis for axis in NOISES[self.stream.kind][key][0] if self.has(axis)]
        moving = ([each[axis] for each in self._roughness if each[axis] > 0] for axis in axes)
        return [math.sqrt(np.median(variances)) * to_si for variances in moving if variances]

    def gravity(self) -> tuple[Array, float] | None:
        """The mean acceleration at the start, and its mean size."""
        if self.stream.kind != "imu" or not self.has(0, 1, 2) or self.stated("accel_noise") < 0:
            return None
        force = np.array([reading.values[:3] for reading in self.first], dtype=float)
        return force.mean(axis=0), float(np.linalg.norm(force, axis=1).mean())


def measure_streams(log: Log, thorough: bool) -> list[StreamStatistics]:
    streams = {stream.name: StreamStatistics(stream) for stream in log.streams()}
    for reading, arrival_ns in log.raw(log.streams(), None if thorough else FIRST_LOOK):
        streams[reading.sensor].add(reading, arrival_ns)
    return [each for each in streams.values() if each.count]
