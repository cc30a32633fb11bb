"""3-D strapdown navigation, in the tangent frame at the datum.

The state is that of the IMU, whose readings arrive turned into nominal body axes. `attitude` is a
rotation vector. Errors are R = exp(θ) R̂ and v = exp(θ) v̂ + δv: with velocity turning along with
attitude, a body-frame speed says nothing about the heading, however wrong that still is.
"""

import math

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array, identity
from kf_ros.core.state import Block
from kf_ros.models.base import ATTITUDE, POSITION, RATE, VELOCITY, AnalyticModel, Kinematics

GRAVITY_MPS2 = 9.80665
EARTH_RADIUS_M = 6.371e6
COAST_S = 0.5  # how soon the speed fades when nothing at all is heard
_P, _V, _A, _MOUNT = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 11)


class Inertial(AnalyticModel):
    controls = ("ax", "ay", "az", "wx", "wy", "wz")
    yaw_index = 8

    def __init__(self, mount_sigma_rad: float, longest_step_s: float) -> None:
        self.blocks = (
            Block("position", 3),
            Block("velocity", 3, sigma=(20.0, 20.0, 3.0)),
            Block("attitude", 3, sigma=0.15),
            Block("mount", 2, sigma=mount_sigma_rad),  # pitch and yaw of the vehicle in the IMU
        )
        self.longest_step_s = longest_step_s
        self.imu_arm_m: Array | None = None

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        state = x.tolist()
        half = rot.quaternion_from_vector((u[3:] * (dt_s / 2)).tolist())
        middle = rot.multiply(rot.quaternion_from_vector(state[_A]), half)
        R_dt = rot.matrix_from_quaternion(middle) * dt_s
        push = R_dt.dot(u[:3])
        fall = _gravity(state) * dt_s
        gained = push + fall
        after = x.copy()
        after[_P] += (x[_V] + gained * 0.5) * dt_s
        after[_V] += gained
        after[_A] = rot.vector_from_quaternion(rot.multiply(middle, half))

        half_push = push * 0.5
        F = identity(11).copy()
        F[0, 3] = F[1, 4] = F[2, 5] = dt_s
        F[_P, _A] = rot.skew(((x[_V] + half_push) * -dt_s).tolist())
        F[_V, _A] = rot.skew(fall.tolist())
        B = np.zeros((11, 6))
        B[_P, :3] = R_dt * (dt_s / 2)
        B[_P, 3:] = rot.skew((push * (-dt_s / 4)).tolist()).dot(R_dt)
        B[_V, :3] = B[_A, 3:] = R_dt
        B[_V, 3:] = rot.skew((after[_V] - half_push).tolist()).dot(R_dt)
        return after, F, B

    def retract(self, x: Array, change: Array) -> Array:
        turn = rot.quaternion_from_vector(change[_A].tolist())
        moved = x + change
        moved[_V] = rot.matrix_from_quaternion(turn).dot(x[_V]) + change[_V]
        moved[_A] = rot.vector_from_quaternion(rot.multiply(turn, _attitude(x)))
        return moved

    def difference(self, x: Array, origin: Array) -> Array:
        turn = rot.multiply(_attitude(x), rot.inverse(_attitude(origin)))
        change = x - origin
        change[_V] = x[_V] - rot.matrix_from_quaternion(turn).dot(origin[_V])
        change[_A] = rot.vector_from_quaternion(turn)
        return change

    def turn(self, x: Array, P: Array, angle_rad: float) -> tuple[Array, Array]:
        change, T = np.zeros(len(x)), np.eye(len(x))
        change[self.yaw_index] = angle_rad
        T[_V, _V] = T[_A, _A] = rot.matrix_from_quaternion(rot.quaternion_from_rpy(0, 0, angle_rad))
        return self.retract(x, change), T @ P @ T.T

    def start(self, x: Array, u: Array) -> Array:
        tilt = rot.tilt_from_gravity(u[:3].tolist())
        x = x.copy()
        x[_A] = rot.vector_from_quaternion(rot.quaternion_from_rpy(*tilt, x[self.yaw_index]))
        if self.imu_arm_m is not None:
            x[_P] += rot.matrix_from_quaternion(_attitude(x)).dot(self.imu_arm_m)
        return x

    def idle_control(self, x: Array, u: Array, coast_s: float) -> Array:
        to_body = rot.matrix_from_quaternion(_attitude(x)).T
        velocity = to_body.dot(x[_V])
        force = rot.skew(u[3:].tolist()).dot(velocity) - to_body.dot(_gravity(x.tolist()))
        return np.concatenate(
            [force - velocity / max(coast_s, COAST_S) if coast_s else force, u[3:]]
        )

    def lost_sigma(self, control: str, last: float, x: Array) -> float:
        if control.startswith("a"):
            return 1.0 + 0.2 * math.hypot(*x[_V].tolist())
        return max(abs(last), 0.3) if control == "wz" else 0.01

    def kinematics(self, x: Array, u: Array) -> Kinematics:
        state = x.tolist()
        pitch, yaw = state[_MOUNT]
        mount = rot.quaternion_from_rpy(0.0, pitch, yaw)
        orientation = rot.multiply(rot.quaternion_from_vector(state[_A]), mount)
        R, to_body = rot.matrix_from_quaternion(orientation), rot.matrix_from_quaternion(mount).T
        position, velocity, rate = x[_P], x[_V].dot(R), to_body.dot(u[3:])
        mount_axes = np.array(((0.0, -math.sin(pitch)), (1.0, 0.0), (0.0, math.cos(pitch))))

        J = _KINEMATICS_TEMPLATE.copy()  # by the state, then by the control
        J[ATTITUDE, _MOUNT] = R.dot(mount_axes)
        J[VELOCITY, _V] = R.T
        J[VELOCITY, _MOUNT] = rot.skew(velocity.tolist()).dot(mount_axes)
        J[RATE, _MOUNT] = rot.skew(rate.tolist()).dot(mount_axes)
        J[RATE, 14:] = to_body
        if self.imu_arm_m is not None:
            arm_map, cross_arm = R.dot(self.imu_arm_m), rot.skew(self.imu_arm_m.tolist())
            position, velocity = position - arm_map, velocity + cross_arm.dot(rate)
            J[POSITION] += rot.skew(arm_map.tolist()).dot(J[ATTITUDE])
            J[VELOCITY] += cross_arm.dot(J[RATE])
        return Kinematics(
            position.tolist(), orientation, velocity.tolist(), rate.tolist(), J[:, :11], J[:, 11:]
        )


_KINEMATICS_TEMPLATE = np.zeros((12, 17))
_KINEMATICS_TEMPLATE[POSITION, _P] = _KINEMATICS_TEMPLATE[ATTITUDE, _A] = np.eye(3)


def _attitude(x: Array) -> rot.Quaternion:
    return rot.quaternion_from_vector(x[_A].tolist())


def _gravity(state: list[float]) -> Array:
    """Towards the Earth's centre, which far from the datum is not the map's −z."""
    east, north, up = state[0], state[1], state[2] + EARTH_RADIUS_M
    scale = -GRAVITY_MPS2 / (math.hypot(east, north, up) or 1.0)
    return np.array((east * scale, north * scale, up * scale))
