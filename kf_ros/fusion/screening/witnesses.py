"""Holds the sensors of position against each other, and sets aside one that disagrees.

Fused together, two that disagree pull the estimate to and fro. That passes for a slip, a lever arm
or a wrong heading. A fault of the controls shifts both alike, and leaves their gap as it is.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.bank import NEVER
from kf_ros.fusion.hypotheses.runoff import WILD_SIGMAS
from kf_ros.fusion.noise import Noise
from kf_ros.fusion.status import HEARD_NS, OTHER_SOLUTION
from kf_ros.fusion.system import System
from kf_ros.fusion.update import REFUSED, Evidence, Fit
from kf_ros.models.measurement import View
from kf_ros.sensors.measurement import LEAST_BEACONS, Measurement

APART_SIGMAS = 5.0
#: A newcomer waits so long unless it agrees: a young estimate takes any gap for a speed or an arm.
JOIN_NS = 900_000_000
#: The longest that a sensor must agree to be taken back, or disagree to take over.
PROOF_NS = 5_000_000_000
MORE_EXACT = 2.0  # in variance, so that two alike never take turns


class Miss(NamedTuple):
    """A source's reading less the estimate's, and how that changes with x and y."""

    t_ns: int
    values: tuple[float, ...]
    off_m: Array
    H: Array


class Quarrel(NamedTuple):
    """Why a sensor is set aside."""

    since_ns: int
    last_ns: int  # when it last disagreed
    other: str
    gap_m: float
    is_open: bool  # it may as well be the right one: it is about as exact, and did not leap away

    @property
    def lasted_ns(self) -> int:
        return self.last_ns - self.since_ns


class Witness(NamedTuple):
    measurement: Measurement
    first_ns: int
    misses: Mapping[int, Miss]
    #: From the estimate to where it puts the robot, as east + i north.
    shift_m: complex | None = None
    variance: float = 0.0  # of its readings, per axis
    #: Unlike in its `Status`, a reading that waits is heard, and one that was outranked is unfused.
    heard_ns: int = NEVER
    fused_ns: int = NEVER
    repeats: bool = False
    has_joined: bool = False
    quarrel: Quarrel | None = None

    def is_heard(self, t_ns: int) -> bool:
        return t_ns - self.heard_ns < HEARD_NS

    def was_used(self, t_ns: int) -> bool:
        return t_ns - self.fused_ns < HEARD_NS

    def hearing(self, source: int, miss: Miss) -> "Witness":
        recent = {k: m for k, m in self.misses.items() if miss.t_ns - m.t_ns < HEARD_NS}
        misses = recent | {source: miss}
        is_fix, in_use = self.measurement.is_fix, self.quarrel is None
        shift_m = complex(*miss.off_m) if is_fix else _shift_of_ranges(misses, in_use)
        return self._replace(misses=misses, shift_m=shift_m, heard_ns=miss.t_ns)

    def agrees(self, others: Sequence["Witness"], predicted_variance: float = 0.0) -> bool:
        return self.shift_m is not None and any(
            _gap_m(self, each) ** 2
            < APART_SIGMAS**2 * (self.variance + each.variance + predicted_variance)
            for each in others
            if each.shift_m is not None
        )

    def judged(
        self,
        last: "Witness",
        other: "Witness",
        others: Sequence["Witness"],
        predicted_variance: float,
    ) -> "Witness":
        """`other` is in use. A vague prediction shows no disagreement, but no agreement either."""
        t_ns, quarrel = self.heard_ns, self.quarrel
        if self.agrees(others, 0.0 if quarrel else predicted_variance):
            is_over = quarrel and t_ns - quarrel.last_ns > min(quarrel.lasted_ns, PROOF_NS)
            return self._replace(quarrel=None) if is_over else self
        was_used = self.was_used(t_ns)
        if quarrel or not was_used or other.refutes(self, last.heard_ns):
            leapt = was_used and 2 * abs(last.shift_m or 0) < abs(self.shift_m or 0)
            return self.yielding(other, leapt)
        return self

    def yielding(self, other: "Witness", leapt: bool = False) -> "Witness":
        t_ns, gap_m = max(self.heard_ns, other.heard_ns), _gap_m(self, other)
        is_open = self.variance < OTHER_SOLUTION * other.variance and not leapt
        since_ns = t_ns - JOIN_NS * (self.fused_ns == NEVER)  # a newcomer has waited already
        new = Quarrel(since_ns, t_ns, other.measurement.device, gap_m, is_open)
        if old := self.quarrel:
            new = new._replace(since_ns=old.since_ns, is_open=old.is_open)
        return self._replace(quarrel=new)

    def outranks(self, other: "Witness", is_backed: bool, is_frozen: bool) -> bool:
        """The more exact one wins an open quarrel, or of two alike the one that a third backs.

        A peer holds out for as long as its record, unless it is frozen.
        """
        quarrel, may_fail = self.quarrel, other.measurement.settings["may_fail"]
        if not (quarrel and quarrel.is_open and quarrel.last_ns == self.heard_ns and may_fail):
            return False
        record_ns = min(quarrel.since_ns - other.first_ns, PROOF_NS)
        if record_ns == PROOF_NS and quarrel.gap_m**2 > WILD_SIGMAS**2 * other.variance:
            return False  # no sensor that has served is ever so far off
        wait_ns = max(record_ns * (other.variance < OTHER_SOLUTION * self.variance), JOIN_NS)
        wait_ns = JOIN_NS if is_frozen else wait_ns
        ratio = 1 / MORE_EXACT if is_backed or is_frozen else MORE_EXACT
        return quarrel.lasted_ns >= wait_ns and ratio * self.variance < other.variance

    def refutes(self, other: "Witness", since_ns: int) -> bool:
        """A word from before `since_ns` may also be from before the robot slipped."""
        is_nearer = abs(self.shift_m or 0) < abs(other.shift_m or 0)
        return is_nearer and since_ns <= self.heard_ns == self.fused_ns and not self.repeats


def _gap_m(one: Witness, other: Witness) -> float:
    return abs((one.shift_m or 0) - (other.shift_m or 0))


def _shift_of_ranges(misses: Mapping[int, Miss], in_use: bool) -> complex | None:
    if len(misses) < LEAST_BEACONS:
        return None
    H = np.concatenate([each.H for each in misses.values()])
    off_m = np.concatenate([each.off_m for each in misses.values()])
    shift_m = complex(*np.linalg.lstsq(H, off_m, rcond=0.1)[0])  # a far cluster gives no bearing
    # One blocked beacon does not get all set aside, nor does an offset that they share.
    most_m = 2 * median(abs(off_m - median(off_m))) if in_use else math.inf
    return shift_m * min(float(most_m) / (abs(shift_m) + 1e-12), 1.0)


class Witnesses:
    """It is copied with the filter."""

    def __init__(self, system: System) -> None:
        whole = [each.part for each in system.measurements.values() if each.is_whole]
        self._where = system.model.position_indices[:2]
        self.parts = frozenset(whole if len(whole) > 1 and len(self._where) == 2 else ())
        self._has_no_controls = not system.model.controls
        self._all: Mapping[str, Witness] = {}

    def _keep(self, *changed: Witness) -> None:
        self._all = {**self._all, **{each.measurement.device: each for each in changed}}

    def quarrels(self, t_ns: int) -> dict[str, Quarrel]:
        """By the sensor that is set aside."""
        return {name: e.quarrel for name, e in self._all.items() if e.quarrel and e.is_heard(t_ns)}

    def variance(self, t_ns: int) -> float:
        """Per axis: what keeps a sensor that may as well be right inside the 95% ellipse."""
        return max((e.gap_m**2 / 4 for e in self.quarrels(t_ns).values() if e.is_open), default=0.0)

    def is_waiting(self, measurement: Measurement, t_ns: int) -> bool:
        own = self._all.get(measurement.device)
        return own is not None and not own.has_joined and t_ns - own.first_ns <= JOIN_NS

    def is_aside(self, measurement: Measurement, t_ns: int) -> bool:
        """Its height and heading go with its position, but a velocity may still be right."""
        own = self._all.get(measurement.device)
        return bool(own and own.quarrel and own.is_heard(t_ns) and measurement.is_absolute)

    def hear(self, evidence: Evidence, view: View, noise: Noise) -> complex | None:
        """Before a reading is fused. If its sensor takes over: how far the estimate must move."""
        measurement, (t_ns, _, source, values, _) = evidence.measurement, evidence.sample
        last = self._all.get(measurement.device) or Witness(measurement, t_ns, {})
        innovation, H = measurement.linearise(view, evidence.sample)
        off_m = innovation + measurement.held_error(view.x, source)
        own = last.hearing(source, Miss(t_ns, values, off_m, H[:, self._where]))._replace(
            variance=noise.stated * max(noise.seen, 1.0),
            repeats=source in last.misses and last.misses[source].values == values,
        )
        others = [e for e in self._all.values() if e is not last and e.is_heard(t_ns)]
        used = [each for each in others if not each.quarrel and each.was_used(t_ns)]
        if not (used and measurement.settings["may_fail"]):
            self._keep(own._replace(has_joined=True, quarrel=None))
            return None
        if not (own.has_joined or t_ns - own.first_ns > JOIN_NS or own.agrees(others)):
            self._keep(own)
            return None
        own = own._replace(has_joined=True)
        other = next((each for each in used if each.shift_m is not None), None)
        if other and own.shift_m is not None:
            # The offset and scale of ranges are no part of their shift.
            H = H if measurement.is_fix else measurement.model.predict(view, source)[1]
            own = own.judged(last, other, used, H.dot(view.P).dot(H.T).trace())
            if own.quarrel and other.agrees([e for e in used if e is not other]):  # outvoted
                own = own._replace(quarrel=own.quarrel._replace(is_open=False))
            is_backed = len(used) == 1 and own.agrees([e for e in others if e is not other])
            return self._settle(own, other, is_backed)
        if not other and own.quarrel and t_ns - own.quarrel.last_ns > HEARD_NS:
            own = own._replace(quarrel=None)  # too few beacons are left to refute it
        self._keep(own)
        return None

    def _settle(self, own: Witness, other: Witness, is_backed: bool) -> complex | None:
        # Without controls, only the other sensor shows that one which repeats itself is frozen.
        is_frozen = self._has_no_controls and other.repeats and not own.repeats
        if not own.outranks(other, is_backed, is_frozen):
            self._keep(own)
            return None
        won = own._replace(misses={}, shift_m=0j, quarrel=None, fused_ns=own.heard_ns)
        self._keep(won, other._replace(misses={}, fused_ns=NEVER).yielding(own, is_frozen))
        return own.shift_m

    def note(self, evidence: Evidence, fit: Fit | None, x: Array) -> None:
        """After a reading was fused: what is left of its miss."""
        measurement, (t_ns, _, source, _, _) = evidence.measurement, evidence.sample
        if fit is None or fit.verdict != REFUSED:
            own = self._all[measurement.device]
            miss = own.misses.get(source)
            if miss is not None:
                off_m = fit.residual + measurement.held_error(x, source) if fit else 0 * miss.off_m
                own = own.hearing(source, miss._replace(off_m=off_m))
            self._keep(own._replace(fused_ns=t_ns))
