"""Holds an Odometry's twist against its own pose."""

import math
from typing import NamedTuple

import numpy as np

from kf_ros.core.rotation import rpy_from_quaternion
from kf_ros.messages import ODOMETRY
from kf_ros.offline.logs.log import Log, Stream

MOST_READINGS = 6000
SPAN_S, LEAST_PATH_M = 0.5, 1.0
CONTRADICTS = 0.2  # the share of the path that the twist fails to explain


class OdometryFacts(NamedTuple):
    frame: str = ""
    fault: str = ""  # why its pose should be used in place of its twist


def examine(log: Log, stream: Stream) -> OdometryFacts:
    if stream.message_type != ODOMETRY:
        return OdometryFacts()
    twists, poses = (
        [each for each, _ in log.raw([stream._replace(kind=kind)], MOST_READINGS)]
        for kind in ("twist", "pose")
    )
    if len(poses) < 3 or len(poses) != len(twists):
        return OdometryFacts()
    frame = getattr(poses[0].frame, "reference", "").lstrip("/")
    rows = np.array([(*p.values, *t.values[:2]) for p, t in zip(poses, twists)], dtype=float)
    t_s = np.array([each.t_ns - poses[0].t_ns for each in poses]) * 1e-9
    good = (abs(rows) < 1e8).all(axis=1)
    rows, t_s = rows[good], t_s[good]
    if len(rows) < 3:
        return OdometryFacts(frame)
    # Plane vectors as complex numbers, so that a turn is a product.
    place, speed = rows[:, 0] + 1j * rows[:, 1], rows[:, 7] + 1j * rows[:, 8]
    facing = np.exp(1j * np.array([rpy_from_quaternion(q)[2] for q in rows[:, 3:7].tolist()]))
    ends = np.flatnonzero(np.diff(t_s // SPAN_S, prepend=math.inf))
    steps, dt_s = np.diff(place[ends]), np.diff(t_s, prepend=t_s[0])
    path_m = abs(steps).sum()
    in_body, in_world = (
        abs(np.diff(np.cumsum(v * dt_s)[ends]) - steps).sum() for v in (speed * facing, speed)
    )
    if path_m < LEAST_PATH_M or in_body < CONTRADICTS * path_m:
        return OdometryFacts(frame)
    if not speed.any():
        return OdometryFacts(frame, f"its twist stays zero while its pose moves {path_m:.0f} m")
    if in_world < in_body / 2:
        return OdometryFacts(frame, "by its own pose, its twist is in the world frame")
    return OdometryFacts(frame)
