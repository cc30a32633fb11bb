"""Measurements that no sensor sends: sensors must agree, wheels do not slip, vehicles stop."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kf_ros.core.processes import NoiseProcess
from kf_ros.fusion.aid import Agreement, Aid
from kf_ros.fusion.controls import Controls, Entry, Inputs, Source
from kf_ros.fusion.guard import Guard
from kf_ros.fusion.system import System
from kf_ros.models.inertial import Inertial
from kf_ros.models.measurement import Measurement, View
from kf_ros.models.no_slip import NoSlip
from kf_ros.models.velocity import Velocity

NO_SLIP_NS = 165_000_000
WINDOW_NS = 475_000_000
AXLE_SIGMA_M = 1.0
UNCHECKED_DRIFT_FACTOR = 4.0
SWAY_RADPS, KNOWN_BIAS_RADPS = 0.03, 0.012
STEADY_MPS2, NUDGE_MPS2 = 0.08, 0.12
STOP_SIGMA_MPS = 0.02


class Window(NamedTuple):
    """The integrals of the channels at one moment."""

    t_ns: int
    integrals: dict[int, tuple[int, list[float], list[float]]]


class Memory(NamedTuple):
    """What the constraints carry from one step to the next."""

    window: Window | None = None
    force_mps2: tuple[float, ...] = ()
    moving_vibration: float = 0.0
    stopped: bool = False

    def still_stopped(self, inputs: Inputs) -> bool:
        """Whether the accelerometer reads over this step what it read at the stop."""
        force = [term[2] for term in inputs.terms if term[0] < 3]
        return self.stopped and len(force) == 3 and math.dist(force, self.force_mps2) < NUDGE_MPS2


class Constraints:
    def __init__(self, system: System) -> None:
        config, model = system.config, system.model
        self._agreements: dict[tuple[Source, Source], Agreement] = {}
        for control, sources in zip(model.controls, system.sources):
            ranked = sorted(sources, key=lambda source: source.rank)
            for second in ranked[1:] if control != "vy" else ():
                channel = system.channels[second.part]
                self._agreements[ranked[0], second] = system.add_aid(
                    Agreement(
                        channel.sensor, control, channel.settings, Measurement(),
                        least_factor=1.0, patience_s=30.0, first=ranked[0], second=second,
                    )
                )  # fmt: skip
        self._has_wheels = any(aid.label == "speed" for aid in system.aids.values())
        if isinstance(model, Inertial) and not self._has_wheels:
            # A strapdown alone runs away if its own errors are taken for the sensor's drift.
            for aid in system.aids.values():
                aid.most_drift_factor = UNCHECKED_DRIFT_FACTOR
        self._no_slip = None
        if isinstance(model, Inertial) and config["ground_vehicle"]:
            axle = system.add_error("axle", NoiseProcess(AXLE_SIGMA_M), unit="m")
            assert axle is not None
            self._no_slip = system.add_aid(
                Aid(
                    "filter",
                    "no_slip",
                    config,
                    NoSlip(axle),
                    "no_slip_noise",
                    least_factor=1.0,
                    shortest_interval_ns=NO_SLIP_NS,
                )
            )
            self._gyro = min(system.sources[5], key=lambda source: source.rank)
            self._stop = system.add_aid(
                Aid(
                    "filter", "stop", config, Velocity(slice(0, 2)), least_factor=1.0, most_factor=1
                )
            )
            self._no_turn = system.add_aid(
                Agreement(
                    "filter", "no_turn", config, Measurement(), least_factor=1, first=self._gyro
                )
            )

            self._no_tumble = [
                system.add_aid(
                    Agreement("filter", control, config, Measurement(), least_factor=1, first=gyro)
                )
                for control, sources in zip(("no_roll", "no_pitch"), system.sources[3:5])
                for gyro in sources
                if gyro.bias_index is not None
            ]
            bias = [each.bias_index for each in system.sources[5] if each.bias_index is not None]
            geometry = [i for name in ("mount", "axle") for i in system.layout.indices(name)]
            geometry += system.delay_indices
            system.guard = guard = Guard(model.yaw_index, bias, geometry)
            if not self._has_wheels:
                self._no_slip.applies = guard.can_constrain

    def due(
        self, memory: Memory, controls: Controls, view: Callable[[], View], contested: bool
    ) -> tuple[Memory, list[tuple[Aid, Entry]]]:
        """The pseudo-measurements to apply at the time of `controls`."""
        t_ns = controls.t_ns
        found: list[tuple[Aid, Entry]] = []
        if self._no_slip is not None and controls.live[0]:
            found.append((self._no_slip, (t_ns, self._no_slip.part, 0, (0.0, 0.0), ())))
        if not self._agreements and self._no_slip is None:
            return memory, found
        if memory.window is None or t_ns - memory.window.t_ns >= WINDOW_NS:
            spent = {
                part: (each.since_ns, *each.spent) for part, each in controls.integrals.items()
            }
            window = Window(t_ns, spent)
            if memory.window is not None:
                found += self._agreed(memory.window, window, controls)
                if self._no_slip is not None and controls.live[3]:
                    found += self._upright(memory.window, window, view(), contested)
                if self._no_slip is not None and controls.live[0]:
                    memory = self._watch_for_stop(memory, window, controls, view())
                    if memory.stopped and not self._has_wheels:
                        found += self._stopped(memory, window)
            memory = memory._replace(window=window)
        return memory, found

    def _agreed(
        self, start: Window, end: Window, controls: Controls
    ) -> Iterator[tuple[Aid, Entry]]:
        live = {source for sources in controls.live for source in sources}
        for (first, second), aid in self._agreements.items():
            reference, reading = _mean(start, end, first), _mean(start, end, second)
            if reference and reading and first in live and second in live:
                # Wheels at rest that read exactly zero are not turning, whatever their calibration.
                speed = _mean(start, end, second._replace(axis=0))
                still = not reading[0] and speed is not None and abs(speed[0]) < STOP_SIGMA_MPS
                variance = reference[1] + reading[1] * (0.01 if still else 1.0) + 1e-12
                yield aid, (end.t_ns, aid.part, int(still), (reading[0], reference[0]), (variance,))

    def _upright(
        self, start: Window, end: Window, view: View, contested: bool
    ) -> Iterator[tuple[Aid, Entry]]:
        """A vehicle does not keep rolling over. That bounds the gyro's bias at a start, before
        the tilt can grow too large to linearise."""
        for aid in self._no_tumble:
            assert aid.first is not None
            unknown = view.P[aid.first.bias_index, aid.first.bias_index] > KNOWN_BIAS_RADPS**2
            if (unknown or contested) and (rate := _mean(start, end, aid.first)):
                yield aid, (end.t_ns, aid.part, 1, (0.0, rate[0]), (rate[1] + SWAY_RADPS**2,))

    def _watch_for_stop(
        self, memory: Memory, end: Window, controls: Controls, view: View
    ) -> Memory:
        """An IMU feels a steady drive like a stop, so the speed and vibration must agree too."""
        assert memory.window is not None
        means = [_mean(memory.window, end, self._gyro._replace(axis=axis)) for axis in range(3)]
        force = tuple(mean[0] for mean in means if mean)
        vibration = sum(controls.integrals[self._gyro.part].variance[:3])
        speed_mps = math.hypot(*view.kinematics.velocity_body_mps)
        sigma_mps = math.sqrt(max(view.J[6].dot(view.P).dot(view.J[6]), 0.0))
        moving = memory.moving_vibration
        if speed_mps > 1.0 + 3 * sigma_mps:
            moving += 0.1 * (vibration - moving) if moving else vibration
        steady = len(force) == len(memory.force_mps2) == 3
        steady = steady and math.dist(force, memory.force_mps2) < STEADY_MPS2
        quiet = vibration < moving / 4 and speed_mps < min(0.3 + 3 * sigma_mps, 1.5)
        slow = speed_mps < 0.05 and sigma_mps < 0.2
        return Memory(memory.window, force, moving, steady and (quiet or slow))

    def _stopped(self, memory: Memory, end: Window) -> list[tuple[Aid, Entry]]:
        assert memory.window is not None
        variance = STOP_SIGMA_MPS**2
        noise = (variance, 0.0, 0.0, variance)
        found: list[tuple[Aid, Entry]] = [
            (self._stop, (end.t_ns, self._stop.part, 0, (0.0, 0.0), noise))
        ]
        if rate := _mean(memory.window, end, self._gyro):
            entry = (end.t_ns, self._no_turn.part, 1, (0.0, rate[0]), (rate[1] + 1e-7,))
            found.append((self._no_turn, entry))
        return found


def _mean(start: Window, end: Window, source: Source) -> tuple[float, float] | None:
    """A source's mean between two windows, and its variance; None if it was interrupted."""
    before, after = start.integrals.get(source.part), end.integrals.get(source.part)
    if before is None or after is None or before[0] != after[0]:
        return None
    span_s, axis = (end.t_ns - start.t_ns) * 1e-9, source.axis
    spread = max(after[2][axis] - before[2][axis], 0.0)
    return (after[1][axis] - before[1][axis]) / span_s, spread / span_s**2
