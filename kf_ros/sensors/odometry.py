"""What wheels and differential poses share: a speed and a turn rate, and how they go wrong."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from kf_ros.core.arrays import Array
from kf_ros.core.processes import NoiseProcess
from kf_ros.core.rotation import axes
from kf_ros.models.base import TWIST_CONTROLS, Motion
from kf_ros.models.velocity import Velocity
from kf_ros.sensors import leaving_out
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.control import TURN_AXIS, Step
from kf_ros.sensors.fault import RECALIBRATION, Rates, Situation, travel
from kf_ros.sensors.parts import Swing
from kf_ros.sensors.place import DELAY_JUMP_S
from kf_ros.sensors.speed import Speed


class SteadySlip(NamedTuple):
    """As on a wet slope. Its sigma on entering and its walk are shares of the recent speed."""

    rates: Rates
    jump: float
    walk: float


SPEED_INTERVAL_NS = 145_000_000  # one to a step of the strapdown
SPEED_PATIENCE_S = 2.0
LARGEST_STEP = Step(slice(0, 3), 1.2, 15.0, 0.03)  # m/s, m/s², m: beyond any brake or motor
SLIP = Rates(0.001, 0.15)
#: The slip's sigma on entering and its walk, as shares of the recent speed.
SLIP_JUMP, SLIP_WALK = 0.5, 0.25
GLIDE_WALK = 4.0  # the same for silent wheels: the robot may set off at 3 m/s² unseen
#: The mode above predicts so vaguely that these would pass for a drift of the fixes, or an arm.
ALONG, ACROSS = SteadySlip(Rates(0.003, 0.2), 0.3, 0.07), SteadySlip(Rates(0.001, 0.2), 0.15, 0.04)
FELT = SteadySlip(Rates(1e-9, 0.015), 0.15, 0.08)  # an accelerometer tells its start and end
STEADY_SIGMAS_PER_S = 2.0  # of the best sensor of position; any slower, its drift hides that slip
UNNOTICED_S = 0.3  # for how long it has gone on when the modes are next mixed
SIDEWAYS_SHARE = 0.2  # wheels resist sliding far more than spinning
LEAST_SPEED_MPS = 0.8  # a robot that reports no motion may still be pushed
SLIP_TURN_NOISE = 0.15  # rad/√s
#: A load or a tyre changes the scale a little. Only a mistake in the set-up makes it far wrong,
#: and then the wheels seem to slip for longer than this.
SCALE_JUMP, WRONG_SCALE_JUMP, LONGEST_SLIP_S = 0.07, 0.5, 10.0
WRONG_SIGN_JUMP = 1.0
PIVOT_JUMP_M = 0.3
#: Against an accelerometer, a lag shows at any change of pace.
LAG = NoiseProcess(0.1)


class Odometry(BaseSensor):
    #: What it does while it is wrong, and what mends it.
    slip_words = ""
    #: The bias of its speed on a body that floats or flies.
    current: NoiseProcess | None = None
    _slip = range(0)  # the states that hold it

    def declare_odometry(self, speed_axes: int, turn_axes: Sequence[int]) -> Speed | None:
        """The speed is a control if the model takes one. If not, these many axes are measured."""
        model, parts = self.parts.model, self.parts
        driven = [axis for axis, name in enumerate(TWIST_CONTROLS[:3]) if name in model.controls]
        measured = speed_axes if not driven else 0
        size = len(driven) or measured
        slip = parts.add_transient(f"{self.name}.slip", size) if size else None
        speed = self._measure_speed(measured, slip) if measured else None
        errors = {} if slip is None else {axis: slip + k for k, axis in enumerate(driven)}
        self.supply(TWIST_CONTROLS[:3], (0, 1, 2), "speed_", 1, errors, one_scale=True)
        has_spare = self._turns_blind or parts.odometers > 1 and TURN_AXIS in turn_axes
        errors = {TURN_AXIS: parts.add_transient(f"{self.name}.turn_error")} if has_spare else {}
        self.supply([TWIST_CONTROLS[axis] for axis in turn_axes], turn_axes, "turn_", 1, errors)
        if self.channel:
            self.channel.counts, self.channel.largest_steps = True, [LARGEST_STEP]
            if speed:
                speed.channel = self.channel.part
        if slip is not None:
            self._slip, self._drives = range(slip, slip + size), not self.measurements
            self._declare_scales()
            self._declare_slip(turn_axes)
        if model.rolls and self.channel:
            self._declare_lag(self.channel.part)
        elif speed and speed.lag_indices:
            self._stamp_late(speed.lag_indices[0])
        is_first = not any(each.kind == "pivot" for each in parts.faults)
        if model.rolls and is_first and self.settings["may_fail"]:
            # A skid steer turns about some other point than base_link, and so slides in turns.
            pivot = parts.add_dormant(f"{self.name}.pivot", 1, "m")
            parts.swings.append(Swing(1, pivot, -1.0))
            self.fault("pivot", RECALIBRATION, jumps={pivot: PIVOT_JUMP_M}, size=self._pivot_shows)
        return speed

    def _measure_speed(self, size: int, slip: int | None) -> Speed:
        parts, is_strapdown = self.parts, self.parts.model.is_strapdown
        floats = is_strapdown and not parts.rides and parts.position_sensors > 0
        speed = Speed(
            self.name,
            "speed",
            self.settings,
            Velocity(slice(0, size)),
            "speed_noise",
            scale_index=self.error("speed_scale"),
            bias_index=self.error_or("speed_bias", self.current if floats else None, size),
            slip_index=slip,
            least_factor=1.0,
            patience_s=SPEED_PATIENCE_S,
            interval_ns=SPEED_INTERVAL_NS,
        )
        parts.gains.add(f"{self.name}.speed_scale")
        parts.model.has_odometer = True
        if is_strapdown and (lag := self.error_or("delay", LAG)) is not None:
            speed.lag_indices = lag, parts.need_surge()
        self.measure(speed)
        return speed

    def _declare_lag(self, part: int) -> None:
        """A speed that was filtered or passed on over a bus trails the gyro."""
        parts = self.parts
        is_off = "delay.sigma" in self.settings.given and not self.settings["delay.sigma"]
        if not is_off and self.parts.imus:
            lag = self.error("delay") or parts.add_dormant(f"{self.name}.delay", 1, "s")
            self._stamp_late(lag)
            self.fault("lag", RECALIBRATION, jumps={lag: DELAY_JUMP_S}, hidden_in=travel)

    def _stamp_late(self, lag: int) -> None:
        part = self.channel and self.channel.part
        for control, sources in zip(self.parts.model.controls, self.parts.sources):
            if control in ("vx", "wz"):
                sources[:] = [s._replace(lag_index=lag) if s.part == part else s for s in sources]

    def _pivot_shows(self, situation: Situation) -> float:
        """It looks just like a position sensor's unknown mounting, which is the likelier."""
        return float(not self.site.unmounted)

    def _declare_scales(self) -> None:
        for scale in ("speed_scale", "turn_scale"):
            # Only an accelerometer can tell a speed of the wrong sign from a reversed heading.
            reverses = scale == "speed_scale" and self.parts.model.is_strapdown
            wrong = WRONG_SIGN_JUMP if reverses else WRONG_SCALE_JUMP
            self.fault(
                scale,
                RECALIBRATION,
                jumps=self.jumps(**{scale: 1.0}),
                start_jumps=self.jumps(**{scale: wrong / SCALE_JUMP}),
                size=self._scale_jump,
            )

    def _scale_jump(self, situation: Situation) -> float:
        believed = situation.believed
        slips = believed is not None and (believed.sensor, believed.kind) == (self.name, "slip")
        if slips and situation.believed_s > LONGEST_SLIP_S:
            is_stuck = situation.recent_speed_mps <= 0.2 * self._slip_size_mps(situation)
            return SCALE_JUMP if is_stuck else 2 * WRONG_SCALE_JUMP
        return SCALE_JUMP

    def _declare_slip(self, turn_axes: Sequence[int]) -> None:
        sideways = SIDEWAYS_SHARE if self.parts.model.rolls else 1.0
        shares = dict.fromkeys(self._slip, sideways) | {self._slip[0]: 1.0}
        glide = dict.fromkeys(self.parts.layout.indices("glide"), GLIDE_WALK)
        self._slip_fault(
            SLIP,
            jumps={index: SLIP_JUMP * share for index, share in shares.items()},
            walks={index: SLIP_WALK * share for index, share in shares.items()} | glide,
            noise=dict.fromkeys(turn_axes, SLIP_TURN_NOISE),
            shows_in_signal=True,
            goes_straight=self._turns_blind,
        )

    def declare_witnessed(self) -> None:
        places = [part for part, each in self.parts.measurements.items() if each.locates]

        def is_fast(situation: Situation) -> bool:
            best_m = min(situation.stated_sigmas.get(part, math.inf) for part in places)
            return situation.recent_speed_mps > STEADY_SIGMAS_PER_S * best_m

        def shows_slide(situation: Situation) -> bool:
            return situation.is_proven and is_fast(situation)  # a wrong heading looks the same

        if places and self.parts.model.is_strapdown and self.measurements:
            leaving_out.of_measurement(self, self.measurements[0], "slip", self.slip_words)
        else:
            leaving_out.of_controls(self, "slip", self.slip_words)
        if not (places and self.parts.model.rolls):
            return
        for index, way, may_begin in zip(self._slip, (ALONG, ACROSS), (is_fast, shows_slide)):
            jumps = dict.fromkeys(self._slip, 0.0) | {index: way.jump}  # in `hidden_in`'s order
            self._slip_fault(way.rates, jumps=jumps, walks={index: way.walk}, may_begin=may_begin)
        # Two odometers would each have their own slip, of which one accelerometer shows the mean.
        if self._slip and self.parts.imus and len(self.parts.sources[0]) == 1:
            ahead = self._slip[0]
            loose = {"jumps": {ahead: FELT.jump}, "walks": {ahead: FELT.walk}}
            self._slip_fault(FELT.rates, **loose, felt_index=ahead, is_neutral=True)

    @property
    def _turns_blind(self) -> bool:
        """Whether there are positions to check its turn rate, and no other sensor."""
        others = self.parts.devices - 1
        return self.parts.model.rolls and 0 < self.parts.position_sensors == others

    def _slip_fault(self, rates: Rates, **how: Any) -> None:
        self.fault(
            "slip",
            rates,
            words=self.slip_words,
            detail=self._slip_detail,
            size=self._slip_size_mps,
            hidden_in=self._slip_unnoticed if self._drives else None,
            channel=self.channel.part if self.channel else None,
            **how,
        )

    def _slip_size_mps(self, situation: Situation) -> float:
        slip_mps = math.hypot(*map(situation.x.item, self._slip))
        return max(situation.recent_speed_mps, slip_mps, LEAST_SPEED_MPS)

    def _slip_unnoticed(self, motion: Motion) -> list[list[float]]:
        return [[UNNOTICED_S * part for part in axis] for axis in axes(motion[1])]

    def _slip_detail(self, x: Array, speed_mps: float) -> str:
        along_mps, *across_mps = map(x.item, self._slip)
        if (slide_mps := math.hypot(*across_mps)) > abs(along_mps):
            return f"the robot slid sideways at {slide_mps:.2f} m/s"
        return f"it said {speed_mps - along_mps:.2f} m/s where the robot made {speed_mps:.2f}"
