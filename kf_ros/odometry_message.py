"""An estimate as a serialised Odometry, for the node and for bags alike."""

import numpy as np

from kf_ros import cdr
from kf_ros.core.arrays import Array
from kf_ros.core.rigid import Rigid
from kf_ros.fusion.output.estimate import Estimate

_FLAT_VARIANCE, _LEVEL = 1e-7, np.outer((1, 1, 0, 0, 0, 1), (1, 1, 0, 0, 0, 1))


def odometry_bytes(
    estimate: Estimate,
    frame: str,
    child: str,
    pose: Rigid | None = None,
    drift: Array | None = None,
) -> bytes:
    """A serialised Odometry; `pose` and its covariance `drift` may replace the estimate's own."""
    xyz_m, orientation = pose or (estimate.position_m, estimate.orientation)
    of_pose = estimate.covariance[:6, :6] if drift is None else drift
    if estimate.covariance.item(2, 2) < _FLAT_VARIANCE:
        of_pose = of_pose * _LEVEL  # RViz draws a flat pose only for exact zeros
    twist = (*estimate.velocity_mps, *estimate.rate_radps)
    pose_part, twist_part = ((*xyz_m, *orientation), of_pose), (twist, estimate.covariance[6:, 6:])
    return cdr.odometry(estimate.t_ns, frame, child, pose_part, twist_part)
