"""3-D strapdown navigation, in the tangent frame at the datum.

The state is that of the IMU, whose readings arrive turned into nominal body axes. `attitude` is a
rotation vector. Errors are R = exp(θ) R̂ and v = exp(θ) v̂ + J(θ) δv: with velocity turning along
with attitude, a body-frame speed says nothing about the heading, however wrong that still is.
"""

import math

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array, identity
from kf_ros.core.geodesy import EARTH_RADIUS_M
from kf_ros.core.state import Block
from kf_ros.models.base import ATTITUDE, POSITION, RATE, VELOCITY, AnalyticModel, Kinematics, Motion

GRAVITY_MPS2 = 9.80665
FREE_STEP_S = 0.025  # free flight turns about several axes at once, which needs short steps
CURVATURE_S = 1.0  # for how long an error of the linearisation stays the same
COAST_S = 0.5  # how soon the speed fades when nothing at all is heard
LEAST_CARRIED_RAD, LEAST_CARRIED_MPS = 0.003, 0.03  # a smaller correction is not worth the time
_P, _V, _A, _MOUNT = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 11)


class Inertial(AnalyticModel):
    controls = ("ax", "ay", "az", "wx", "wy", "wz")
    required_controls = ("ax",)
    yaw_index = 8
    is_strapdown = True
    longest_step_s = 0.145

    def __init__(self, mount_sigma_rad: float, longest_step_s: float) -> None:
        self.blocks = (
            Block("position", 3),
            Block("velocity", 3, sigma=(20.0, 20.0, 3.0)),
            Block("attitude", 3, sigma=0.15),
            Block("mount", 2, sigma=mount_sigma_rad),  # pitch and yaw of the vehicle in the IMU
        )
        self.longest_step_s = longest_step_s

    def advance(self, x: list[float], u: list[float], dt_s: float) -> list[float]:
        return _strapdown(x, u, dt_s)[0]

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        after, middle, (px, py, pz), (gx, gy, gz) = _strapdown(x.tolist(), u.tolist(), dt_s)
        # The velocity at mid-step, but for gravity; and at the end, but for half of the push.
        vx, vy, vz = after[3] - px / 2, after[4] - py / 2, after[5] - pz / 2
        mx, my, mz = (vx - gx) * dt_s, (vy - gy) * dt_s, (vz - gz) * dt_s
        F = identity(11).copy()
        F.put(_F_CELLS, (dt_s, dt_s, dt_s, mz, -my, -mz, mx, my, -mx, -gz, gy, gz, -gx, -gy, gx))
        half_s, swing = dt_s / 2, (-px * dt_s / 4, -py * dt_s / 4, -pz * dt_s / 4)
        by_force: list[float] = []
        by_rate: list[float] = []
        for axis in rot.axes(middle):
            a, b, c = axis
            by_force += (a * half_s, b * half_s, c * half_s, a, b, c, 0.0, 0.0, 0.0, 0.0, 0.0)
            by_rate += (*rot.cross(swing, axis), *rot.cross((vx, vy, vz), axis), a, b, c, 0.0, 0.0)
        return np.array(after), F, np.array(by_force + by_rate).reshape(6, 11).T * dt_s

    def add_curvature(self, Q: Array, F: Array, P: Array, dt_s: float) -> None:
        """An attitude error θ also turns the acceleration's error δa, by θ × δa / 2.

        Left out, a rough attitude would be taken for a bias or a delay, and then be kept.
        """
        G = F[_V, 6:]
        x, y, z = G.dot(P[6:, 6:]).dot(G.T).diagonal().tolist()
        (roll, pitch, yaw), share = P.diagonal()[_A].tolist(), CURVATURE_S / 4 / dt_s
        Q[3, 3] += share * (pitch * z + yaw * y)
        Q[4, 4] += share * (yaw * x + roll * z)
        Q[5, 5] += share * (roll * y + pitch * x)

    def retract(self, x: Array, change: Array) -> Array:
        own, (*push, roll, pitch, yaw) = x[3:9].tolist(), change[3:9].tolist()
        angle = roll, pitch, yaw
        turn, (dx, dy, dz) = rot.quaternion_from_vector(angle), rot.rotate_on_average(angle, push)
        vx, vy, vz = rot.rotate(turn, own[:3])
        attitude = rot.multiply(turn, rot.quaternion_from_vector(own[3:]))
        moved = x + change
        moved[3:9] = (vx + dx, vy + dy, vz + dz, *rot.vector_from_quaternion(attitude))
        return moved

    def carried_along(self, change: Array) -> Array | None:
        """The doubts belong to the body, and turn with it.

        A velocity that no odometer gives was corrected in the map. Its correction must not swing
        with the error of the attitude, or the next fix would seem to confirm a wrong heading.
        """
        angle = change[_A].tolist()
        push = [0.0] * 3 if self.has_odometer else change[_V].tolist()
        if math.hypot(*angle) < LEAST_CARRIED_RAD and math.hypot(*push) < LEAST_CARRIED_MPS:
            return None
        T = np.eye(len(change))
        T[_V, _V] = turn = rot.matrix_from_quaternion(rot.quaternion_from_vector(angle))
        if not self.has_odometer:
            T[_A, _A], T[_V, _A] = turn, rot.skew(rot.rotate_on_average(angle, push)).dot(turn)
        return T

    def difference(self, x: Array, origin: Array) -> Array:
        turn = rot.multiply(_attitude(x), rot.inverse(_attitude(origin)))
        change = x - origin
        change[_A] = angle = rot.vector_from_quaternion(turn)
        left = [
            v - turned for v, turned in zip(x[_V].tolist(), rot.rotate(turn, origin[_V].tolist()))
        ]
        change[_V] = rot.unrotate_on_average(angle, left)
        return change

    def turn(self, x: Array, angle_rad: float) -> tuple[Array, Array]:
        change, T = np.zeros(len(x)), np.eye(len(x))
        change[self.yaw_index] = angle_rad
        T[_V, _V] = T[_A, _A] = rot.matrix_from_quaternion(rot.quaternion_from_rpy(0, 0, angle_rad))
        return self.retract(x, change), T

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

    def idle_jacobian(self, x: Array, u: Array) -> Array:
        to_body, J = rot.matrix_from_quaternion(_attitude(x)).T, np.zeros((6, 17))
        J[:3, _V] = rot.skew(u[3:].tolist()).dot(to_body)
        J[:3, _A] = -to_body.dot(rot.skew(_gravity(x.tolist())))
        J[:3, 14:] = -rot.skew(to_body.dot(x[_V]).tolist())
        return J

    def lost_sigma(self, control: str, last: float, x: Array) -> float:
        if control.startswith("a"):
            return 1.0 + 0.2 * math.hypot(*x[_V].tolist())
        return max(abs(last), 0.3) if control == "wz" else 0.01

    def motion(self, x: list[float], u: list[float]) -> Motion:
        mount = rot.quaternion_from_rpy(0.0, x[9], x[10])
        orientation = rot.multiply(rot.quaternion_from_vector(x[_A]), mount)
        position, velocity = x[_P], rot.rotate(rot.inverse(orientation), x[_V])
        rate = rot.rotate(rot.inverse(mount), u[3:])
        if self.imu_arm_m is None:
            return position, orientation, velocity, rate
        arm = self.imu_arm_m.tolist()
        position = [p - a for p, a in zip(position, rot.rotate(orientation, arm))]
        return position, orientation, [v + s for v, s in zip(velocity, rot.cross(arm, rate))], rate

    def kinematics(self, x: Array, u: Array) -> Kinematics:
        state = x.tolist()
        motion, (pitch, yaw) = self.motion(state, u.tolist()), state[_MOUNT]
        _, orientation, velocity, rate = motion
        forward, left, up = rot.axes(orientation)
        if self.imu_arm_m is not None:  # the Jacobians start from the IMU's own velocity
            velocity = rot.rotate(rot.inverse(orientation), state[_V])
        mount = rot.axes(rot.quaternion_from_rpy(0.0, pitch, yaw))
        nod, turn = (0.0, 1.0, 0.0), (-math.sin(pitch), 0.0, math.cos(pitch))  # the mount's axes
        J = _KINEMATICS_TEMPLATE.copy()  # by the state, then by the control
        J.put(_J_CELLS, (
            *forward, *left, *up, *mount[0], *mount[1], *mount[2],
            *left, *rot.cross(velocity, nod), *rot.cross(rate, nod),
            *rot.rotate(orientation, turn), *rot.cross(velocity, turn), *rot.cross(rate, turn),
        ))  # fmt: skip
        if self.imu_arm_m is not None:
            arm = self.imu_arm_m.tolist()
            J[POSITION] += rot.skew(rot.rotate(orientation, arm)).dot(J[ATTITUDE])
            J[VELOCITY] += rot.skew(arm).dot(J[RATE])
        return Kinematics(*motion, J[:, :11], J[:, 11:])


