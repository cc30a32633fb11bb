"""Finds a beacon that does not fit the others, two that are swapped, and a wrong unit."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.bank import weights
from kf_ros.core.trilateration import trilaterate
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.system import System
from kf_ros.health.words import BEACON_REMEDY, Finding
from kf_ros.sensors.range import Distance

FRESH_NS = 1_000_000_000
FEWEST, MOST = 4, 8  # fewer always fit; more are left to the filter, which outvotes two
#: More than motion or a reflection adds, in more of the pairs than one wild range spoils.
IMPOSSIBLE_M, MOST_PAIRS = 20.0, 0.7
FAR_M, BETTER = 0.5, 4.0
#: A drift is plain from so many of its usual sigmas, and told after so many looks in a row.
PLAIN_SIGMAS, PLAIN_LOOKS = 5.0, 4
AGREED = 0.9  # of the hypotheses' weight
ALIKE = 0.05  # of their extent: two layouts that differ by no more are told apart only by luck
Pair = tuple[int, int]


class Beacons:
    """Of all range sensors."""

    def __init__(self, system: System) -> None:
        self._ranges = [each for each in system.measurements.values() if isinstance(each, Distance)]
        self._strays = [Strays(each) for each in self._ranges]
        self._mistakes: dict[int, list[Finding]] = {}  # by part, at the last look
        self._shifted: dict[int, list[list[int]]] = {}  # at the last few

    @property
    def are_mistaken(self) -> bool:
        """Whether a swap or a unit showed at the last look, and is not allowed for."""
        return any(self._mistakes.values())

    def look(self, current: Filter, is_troubled: bool) -> list[Finding]:
        """A mistake must show twice alike, since one blocked range can look like one."""
        strays = [found for each in self._strays for found in each.look(current)]
        findings: list[Finding] = []
        is_troubled |= any(each.are_off for each in self._strays)
        for each in self._ranges if is_troubled else ():
            found = wrong_unit(current, each) or swapped(current, each)
            last, self._mistakes[each.part] = self._mistakes.get(each.part), found
            findings += found if found == last else ()
        for each in self._ranges:
            findings += self._of_shifts(current, each) if each.model.shifts else ()
        return findings if self.are_mistaken else findings + strays

    def _of_shifts(self, current: Filter, each: Distance) -> list[Finding]:
        """What the filter has come to allow for, once its hypotheses agree on it."""
        assert current.belief is not None
        bank, model = current.belief.bank, each.model
        sources = model.shifted(bank[0].x)
        if weights(bank).dot([model.shifted(h.x) == sources for h in bank]) < AGREED:
            sources = []
        last = [*self._shifted.get(each.part, ()), sources][-PLAIN_LOOKS:]
        self._shifted[each.part] = last
        if not sources or last[-2:] != [sources] * 2:
            return []
        places_m = np.array([model.place_m(bank[0].x, k) for k in range(each.landmarks)])
        if pairs := _swaps_like(model.beacons_map_m, places_m):
            return _of_swaps(each, pairs)
        if last.count(sources) < PLAIN_LOOKS:  # a shift can fit for a while, whatever is wrong
            return []
        source = max(sources, key=lambda k: math.dist(places_m[k], model.beacons_map_m[k]))
        text = "its range to {} fits a beacon near [{:.1f}, {:.1f}] rather than the given place, "
        text = text.format(each.source_name(source), *places_m[source])
        return _under(each, [source], "misplaced", f"{text}which is allowed for; {BEACON_REMEDY}")


class Strays:
    """Of one sensor's beacons."""

    def __init__(self, measurement: Distance) -> None:
        self._measurement = measurement
        self._looks: dict[int, int] = {}
        self.are_off = False  # two or more, at the last look

    def look(self, current: Filter) -> list[Finding]:
        """Where most are off, the fault is not theirs."""
        each, status = self._measurement, current.records.status.get(self._measurement.part)
        if not (each.drift and status and current.belief):
            return []
        drifts_m = current.belief.bank[0].x[each.drift.at].tolist()
        plain_m = PLAIN_SIGMAS * (each.drift.sigma or math.sqrt(status.noise.drift))
        plain = [source for source, drift_m in enumerate(drifts_m) if abs(drift_m) > plain_m]
        spare = current.records.spare_sources(each, current.controls.t_ns)
        self.are_off, is_outvoted = len(plain) > 1, len(plain) <= spare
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
        for (part, source), status in current.records.sources.items()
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
    """A moment's ranges fit many a swap, so shifts are the better judge. But beside another
    sensor of position they may never be tried."""
    heard = _fresh_ranges(current, measurement)
    has_judge = measurement.model.shifts and current.system.position_sensors == 1
    if has_judge or not FEWEST <= len(heard) <= MOST:
        return []
    sources = sorted(heard)
    places, ranges = measurement.model.beacons_map_m[sources], np.array([heard[k] for k in sources])
    if (miss_m := trilaterate(places, ranges)[1]) <= FAR_M:
        return []
    fitting = (pair for pair, e in _swaps(places) if trilaterate(e, ranges)[1] * BETTER < miss_m)
    return _of_swaps(measurement, [(sources[i], sources[j]) for i, j in fitting])


def _swaps(places_m: Array) -> Iterator[tuple[Pair, Array]]:
    for i, j in combinations(range(len(places_m)), 2):
        other_m = places_m.copy()
        other_m[[i, j]] = places_m[[j, i]]
        yield (i, j), other_m


def _swaps_like(given_m: Array, found_m: Array) -> list[Pair]:
    """The swap that makes the one layout of the other, and any that makes its like."""

    def spans_m(places_m: Array) -> Array:
        return np.linalg.norm(places_m[:, None] - places_m, axis=2)

    if not any(np.allclose(each, found_m, rtol=0, atol=1e-6) for _, each in _swaps(given_m)):
        return []
    own_m = spans_m(found_m)
    gaps_m = ((pair, abs(spans_m(each) - own_m).max()) for pair, each in _swaps(given_m))
    return [pair for pair, gap_m in gaps_m if gap_m < ALIKE * own_m.max()]


def _of_swaps(measurement: Distance, pairs: list[Pair]) -> list[Finding]:
    names = ", or ".join(" and ".join(map(measurement.source_name, pair)) for pair in pairs)
    where = "their positions" if measurement.by_source else f"{measurement.settings.prefix}beacons"
    text = f"its ranges fit only if {names} have each other's place; check {where}"
    return _under(measurement, [source for pair in pairs for source in pair], "swapped", text)
