"""Finds a beacon that does not fit the others, two that are swapped, and a wrong unit."""

import math
from itertools import combinations

import numpy as np

from kf_ros.core.trilateration import trilaterate
from kf_ros.fusion.filter import Filter
from kf_ros.health.words import BEACON_REMEDY, Finding
from kf_ros.sensors.range import Distance

FRESH_NS = 1_000_000_000
FEWEST, MOST = 4, 8  # fewer always fit; more are left to the filter, which outvotes two
#: More than motion or a reflection adds, in more of the pairs than one wild range spoils.
IMPOSSIBLE_M, MOST_PAIRS = 20.0, 0.7
FAR_M, BETTER = 0.5, 4.0
#: A drift is plain from so many of its usual sigmas, and told after so many looks in a row.
PLAIN_SIGMAS, PLAIN_LOOKS = 5.0, 4


class Strays:
    """Of one sensor's beacons."""

    def __init__(self, measurement: Distance) -> None:
        self._measurement = measurement
        self._looks: dict[int, int] = {}
        self.are_off = False  # two or more, at the last look

    def look(self, current: Filter) -> list[Finding]:
        """Where most are off, the fault is not theirs."""
        each, status = self._measurement, current.status.get(self._measurement.part)
        if not (each.drift and status and current.belief):
            return []
        drifts_m = current.belief.bank[0].x[each.drift.at].tolist()
        plain_m = PLAIN_SIGMAS * (each.drift.sigma or math.sqrt(status.noise.drift))
        plain = [source for source, drift_m in enumerate(drifts_m) if abs(drift_m) > plain_m]
        self.are_off, is_outvoted = len(plain) > 1, len(plain) <= current.spare_sources(each)
        self._looks = {source: self._looks.get(source, 0) + 1 for source in plain if is_outvoted}
        lasting = [source for source, looks in self._looks.items() if looks >= PLAIN_LOOKS]
        if not lasting:
            return []
        names = " and ".join(map(each.source_name, lasting))
        off_m = max((drifts_m[source] for source in lasting), key=abs)
        text = f"its range to {names} is {abs(off_m):.2f} m {'longer' if off_m > 0 else 'shorter'} "
        text += f"than the other beacons allow; {BEACON_REMEDY}"
        return _under(each, lasting, "strays", text)


def _under(measurement: Distance, sources: list[int], kind: str, text: str) -> list[Finding]:
    sensors = {measurement.of_source(source).sensor for source in sources}
    return [Finding(sensor, kind, text) for sensor in sorted(sensors)]


def _fresh_ranges(current: Filter, measurement: Distance) -> dict[int, float]:
    return {
        source: status.sample.values[0]
        for (part, source), status in current.sources.items()
        if part == measurement.part and status.sample
        if current.controls.t_ns - status.sample.t_ns < FRESH_NS
    }


def wrong_unit(current: Filter, measurement: Distance) -> list[Finding]:
    """Two ranges cannot differ by more than their beacons are apart."""
    heard = sorted(_fresh_ranges(current, measurement).items())[:MOST]
    places = measurement.model.beacons_map_m
    apart = [
        abs(first_m - second_m) > 2 * math.dist(places[i], places[j]) + IMPOSSIBLE_M
        for (i, first_m), (j, second_m) in combinations(heard, 2)
    ]
    if sum(apart) <= MOST_PAIRS * len(apart):
        return []
    text = "its ranges differ by far more than its beacons are apart; both must be in metres"
    return _under(measurement, [source for source, _ in heard], "unit", text)


def swapped(current: Filter, measurement: Distance) -> list[Finding]:
    heard = _fresh_ranges(current, measurement)
    if not FEWEST <= len(heard) <= MOST:
        return []
    sources = sorted(heard)
    places, ranges = measurement.model.beacons_map_m[sources], np.array([heard[k] for k in sources])
    miss_m, pairs = trilaterate(places, ranges)[1], []
    for i, j in combinations(range(len(sources)), 2) if miss_m > FAR_M else ():
        other = places.copy()
        other[[i, j]] = places[[j, i]]
        if trilaterate(other, ranges)[1] * BETTER < miss_m:
            pairs.append((sources[i], sources[j]))
    names = ", or ".join(" and ".join(map(measurement.source_name, pair)) for pair in pairs)
    where = "their positions" if measurement.by_source else f"{measurement.settings.prefix}beacons"
    text = f"its ranges fit only if {names} have each other's place; check {where}"
    return _under(measurement, [source for pair in pairs for source in pair], "swapped", text)
