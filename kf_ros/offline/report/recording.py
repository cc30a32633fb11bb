"""Keeps a bounded sample of a replay, for the score and the report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.update import REFUSED, REPEATED
from kf_ros.health import status as health
from kf_ros.offline.logs.log import Truth
from kf_ros.offline.report.scoring import Comparison, Track, compare

MOST_ROWS = 6000
WARM_UP_S = 10.0


class Sample:
    """Evenly spaced rows: when full, it drops every other one and takes half as many."""

    def __init__(self) -> None:
        self._rows = np.zeros((0, 0))
        self._count, self._seen, self._stride = 0, 0, 1

    def wants(self) -> bool:
        self._seen += 1
        return not (self._seen - 1) % self._stride

    def add(self, row: Sequence[float]) -> None:
        if not self._count:
            self._rows = np.zeros((MOST_ROWS, len(row)))
        self._rows[self._count] = row
        self._count += 1
        if self._count == MOST_ROWS:
            self._count, self._stride = MOST_ROWS // 2, 2 * self._stride
            self._rows[: self._count] = self._rows[::2]

    def table(self, width: int) -> Array:
        return self._rows[: self._count].reshape(-1, width)


class Recording:
    """Times are in seconds from the first thing recorded."""

    def __init__(self, for_report: bool = False) -> None:
        self._for_report = for_report
        self.start_ns: int | None = None
        self.rows = 0
        self._track = Sample()
        self.innovations: dict[str, Sample] = defaultdict(Sample)  # t, two axes, refused
        self.fixes, self.refused = Sample(), Sample()  # x, y
        self.calibration: dict[str, Sample] = defaultdict(Sample)  # t, means, sigmas
        self.doubts = Sample()  # t, then each sensor's probability of being wrong
        self._doubted_ns = 0
        self._heard_ns: dict[tuple[int, int], int] = {}
        self._calibrated_ns = 0
        self.estimator: Estimator | None = None

    def _seconds(self, t_ns: int) -> float:
        self.start_ns = t_ns if self.start_ns is None else self.start_ns
        return (t_ns - self.start_ns) * 1e-9

    def hear(self, outcome: Outcome) -> None:
        assert self.estimator is not None
        (measurement, sample, fit), current = outcome, self.estimator.filter
        t_ns, key, refused = (
            sample.t_ns,
            (sample.part, sample.source),
            fit.verdict in (REFUSED, REPEATED),
        )
        if self._heard_ns.get(key, t_ns - 1) >= t_ns:
            return  # heard before a rewind
        self._heard_ns[key], t_s = t_ns, self._seconds(t_ns)
        if (innovations := self.innovations[measurement.name]).wants():
            innovations.add((t_s, *(*fit.white.tolist(), np.nan)[:2], refused))
        points = self.refused if refused else self.fixes
        if measurement.is_fix and points.wants():
            points.add((*sample.values, 0.0)[:2])
        elif measurement.locates and not measurement.is_fix and refused and points.wants():
            points.add(current.leader().kinematics.position_map_m[:2])
        self.note_doubts(t_ns)
        if abs(t_ns - self._calibrated_ns) >= 5e8:
            self._calibrated_ns = t_ns
            for name, (means, sigmas, _) in health.calibration(current).items():
                if self.calibration[name].wants():
                    self.calibration[name].add((t_s, *means, *sigmas))

    def note_doubts(self, t_ns: int) -> None:
        assert self.estimator is not None
        if t_ns - self._doubted_ns >= 2e8:
            self._doubted_ns = t_ns
            if self.doubts.wants():
                doubts = health.doubts(self.estimator.filter)
                self.doubts.add((self._seconds(t_ns), *doubts.values()))

    def passing(self, estimates: Iterable[Estimate]) -> Iterator[Estimate]:
        for each in estimates:
            self.rows += 1
            if self._for_report:
                self.note_doubts(each.t_ns)
            if each.located and self._track.wants():
                spread = each.covariance[:2, :2].ravel().tolist()
                self._track.add((self._seconds(each.t_ns), *each.position_m[:2], *spread))
            yield each

    def track(self) -> Track:
        table = self._track.table(7)
        return Track(table[:, 0], table[:, 1:3], table[:, 3:].reshape(-1, 2, 2))

    def compared(self, truth: Truth | None, estimator: Estimator) -> Comparison | None:
        if truth is None or self.start_ns is None or not estimator.is_absolute:
            return None
        points = truth.points
        if truth.geodetic:
            if estimator.datum is None:
                return None
            points = np.column_stack(estimator.datum.to_map(*points.T)[:2])
        return compare(self.track(), (truth.t_ns - self.start_ns) * 1e-9, points)
