"""What a strapdown knows from riding on wheels: it does not slide or tumble, and it stops."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kf_ros.core.bank import Hypothesis
from kf_ros.core.processes import NoiseProcess
from kf_ros.core.rocking import Rocking
from kf_ros.fusion.body.constraints import STOP_SIGMA_MPS, Window
from kf_ros.fusion.body.rest import SLOW_MPS, ZeroRate, is_slow, speed_of
from kf_ros.fusion.controls.inputs import Controls, Inputs
from kf_ros.fusion.system import System
from kf_ros.models.measurement import View
from kf_ros.models.no_slip import AT_AXLE, AT_BASE_LINK, NoSlip
from kf_ros.models.observability import VehicleObservability
from kf_ros.models.velocity import Velocity
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Fault, Rates
from kf_ros.sensors.measurement import Constraint

NO_SLIP_NS = 290_000_000
AXLE_SIGMA_M = 1.0
SWAY_RADPS, KNOWN_BIAS_RADPS = 0.03, 0.012
PARKED_WINDOWS = 8  # joining the headings loses a little, which a short pause does not repay
STEADY_MPS2, NUDGE_MPS2 = 0.08, 0.12
#: Only a change of acceleration this large tells forwards from backwards, over the next fixes.
PUSH_MPS2, PUSH_WINDOWS = 0.1, 8
SLIDES, SLIDE_MEMORY_S = Rates(1e-4, 0.02, 0.01), 30.0
#: A wrong heading also favours that mode. So a body is said to slide only after so many windows
#: in it with a speed sideways or up of this many sigmas.
SLIDING_WINDOWS, SLIDING_SIGMAS = 8, 2.0


class Ride(NamedTuple):
    """What the last window showed."""

    force_mps2: tuple[float, ...] = ()
    moving_vibration: float = 0.0
    stopped_windows: int = 0
    rocking: Rocking = Rocking()
    sliding_windows: int = 0
    usual_force_mps2: tuple[float, ...] = ()
    windows_since_push: int = PUSH_WINDOWS + 1
    has_driven: bool = False  # it has been held to its wheels on the move
    parked: Hypothesis | None = None  # the leader, if it was parked before that

    @property
    def stopped(self) -> bool:
        return self.stopped_windows > 0

    @property
    def is_parked(self) -> bool:
        return self.stopped_windows >= PARKED_WINDOWS

    @property
    def slides(self) -> bool:
        """Wandering fixes can look the same for a while, so that is left to the mode."""
        return self.sliding_windows >= SLIDING_WINDOWS

    def still_stopped(self, inputs: Inputs) -> bool:
        """Whether the accelerometer reads over this step what it read at the stop."""
        force = [term.reading for term in inputs.terms if term.control < 3] if self.stopped else []
        return len(force) == 3 and math.dist(force, self.force_mps2) < NUDGE_MPS2


class Vehicle:
    def __init__(self, system: System) -> None:
        config, yaw_index = system.config, system.model.yaw_index
        assert yaw_index is not None
        self._system, self._has_wheels = system, not system.rests_on_imu
        axle = system.add_error("axle", NoiseProcess(AXLE_SIGMA_M), unit="m")
        self.no_slip = Constraint("filter", "no_slip", config, NoSlip(axle), "no_slip_noise")
        self.no_slip.interval_ns = NO_SLIP_NS
        self.no_slip.model.arms = system.base_arms if self._has_wheels else ()
        self._stop = Constraint("filter", "stop", config, Velocity(slice(0, 2)))
        for each in (self.no_slip, self._stop):
            system.add_measurement(each).least_factor = 1.0
        self._gyros = [each for each in system.sources[5] if not each.rank]
        self._no_turn = [ZeroRate(system, "no_turn", gyro) for gyro in self._gyros]
        self._no_tumble = [
            (ZeroRate(system, label, gyro), gyro.bias_index)
            for label, sources in zip(("no_roll", "no_pitch"), system.sources[3:5])
            for gyro in sources
            if gyro.bias_index is not None
        ]
        bias = [each.bias_index for each in system.sources[5] if each.bias_index is not None]
        geometry = [i for name in ("mount", "axle") for i in system.layout.indices(name)]
        self._seeing = VehicleObservability(yaw_index, bias, geometry + system.delay_indices)
        slides = Fault("filter", "slides", SLIDES, memory_s=SLIDE_MEMORY_S, is_neutral=True)
        slides.voids = {self.no_slip.part, self._stop.part, *(each.part for each in self._no_turn)}
        system.faults.append(slides)
        self._slide_mode = len(system.faults)
        if not self._has_wheels:
            self.no_slip.applies = self._seeing.can_constrain

    @property
    def _axle_source(self) -> int:
        return AT_BASE_LINK if self._system.seeks_base else AT_AXLE

    def seeing(self, ride: Ride) -> VehicleObservability:
        steady = ride.windows_since_push > PUSH_WINDOWS and not self._has_wheels
        return replace(self._seeing, is_steady=steady)

    def at_each_step(self, ride: Ride, controls: Controls) -> list[Sample]:
        """Also while the IMU is silent, so that the heading follows the course meanwhile."""
        sample = Sample(controls.t_ns, self.no_slip.part, self._axle_source, (0.0, 0.0))
        return [sample] if ride.rocking.is_calm else []

    def over(
        self, start: Window, ride: Ride, controls: Controls, bank: Sequence[Hypothesis], view: View
    ) -> tuple[Ride, list[Sample]]:
        t_ns, found, tried = controls.t_ns, [], bool(ride.rocking.last_radps) or self._has_wheels
        imu = (controls.live[3] or self._gyros)[0]
        roll, pitch = (start.mean_since(controls, imu, axis) for axis in (3, 4))
        if roll and pitch and not self._has_wheels:
            ride = ride._replace(rocking=ride.rocking.after(roll.value, pitch.value))
        if not ride.rocking.is_calm:
            return ride._replace(stopped_windows=0), []
        contested = any(h.lineage != bank[0].lineage for h in bank)
        # That a vehicle does not keep rolling over bounds the gyro's bias at a start, before the
        # tilt can grow too large to linearise.
        for zero, bias in self._no_tumble if controls.live[3] and tried else ():
            unknown = view.P[bias, bias] > KNOWN_BIAS_RADPS**2
            if (unknown or contested) and (rate := start.mean_since(controls, zero.gyro)):
                found.append(zero.sample(t_ns, rate, SWAY_RADPS))
        if not controls.live[0]:
            return ride, found
        ride = self._watch_for_stop(start, ride, controls, view)
        if ride.is_parked and not ride.has_driven:
            ride = ride._replace(parked=bank[0])
        if ride.stopped and not self._has_wheels:
            still = (STOP_SIGMA_MPS**2, 0.0, 0.0, STOP_SIGMA_MPS**2)
            found.append(Sample(t_ns, self._stop.part, 0, (0.0, 0.0), still))
            for zero in (each for each in self._no_turn if each.gyro in controls.live[5]):
                if rate := start.mean_since(controls, zero.gyro):
                    found.append(zero.sample(t_ns, rate))
        return ride, found

    def watch_for_slide(self, ride: Ride, h: Hypothesis, view: View, is_well: bool) -> Ride:
        if h.modes.probabilities.item(self._slide_mode) > 0.5:
            sign = int(self._sliding_sigmas(view) > SLIDING_SIGMAS)
        else:  # with wheels the heading is not in doubt, and "all is well" may just refuse it
            counts = self._has_wheels and is_well
            sign = 1 if counts and self._sliding_sigmas(view) > 2 * SLIDING_SIGMAS else -1
        return ride._replace(sliding_windows=max(ride.sliding_windows + sign, 0))

    def _sliding_sigmas(self, view: View) -> float:
        velocity_mps, H = self.no_slip.model.predict(view, self._axle_source)
        variances = H.dot(view.P).dot(H.T).diagonal() + self.no_slip.settings["no_slip_noise"] ** 2
        return math.sqrt((velocity_mps**2 / variances).sum())

    def _watch_for_stop(self, start: Window, ride: Ride, controls: Controls, view: View) -> Ride:
        """An IMU feels a steady drive like a stop, so the speed and vibration must agree too."""
        imu = controls.live[0][0]
        means = [start.mean_since(controls, imu, axis) for axis in range(3)]
        force = tuple(mean.value for mean in means if mean)
        vibration = sum(controls.integrals[imu.part].variance[:3])
        speed_mps, sigma_mps = speed_of(view)
        moving = ride.moving_vibration
        if speed_mps > 1.0 + 3 * sigma_mps:
            moving += 0.1 * (vibration - moving) if moving else vibration
        steady = len(force) == len(ride.force_mps2) == 3
        steady = steady and math.dist(force, ride.force_mps2) < STEADY_MPS2
        quiet = vibration < moving / 4 and speed_mps < min(0.3 + 3 * sigma_mps, 1.5)
        slow = is_slow(speed_mps, sigma_mps)
        usual = ride.usual_force_mps2 if len(ride.usual_force_mps2) == len(force) else force
        is_pushed = math.dist(force, usual) > PUSH_MPS2
        moves = speed_mps > SLOW_MPS + 3 * sigma_mps if ride.parked is None else not slow
        return ride._replace(
            force_mps2=force,
            has_driven=ride.has_driven or moves,
            moving_vibration=moving,
            stopped_windows=(ride.stopped_windows + 1) * (steady and (quiet or slow)),
            usual_force_mps2=tuple(old + 0.2 * (new - old) for old, new in zip(usual, force)),
            windows_since_push=0 if is_pushed else ride.windows_since_push + 1,
        )
