"""Finds two beacons that have each other's place, from their ranges alone."""

from itertools import combinations

import numpy as np

from kf_ros.core.trilateration import trilaterate
from kf_ros.fusion.filter import Filter
from kf_ros.health.words import Finding
from kf_ros.sensors.range import Distance

FRESH_NS = 1_000_000_000
FEWEST, MOST = 4, 8  # fewer always fit; more are left to the filter, which outvotes two
FAR_M, BETTER = 0.5, 4.0


def swapped(current: Filter, measurement: Distance) -> Finding | None:
    heard = {
        source: status.sample.values[0]
        for (part, source), status in current.sources.items()
        if part == measurement.part and status.sample
        if current.controls.t_ns - status.sample.t_ns < FRESH_NS
    }
    if not FEWEST <= len(heard) <= MOST:
        return None
    sources = sorted(heard)
    places, ranges = measurement.model.beacons_map_m[sources], np.array([heard[k] for k in sources])
    miss_m, pairs = trilaterate(places, ranges)[1], []
    for i, j in combinations(range(len(sources)), 2) if miss_m > FAR_M else ():
        other = places.copy()
        other[[i, j]] = places[[j, i]]
        if trilaterate(other, ranges)[1] * BETTER < miss_m:
            pairs.append(" and ".join(measurement.source_name(sources[k]) for k in (i, j)))
    if not pairs:
        return None
    text = f"its ranges fit only if {', or '.join(pairs)} have each other's place; check "
    return Finding(measurement.sensor, "swapped", f"{text}{measurement.settings.prefix}beacons")
