"""From the filter's last step to the moment asked for, leaving the filter as it is."""

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.estimate import Estimate, believed_delay, describe
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.odometry import Pose, carried
from kf_ros.models.base import ATTITUDE, POSITION, RATE, VELOCITY, Motion

SHORT_NS = 200_000_000
_N = np.arange(144).reshape(12, 12)
_N_CELLS = np.ravel([_N[POSITION, VELOCITY].T, _N[ATTITUDE, RATE].T, _N[POSITION, ATTITUDE]])


class Extrapolation:
    """Several ticks fall within one step. They share one estimate at the step, and then need only
    the model's mean and the covariance's growth with the twist."""

    def __init__(self, current: Filter, belief: Belief) -> None:
        self.belief, system = belief, current.system
        self._t_ns = current.controls.t_ns
        self._base, leader = describe(
            system,
            self._t_ns,
            belief,
            current.controls.now(),
            current.offset.variance,
        )
        self._state, self._own = leader.x.tolist(), leader.x[: system.model_size]
        self.chosen = current.controls.chosen
        self._by_reading, self._at_zero = system.calibration(self._state, current.controls.now())
        index, share = believed_delay(system, leader)
        self._delay_s = 0.0 if index is None else self._state[index] * share
        self._motion = motion = leader.kinematics[:4]
        self._start = Pose.of(motion) if current.odom is not None else None
        # Where the bank's mean lies from its leader.
        self._offset_m = [a - b for a, b in zip(self._base.position_m, self._position(motion))]

        # N is the rate of change of the errors of pose and twist.
        N, (x, y, z), R = (
            np.zeros((12, 12)),
            rot.rotate(motion[1], motion[2]),
            sum(rot.axes(motion[1]), ()),
        )
        N.put(_N_CELLS, (*R, *R, 0.0, z, -y, -z, 0.0, x, y, -x, 0.0))
        first = N.dot(self._base.covariance)
        second = first.dot(N.T) * 0.5
        self._growth = first + first.T, second + second.T

    def _control(self, readings: list[float]) -> Array:
        return self._by_reading.dot(readings) + self._at_zero

    def _position(self, motion: Motion) -> rot.Vector:
        (x, y, z), (vx, vy, vz), delay_s = (
            motion[0],
            rot.rotate(motion[1], motion[2]),
            self._delay_s,
        )
        return x - vx * delay_s, y - vy * delay_s, z - vz * delay_s

    def at(self, current: Filter, t_ns: int) -> tuple[Estimate, Pose | None]:
        system, controls, base = current.system, current.controls, self._base
        if t_ns == self._t_ns:
            return base._replace(covariance=base.covariance.copy()), current.odom
        dt_s = (t_ns - self._t_ns) * 1e-9
        after = system.model.step(self._own, self._control(controls.means(t_ns)), dt_s)
        motion = system.model.motion(np.asarray(after), self._control(controls.newest()))
        position, (_, orientation, velocity, rate) = self._position(motion), motion
        if len(self.belief.bank) > 1:
            x, y, z = (a + b for a, b in zip(position, self._offset_m))
            turn = rot.multiply(base.orientation, rot.inverse(self._motion[1]))
            position, orientation = (x, y, z), rot.multiply(turn, orientation)
            velocity = [a + b - c for a, b, c in zip(velocity, base.velocity_mps, self._motion[2])]
        covariance = base.covariance + (self._growth[0] + self._growth[1] * dt_s) * dt_s
        odom = (
            carried(current.odom, self._start, Pose.of(motion))
            if current.odom and self._start
            else None
        )
        return Estimate(t_ns, position, orientation, velocity, rate, covariance, base.located), odom


def is_within_reach(current: Filter, belief: Belief, t_ns: int) -> bool:
    """Whether an Extrapolation will do: live controls drive a built-in model, and not for long."""
    system, controls = current.system, current.controls
    if not (system.model.integrates_controls and system.sources and controls.is_complete):
        return False
    if system.disturbed or controls.step_end(t_ns) < t_ns:
        return False
    lone = (
        len(belief.bank) == 1 or sum(h.lineage == belief.bank[0].lineage for h in belief.bank) == 1
    )
    simple = lone and "velocity" not in system.model.layout
    return simple or t_ns - controls.t_ns <= SHORT_NS


def predicted(current: Filter, t_ns: int) -> tuple[Estimate, Pose | None]:
    """The full prediction, on a copy."""
    current = current.ahead(t_ns)
    belief = current.belief
    assert belief is not None
    inputs, offset = current.controls.now(), current.offset.variance
    return describe(current.system, t_ns, belief, inputs, offset)[0], current.odom
