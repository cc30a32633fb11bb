"""Rotations in scalar arithmetic: SciPy's cost more per call than a whole filter step here.

A matrix takes body coordinates to map coordinates. Quaternions are (x, y, z, w). Roll, pitch and
yaw turn about the fixed x, y and z axes, in that order (REP 103).
"""

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.core.arrays import Array

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]

SMALL_RAD = 1e-3  # below it, a series is better than the closed form


def wrap(angle_rad: float) -> float:
    """The same angle in [−π, π)."""
    return (angle_rad + math.pi) % math.tau - math.pi


def skew(vector: Sequence[float]) -> Array:
    """The matrix of the cross product: skew(a) b = a × b."""
    x, y, z = vector
    return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)


def quaternion_from_vector(rotation_rad: Sequence[float]) -> Quaternion:
    x, y, z = rotation_rad
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return x * scale, y * scale, z * scale, math.cos(angle / 2)


def vector_from_quaternion(quaternion: Sequence[float]) -> tuple[float, float, float]:
    x, y, z, w = quaternion
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 2.0
    return x * scale, y * scale, z * scale


def multiply(first: Sequence[float], second: Sequence[float]) -> Quaternion:
    """The quaternion of the matrix product first · second."""
    a, b, c, d = first
    x, y, z, w = second
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def inverse(quaternion: Sequence[float]) -> Quaternion:
    x, y, z, w = quaternion
    return -x, -y, -z, w


def axes(quaternion: Sequence[float]) -> tuple[Vector, Vector, Vector]:
    """The columns of the matrix: where the body's x, y and z point."""
    x, y, z, w = quaternion
    s = 2 / (x * x + y * y + z * z + w * w)
    return (
        (1 - s * (y * y + z * z), s * (x * y + z * w), s * (x * z - y * w)),
        (s * (x * y - z * w), 1 - s * (x * x + z * z), s * (y * z + x * w)),
        (s * (x * z + y * w), s * (y * z - x * w), 1 - s * (x * x + y * y)),
    )


def matrix_from_quaternion(quaternion: Sequence[float]) -> Array:
    first, second, third = axes(quaternion)
    return np.array(first + second + third).reshape(3, 3).T


def cross(first: Sequence[float], second: Sequence[float]) -> Vector:
    a, b, c = first
    x, y, z = second
    return b * z - c * y, c * x - a * z, a * y - b * x


def rotate(quaternion: Sequence[float], vector: Sequence[float]) -> Vector:
    """By a quaternion of unit length."""
    a, b, c, w = quaternion
    x, y, z = vector
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return x + w * p + b * r - c * q, y + w * q + c * p - a * r, z + w * r + a * q - b * p


def quaternion_from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Quaternion:
    cr, sr = math.cos(roll_rad / 2), math.sin(roll_rad / 2)
    cp, sp = math.cos(pitch_rad / 2), math.sin(pitch_rad / 2)
    cy, sy = math.cos(yaw_rad / 2), math.sin(yaw_rad / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def rpy_from_quaternion(quaternion: Sequence[float]) -> tuple[float, float, float]:
    """By half-angle sums, which stay exact when the nose points straight up or down."""
    x, y, z, w = quaternion
    plus, minus = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(w + y, z - x), math.hypot(w - y, z + x)) - math.pi / 2
    return wrap(plus - minus), pitch, wrap(plus + minus)


def tilt_from_gravity(specific_force: Sequence[float]) -> tuple[float, float]:
    """The roll and pitch of a body at rest whose accelerometer reads this."""
    x, y, z = specific_force
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


def rotate_on_average(angle_rad: Sequence[float], vector: Sequence[float]) -> Vector:
    """The mean of the vector as it turns through this rotation vector: the left Jacobian's work."""
    size = math.hypot(*angle_rad)
    if size < SMALL_RAD:
        return _series(angle_rad, vector, 1 / 2, 1 / 6)
    return _series(
        angle_rad, vector, (1 - math.cos(size)) / size**2, (1 - math.sin(size) / size) / size**2
    )


def unrotate_on_average(angle_rad: Sequence[float], vector: Sequence[float]) -> Vector:
    """The inverse of `rotate_on_average`, for less than a full turn."""
    size = math.hypot(*angle_rad)
    second = 1 / 12 if size < SMALL_RAD else (1 - size / 2 / math.tan(size / 2)) / size**2
    return _series(angle_rad, vector, -1 / 2, second)


def _series(angle: Sequence[float], vector: Sequence[float], first: float, second: float) -> Vector:
    """v + first θ × v + second θ × (θ × v)"""
    (x, y, z), (a, b, c) = vector, cross(angle, vector)
    d, e, f = cross(angle, (a, b, c))
    return x + first * a + second * d, y + first * b + second * e, z + first * c + second * f