def _strapdown(
    state: list[float], u: list[float], dt_s: float
) -> tuple[list[float], rot.Quaternion, rot.Vector, rot.Vector]:
    """The next state, the attitude at mid-step, and the velocity gained by force and by gravity."""
    x, y, z, vx, vy, vz, *attitude, pitch, yaw = state
    half_s = dt_s / 2
    half = rot.quaternion_from_vector((u[3] * half_s, u[4] * half_s, u[5] * half_s))
    middle = rot.multiply(rot.quaternion_from_vector(attitude), half)
    push = px, py, pz = rot.rotate(middle, (u[0] * dt_s, u[1] * dt_s, u[2] * dt_s))
    fall = gx, gy, gz = _gravity(state, dt_s)
    ex, ey, ez = vx + px + gx, vy + py + gy, vz + pz + gz
    after = [x + (vx + ex) * half_s, y + (vy + ey) * half_s, z + (vz + ez) * half_s, ex, ey, ez]
    after += (*rot.vector_from_quaternion(rot.multiply(middle, half)), pitch, yaw)
    return after, middle, push, fall


# Filling cells by flat index is several times faster than assigning blocks.
_F, _J = np.arange(11 * 11).reshape(11, 11), np.arange(12 * 17).reshape(12, 17)
_SKEW = ~np.eye(3, dtype=bool)
_F_CELLS = np.concatenate([_F[_P, _V].diagonal(), _F[_P, _A][_SKEW], _F[_V, _A][_SKEW]])
_J_CELLS = np.concatenate([_J[VELOCITY, _V].flat, _J[RATE, 14:].flat, _J[3:, 9], _J[3:, 10]])
_KINEMATICS_TEMPLATE = np.zeros((12, 17))
_KINEMATICS_TEMPLATE[POSITION, _P] = _KINEMATICS_TEMPLATE[ATTITUDE, _A] = np.eye(3)


def _attitude(x: Array) -> rot.Quaternion:
    return rot.quaternion_from_vector(x[_A].tolist())


def _gravity(state: list[float], times: float = 1.0) -> rot.Vector:
    """Towards the Earth's centre, which far from the datum is not the map's −z."""
    east, north, up = state[0], state[1], state[2] + EARTH_RADIUS_M
    scale = -GRAVITY_MPS2 * times / (math.hypot(east, north, up) or 1.0)
    return east * scale, north * scale, up * scale
