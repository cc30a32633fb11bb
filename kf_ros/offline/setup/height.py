"""Whether a log shows a height that a flat model would miss."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from kf_ros.core.trilateration import trilaterate
from kf_ros.offline.setup.stream_statistics import StreamStatistics

FLAT_M = 0.3  # a height within this is left at zero
RANGE_SIGMA_M = 0.15


def height_evidence(
    streams: Sequence[StreamStatistics], beacons_m: Mapping[str, Sequence[float]]
) -> str:
    """The reason to estimate the height; empty if there is none."""
    for each in streams:
        if each.stream.kind == "pose" and each.has(2):
            if max(abs(reading.values[2] or 0.0) for reading in each.first) > FLAT_M:
                return "the poses have one"
        if each.stream.kind == "range" and (height_m := _trilaterated_height(each, beacons_m)):
            return f"the first ranges put the tag at {height_m:.1f} m"
    return ""


def _trilaterated_height(
    stream: StreamStatistics, beacons_m: Mapping[str, Sequence[float]]
) -> float:
    """Zero unless the first few ranges of each beacon fix a height that is plainly not zero."""
    heard = defaultdict(list)
    for reading in stream.first:
        if (name := reading.frame.lstrip("/")) in beacons_m and reading.values[0] is not None:
            heard[name].append(reading.values[0])
    if len(heard) < 4:
        return 0.0
    places = np.array([beacons_m[name] for name in heard], dtype=float)
    ranges = np.array([np.median(each[:5]) for each in heard.values()])
    if np.ptp(places[:, 2]) < FLAT_M:  # above and below them fit alike
        return 0.0
    point, _ = trilaterate(places, ranges)
    J = (point - places) / np.linalg.norm(point - places, axis=1)[:, None]
    variance = RANGE_SIGMA_M**2 * np.linalg.inv(J.T @ J + 1e-9 * np.eye(3))[2, 2]
    return float(point[2]) if abs(point[2]) > max(FLAT_M, 3 * variance**0.5) else 0.0
