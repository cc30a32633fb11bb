"""What the estimator says: the pose and twist of base_link, and how sure it is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core import bank, kalman
from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array, identity
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.hypotheses.startup import UNKNOWN_YAW_RAD
from kf_ros.fusion.output.clock import Clock
from kf_ros.fusion.system import System
from kf_ros.models.base import ATTITUDE, POSITION, VELOCITY, YAW
from kf_ros.models.heading import lead_variance
from kf_ros.models.measurement import View
from kf_ros.models.position import point_position
from kf_ros.models.velocity import body_velocity
from kf_ros.sensors.fault import travel

LARGEST = 1e30
_FLOOR = identity(12) * 1e-9  # axes that the model lacks still get a positive variance


class Estimate(NamedTuple):
    """Pose in the map frame, twist in the body frame. The orientation is (x, y, z, w).

    `covariance` is 12 × 12: position, attitude about the map's axes, velocity, angular rate.
    Until `located`, the position is dead reckoning from zero and its variance is huge.
    """

    t_ns: int
    position_m: Sequence[float]
    orientation: rot.Quaternion
    velocity_mps: Sequence[float]
    rate_radps: Sequence[float]
    covariance: Array
    located: bool

    @property
    def yaw_rad(self) -> float:
        return rot.rpy_from_quaternion(self.orientation)[2]


class Reserves(NamedTuple):
    """What the output allows for, and the state does not show."""

    offset_variance: float  # of an error that all fixes share
    most_late_s: float  # that a sensor of position may be held to be


def describe(
    system: System, t_ns: int, belief: Belief, inputs: Inputs, reserves: Reserves
) -> tuple[Estimate, View, Clock]:
    """The estimate that a bank stands for, and the view and the clock of its leader."""
    hypotheses = belief.bank
    views = [system.view(h.x, h.P, inputs) for h in hypotheses]
    clocks = [Clock.of(system, view, reserves.most_late_s) for view in views]
    each = [_of_base_link(system, view, clock) for view, clock in zip(views, clocks)]
    positions, velocities, covariances = zip(*each)
    leader = views[0].kinematics
    position, covariance = positions[0], covariances[0]
    velocity, rate = velocities[0], leader.rate_body_radps
    orientation = clocks[0].turned(leader.orientation, rate)
    if len(views) > 1:
        shares, offsets = bank.weights(hypotheses), np.zeros((len(views), 12))
        # Half way to a rival is a place that neither believes in, so rivals add only spread.
        own = shares * [h.lineage == hypotheses[0].lineage for h in hypotheses]
        own /= own.sum()
        offsets[:, :3], offsets[:, 6:9] = positions, velocities
        offsets[:, 9:] = [view.kinematics.rate_body_radps for view in views]
        yaws = np.array([rot.rpy_from_quaternion(v.kinematics.orientation)[2] for v in views])
        # The mean of angles all round a circle is undefined, so stay near the leader's.
        turn_rad = float(own @ np.sin(yaws - yaws[0]))
        offsets[:, YAW] = (yaws - yaws[0] - turn_rad + math.pi) % math.tau - math.pi
        mean = own @ offsets
        mean[YAW] = 0.0
        covariance = bank.second_moment(shares, offsets - mean, covariances)
        position, velocity, rate = mean[:3].tolist(), mean[6:9].tolist(), mean[9:].tolist()
        orientation = rot.multiply(rot.quaternion_from_rpy(0, 0, turn_rad), orientation)
    covariance = (covariance + covariance.T) * 0.5 + _FLOOR
    if not belief.oriented:
        covariance[YAW, YAW] = max(covariance[YAW, YAW], UNKNOWN_YAW_RAD**2)
    for axis in range(len(system.model.position_indices[:2])):
        covariance[axis, axis] += reserves.offset_variance
    if not math.hypot(*covariance.diagonal().tolist(), *velocity) < LARGEST:
        raise OverflowError("the numbers overflowed")
    estimate = Estimate(t_ns, position, orientation, velocity, rate, covariance, belief.placed)
    return estimate, views[0], clocks[0]


def _of_base_link(
    system: System, view: View, clock: Clock
) -> tuple[list[float], Sequence[float], Array]:
    """The position on the output's clock, the velocity, and the 12 × 12 covariance."""
    J, motion, by_control = view.J.copy(), view.kinematics[:4], view.kinematics.by_control
    arm_m, velocity = system.base_arm_m(view.x), view.kinematics.velocity_body_mps
    arms = () if arm_m is None else system.base_arms
    position, J[POSITION] = point_position(view, arm_m, clock.delay_index, clock.share, arms)
    if arm_m is not None:
        swung, J[VELOCITY] = body_velocity(view, arm_m, arms)
        velocity = swung.tolist()
    noise = (by_control * view.u_variance).dot(by_control.T)
    if clock.doubted_s:  # it may be so late all the same
        way_m = np.multiply(travel(motion)[0], clock.doubted_s)
        noise[POSITION, POSITION] += np.outer(way_m, way_m) / 2
    if clock.lead_s:
        J[ATTITUDE, clock.delay_index] -= rot.rotate(motion[1], motion[3])
        noise[YAW, YAW] += lead_variance(view, clock.lead_s)
    return position.tolist(), velocity, kalman.propagate(view.P, J, noise)
