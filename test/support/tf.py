"""Transforms and poses, as messages and as matrices."""

import numpy as np
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, TransformStamped
from scipy.spatial.transform import Rotation

from kf_ros import Reading
from kf_ros.ros.outputs import stamp
from support.live import t_ns

WHEELS = Reading.twist(0, "wheels", 1.0, 0.0, 0.0, speed_sigma=0.01, turn_sigma=0.01)


def matrix(point, q):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix()
    result[:3, 3] = point.x, point.y, point.z
    return result


def pose_matrix(odometry):
    return matrix(odometry.pose.pose.position, odometry.pose.pose.orientation)


def edges(messages, parent, child):
    found = (t for message in messages for t in message.transforms)
    return {
        t_ns(t): matrix(t.transform.translation, t.transform.rotation)
        for t in found
        if (t.header.frame_id, t.child_frame_id) == (parent, child)
    }


def transform(parent, child, x=0.0, rpy=(0, 0, 0), stamp_ns=0):
    made = TransformStamped(child_frame_id=child)
    made.header.frame_id, made.header.stamp, made.transform.translation.x = (
        parent,
        stamp(stamp_ns),
        x,
    )
    q = made.transform.rotation
    q.x, q.y, q.z, q.w = map(float, Rotation.from_euler("xyz", rpy).as_quat())
    return made


def clicked(x, y, frame="map"):
    message = PoseWithCovarianceStamped()
    message.header.frame_id, message.pose.pose.position = frame, Point(x=float(x), y=float(y))
    return message
