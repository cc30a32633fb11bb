"""From the filter's last step to the moment asked for, leaving the filter as it is."""

from collections.abc import Sequence

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.output.estimate import Estimate, describe
from kf_ros.fusion.output.odometry import Pose, carried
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
        inputs, self.chosen = current.controls.now(), current.controls.chosen
        self._base, leader, self._clock = describe(
            system, self._t_ns, belief, inputs, current.reserves
        )
        state = leader.x.tolist()
        self._own, self._gains = state[: system.model_size], system.gains_at(state, inputs)
        self._arm_m, motion = system.base_arm_m(leader.x), leader.kinematics[:4]
        self._start = Pose.of(motion, self._arm_m) if current.odom is not None else None
        self._position_m, self._velocity_mps = self._of_base_link(motion)
        self._orientation = self._clock.turned(motion[1], motion[3])

        # N is the rate of change of the errors of pose and twist.
        N, R = np.zeros((12, 12)), sum(rot.axes(motion[1]), ())
        x, y, z = rot.rotate(motion[1], motion[2])
        N.put(_N_CELLS, (*R, *R, 0.0, z, -y, -z, 0.0, x, y, -x, 0.0))
        first = N.dot(self._base.covariance)
        series = np.array((self._base.covariance, first, first.dot(N.T)))
        self._series = (series + series.transpose(0, 2, 1)).reshape(3, 144)

    def _of_base_link(self, motion: Motion) -> tuple[rot.Vector, Sequence[float]]:
        """The position and the velocity, as `describe` gives them for one hypothesis."""
        (x, y, z), orientation, velocity, rate = motion
        ax = ay = az = 0.0
        if self._arm_m is not None:
            ax, ay, az = arm = self._arm_m.tolist()
            velocity = [v + swing for v, swing in zip(velocity, rot.cross(rate, arm))]
        (vx, vy, vz), delay_s = velocity, self._clock.back_s
        dx, dy, dz = rot.rotate(
            orientation, (ax - vx * delay_s, ay - vy * delay_s, az - vz * delay_s)
        )
        return (x + dx, y + dy, z + dz), velocity

    def at(self, current: Filter, t_ns: int) -> tuple[Estimate, Pose | None]:
        system, controls, base = current.system, current.controls, self._base
        if t_ns == self._t_ns:
            # Not _replace, whose spare tuples pile up in Python's free lists.
            _, position, orientation, velocity, rate, covariance, located = base
            copy = Estimate(t_ns, position, orientation, velocity, rate, covariance.copy(), located)
            return copy, current.odom
        dt_s = (t_ns - self._t_ns) * 1e-9
        mean, newest = controls.calibrated(self._gains, t_ns)
        motion = system.model.motion(system.model.advance(self._own, mean, dt_s), newest)
        (position, velocity), rate = self._of_base_link(motion), motion[3]
        orientation = self._clock.turned(motion[1], rate)
        if len(self.belief.bank) > 1:  # the bank's mean moves as its leader does
            x, y, z = (a + b - c for a, b, c in zip(position, base.position_m, self._position_m))
            turn = rot.multiply(base.orientation, rot.inverse(self._orientation))
            position, orientation = (x, y, z), rot.multiply(turn, orientation)
            velocities = zip(velocity, base.velocity_mps, self._velocity_mps)
            velocity = [a + b - c for a, b, c in velocities]
        covariance = np.array((0.5, dt_s, dt_s * dt_s / 2)).dot(self._series).reshape(12, 12)
        odom = None
        if current.odom and self._start:
            odom = carried(current.odom, self._start, Pose.of(motion, self._arm_m))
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
    estimate, *_ = describe(current.system, t_ns, belief, current.controls.now(), current.reserves)
    return estimate, current.odom
