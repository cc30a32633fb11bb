"""What the estimator says: the pose and twist of base_link, and how sure it is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core import bank, kalman
from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array, identity
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls import Inputs
from kf_ros.fusion.startup import UNKNOWN_YAW_RAD
from kf_ros.fusion.system import System
from kf_ros.models.base import POSITION, VELOCITY, YAW
from kf_ros.models.measurement import View
from kf_ros.models.position import point_position
from kf_ros.models.velocity import body_velocity
from kf_ros.sensors.fault import travel

PROOF_SIGMAS = 3.0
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
) -> tuple[Estimate, View]:
    """The estimate that a bank stands for, and the view of its leader."""
    hypotheses = belief.bank
    views = [system.view(h.x, h.P, inputs) for h in hypotheses]
    each = [_of_base_link(system, view, reserves.most_late_s) for view in views]
    positions, velocities, covariances = zip(*each)
    leader = views[0].kinematics
    position, covariance, orientation = positions[0], covariances[0], leader.orientation
    velocity, rate = velocities[0], leader.rate_body_radps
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
    return estimate, views[0]


def believed_delay(system: System, view: View, most_late_s: float) -> tuple[int | None, float]:
    """The index of the delay that sets the output's clock, and the share of it that applies.

    The state is on the controls' clock. A stamp can be late but not early, so if a sensor seems
    early it is the controls that are late, and the robot is already that much further on. If it
    seems late, its stamps are still believed until the motion has proved them wrong. Of several,
    the best known counts, or a rough sensor's noise would move the track that a good one gave.
    """
    if not system.delay_indices:
        return None, 0.0
    best = min(system.delay_indices, key=lambda index: view.P.item(index, index))
    delay_s, doubt = view.x.item(best), PROOF_SIGMAS**2 * view.P.item(best, best)
    share = doubt / delay_s**2 if delay_s > 0 and delay_s**2 > doubt else 1.0
    if delay_s > most_late_s:
        share = max(share, 1 - most_late_s / delay_s)
    if len(system.delay_indices) < system.position_sensors:  # another is taken to be on time
        share *= _say_in_position(view, best)
    return best, share


def _say_in_position(view: View, delay: int) -> float:
    """From 0 to 1: how far the position would move along with that sensor's delay."""
    where = view.model.position_indices[:2]
    along = travel(view.kinematics[:4])[0][: len(where)]
    whole = math.hypot(*along) ** 2 * view.P.item(delay, delay)
    return min(max(float(view.P[delay, where].dot(along)) / whole, 0.0), 1.0) if whole else 1.0


def _of_base_link(
    system: System, view: View, most_late_s: float
) -> tuple[list[float], Sequence[float], Array]:
    """The position on the output's clock, the velocity, and the 12 × 12 covariance."""
    J, by_control = view.J.copy(), view.kinematics.by_control
    arm_m, velocity = system.base_arm_m(view.x), view.kinematics.velocity_body_mps
    arms = () if arm_m is None else system.base_arms
    delay, share = believed_delay(system, view, most_late_s)
    position, J[POSITION] = point_position(view, arm_m, delay, share, arms)
    if arm_m is not None:
        swung, J[VELOCITY] = body_velocity(view, arm_m, arms)
        velocity = swung.tolist()
    noise = (by_control * view.u_variance).dot(by_control.T)
    if delay is not None and view.x.item(delay) > most_late_s:  # it may be so late all the same
        doubted_s = view.x.item(delay) * (share - believed_delay(system, view, math.inf)[1])
        way_m = np.multiply(travel(view.kinematics[:4])[0], doubted_s)
        noise[POSITION, POSITION] += np.outer(way_m, way_m) / 2
    return position.tolist(), velocity, kalman.propagate(view.P, J, noise)
