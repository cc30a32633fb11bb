"""What a strapdown knows from riding on wheels: it does not slide or tumble, and it stops."""

import math
from collections.abc import Callable
from typing import NamedTuple

from kf_ros.core.processes import NoiseProcess
from kf_ros.fusion.constraints import STOP_SIGMA_MPS, Window
from kf_ros.fusion.controls import Controls, Inputs
from kf_ros.fusion.observability import VehicleObservability
from kf_ros.fusion.system import System
from kf_ros.models.measurement import MeasurementModel, View
from kf_ros.models.no_slip import NoSlip
from kf_ros.models.velocity import Velocity
from kf_ros.sensors.agreement import AT_REST, Agreement
from kf_ros.sensors.control import Sample, Source
from kf_ros.sensors.measurement import Constraint

NO_SLIP_NS = 165_000_000
AXLE_SIGMA_M = 1.0
SWAY_RADPS, KNOWN_BIAS_RADPS = 0.03, 0.012
STEADY_MPS2, NUDGE_MPS2 = 0.08, 0.12


class Ride(NamedTuple):
    """What the last window showed."""

    force_mps2: tuple[float, ...] = ()
    moving_vibration: float = 0.0
    stopped: bool = False

    def still_stopped(self, inputs: Inputs) -> bool:
        """Whether the accelerometer reads over this step what it read at the stop."""
        force = [term.reading for term in inputs.terms if term.control < 3] if self.stopped else []
        return len(force) == 3 and math.dist(force, self.force_mps2) < NUDGE_MPS2


class Vehicle:
    def __init__(self, system: System) -> None:
        config, yaw_index = system.config, system.model.yaw_index
        assert yaw_index is not None
        self._has_wheels = system.measures_speed
        axle = system.add_error("axle", NoiseProcess(AXLE_SIGMA_M), unit="m")
        self.no_slip = Constraint("filter", "no_slip", config, NoSlip(axle), "no_slip_noise")
        self.no_slip.shortest_interval_ns = NO_SLIP_NS
        self._stop = Constraint("filter", "stop", config, Velocity(slice(0, 2)))

        def at_rest(label: str, gyro: Source) -> Agreement:
            return Agreement("filter", label, config, MeasurementModel(), first=gyro)

        self._gyro = min(system.sources[5], key=lambda source: source.rank)
        self._no_turn = at_rest("no_turn", self._gyro)
        self._no_tumble = [
            at_rest(label, gyro)
            for label, sources in zip(("no_roll", "no_pitch"), system.sources[3:5])
            for gyro in sources
            if gyro.bias_index is not None
        ]
        for each in (self.no_slip, self._stop, self._no_turn, *self._no_tumble):
            system.add_measurement(each).least_factor = 1.0
        bias = [each.bias_index for each in system.sources[5] if each.bias_index is not None]
        geometry = [i for name in ("mount", "axle") for i in system.layout.indices(name)]
        seeing = VehicleObservability(yaw_index, bias, geometry + system.delay_indices)
        system.observability = seeing
        if not self._has_wheels:
            self.no_slip.applies = seeing.can_constrain

    def at_each_step(self, controls: Controls) -> list[Sample]:
        return [Sample(controls.t_ns, self.no_slip.part, 0, (0.0, 0.0))] if controls.live[0] else []

    def over(
        self,
        start: Window,
        ride: Ride,
        controls: Controls,
        leader: Callable[[], View],
        contested: bool,
    ) -> tuple[Ride, list[Sample]]:
        view, t_ns, found = leader(), controls.t_ns, []
        # That a vehicle does not keep rolling over bounds the gyro's bias at a start, before the
        # tilt can grow too large to linearise.
        for each in self._no_tumble if controls.live[3] else ():
            assert each.first is not None
            unknown = view.P[each.first.bias_index, each.first.bias_index] > KNOWN_BIAS_RADPS**2
            if (unknown or contested) and (rate := start.mean_since(controls, each.first)):
                noise = (rate.variance + SWAY_RADPS**2,)
                found.append(Sample(t_ns, each.part, AT_REST, (0.0, rate.value), noise))
        if not controls.live[0]:
            return ride, found
        ride = self._watch_for_stop(start, ride, controls, view)
        if ride.stopped and not self._has_wheels:
            variance = STOP_SIGMA_MPS**2
            found.append(
                Sample(t_ns, self._stop.part, 0, (0.0, 0.0), (variance, 0.0, 0.0, variance))
            )
            if rate := start.mean_since(controls, self._gyro):
                noise = (rate.variance + 1e-7,)
                found.append(Sample(t_ns, self._no_turn.part, AT_REST, (0.0, rate.value), noise))
        return ride, found

    def _watch_for_stop(self, start: Window, ride: Ride, controls: Controls, view: View) -> Ride:
        """An IMU feels a steady drive like a stop, so the speed and vibration must agree too."""
        means = [start.mean_since(controls, self._gyro, axis) for axis in range(3)]
        force = tuple(mean.value for mean in means if mean)
        vibration = sum(controls.integrals[self._gyro.part].variance[:3])
        speed_mps = math.hypot(*view.kinematics.velocity_body_mps)
        sigma_mps = math.sqrt(max(view.J[6].dot(view.P).dot(view.J[6]), 0.0))
        moving = ride.moving_vibration
        if speed_mps > 1.0 + 3 * sigma_mps:
            moving += 0.1 * (vibration - moving) if moving else vibration
        steady = len(force) == len(ride.force_mps2) == 3
        steady = steady and math.dist(force, ride.force_mps2) < STEADY_MPS2
        quiet = vibration < moving / 4 and speed_mps < min(0.3 + 3 * sigma_mps, 1.5)
        slow = speed_mps < 0.05 and sigma_mps < 0.2
        return Ride(force, moving, steady and (quiet or slow))
