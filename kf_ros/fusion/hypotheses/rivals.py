"""Holds "the sensor is right" beside "the sensor is offset", where no mode explains a step.

Both fit every later reading equally well, so the data cannot choose, and mixing would erase the
weaker. The first is therefore a lineage of hypotheses of its own, which starts from the readings.
The older lineage pays a toll for each second that it holds the sensor to be wrong, by how
believable such an offset is for that sensor. If the readings come back, it wins at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core import bank, kalman
from kf_ros.core.arrays import Array, identity
from kf_ros.core.state import UNKNOWN_SIGMA
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.hypotheses import startup
from kf_ros.fusion.status import Outcome, Sources, Status
from kf_ros.fusion.system import Processes, System
from kf_ros.fusion.update import Evidence
from kf_ros.sensors.height import is_altimeter
from kf_ros.sensors.measurement import Measurement

TURNED_ODDS = 0.1  # of having been turned as well as moved
HANDICAP_NATS = 3.0  # of a new lineage
RESTLESS = 0.3  # the least share of the toll
STEADY = 1.5  # by this factor an offset may grow
NEAR = 0.3  # within this share of its gap to the leader, a rival succeeds one that failed
CARRIED_MPS, CARRIED_RAD = 5.0, 0.05  # the doubt that being carried leaves in speed and tilt
SHIFT_DOUBT = 0.1  # as a share of a shift, which rests on the last reading alone
PLAUSIBLE_MPS = 10.0  # nothing is carried faster
LEAST_WAIT_S, LONGEST_WAIT_S = 5.0, 120.0  # for a belief with no record, and with the best
#: An IMU alone vouches for nothing once it has followed wrong readings. So after a fault, or for
#: this long after a dispute, it gets only this share of its wait.
SHAKEN_NS, SHAKEN_SHARE = 15_000_000_000, 0.1
MOST, ALL = 0.45, 0.6  # half of the beacons may fit a mirror image
ALWAYS = 0.9  # five readings in a row
FIRST_RETRY_NS, LONGEST_RETRY_NS = 250_000_000, 4_000_000_000


class Dispute(NamedTuple):
    measurement: Measurement
    since_ns: int
    paid_ns: int
    retry_ns: int  # how soon another rival may start, if this one fails
    supported_s: float  # for how long the sensor had agreed before
    shaken: float  # the probability that the belief had already been misled
    least_gap_m: float = math.inf

    def concerns(self, measurement: Measurement) -> bool:
        return measurement is self.measurement or measurement.locates and self.measurement.locates

    def charged(
        self,
        system: System,
        belief: Belief,
        t_ns: int,
        stated_sigma: float,
        own_modes: Sequence[int],
    ) -> tuple["Dispute", float | None]:
        """The toll since the last reading; None if only one lineage is left."""
        newest = max(belief.bank, key=lambda h: (h.lineage, h.log_weight))
        older = next((h for h in belief.bank if h.lineage != newest.lineage), None)
        if older is None:
            return self, None
        where = system.model.position_indices[: 2 if self.measurement.locates else 3]
        where = [] if self.measurement.orients else where  # two headings part whichever is right
        gap_m = math.dist(newest.x[where].tolist(), older.x[where].tolist())
        least_m = min(gap_m, self.least_gap_m)  # a belief that runs away must not gain by it
        wait_s = max(
            patience_s(system, self.measurement, gap_m, stated_sigma), least_m / PLAUSIBLE_MPS
        )
        # An offset is steady, so a gap that keeps growing is the older belief running away.
        wait_s *= min((STEADY * least_m + 3 * stated_sigma) / (gap_m + 1e-9), 1.0) ** 2
        # A belief that rests on a few readings may itself be the fault.
        wait_s = min(wait_s, max(10 * self.supported_s, LEAST_WAIT_S), LONGEST_WAIT_S)
        if system.rests_on_imu:
            wait_s *= max(1 - self.shaken, SHAKEN_SHARE)
        toll = (HANDICAP_NATS + bank.LOG_LEAD) * (t_ns - self.paid_ns) * 1e-9 / wait_s
        # Readings that are still restless, even as the rival sees them, prove less.
        toll *= max(1 - newest.modes.chance(own_modes), RESTLESS)
        return self._replace(paid_ns=t_ns, least_gap_m=least_m), toll


def patience_s(system: System, measurement: Measurement, gap: float, stated_sigma: float) -> float:
    """For how long the sensor is held to be offset."""
    wait_s = measurement.believable_s(gap, stated_sigma)
    return min(wait_s, LEAST_WAIT_S) if measurement.locates and system.rests_on_imu else wait_s


def holds_offset(belief: Belief, measurement: Measurement, stated_variance: float) -> bool:
    """A mode that takes the readings to be offset cannot tell if the robot was moved instead."""
    if measurement.offset_index is None or not measurement.locates or belief.has_rival:
        return False
    offset = _offset(belief, measurement)
    return bool(offset.dot(offset) > measurement.limits.gate * stated_variance)


def _offset(belief: Belief, measurement: Measurement) -> Array:
    at, size = measurement.offset_index, measurement.model.size
    return np.zeros(size) if at is None else belief.bank[0].x[at : at + size]


def opened(
    system: System,
    last: Dispute | None,
    outcome: Outcome,
    status: Status,
    sources: Sources,
    belief: Belief,
) -> Dispute | None:
    """A new dispute, if nothing explains most readings of this kind any more."""
    measurement, t_ns = outcome.measurement, outcome.sample.t_ns
    gap = outcome.fit.innovation + _offset(belief, measurement)
    supported_s, is_pending = (status.fused_ns - status.first_ns) * 1e-9, belief.has_rival
    was_disputed = last is not None and status.fused_ns > last.since_ns > t_ns - SHAKEN_NS
    shaken = 1.0 if was_disputed else sources[outcome.sample.part, outcome.sample.source].unwell
    dispute = Dispute(measurement, t_ns, t_ns, FIRST_RETRY_NS, supported_s, shaken)
    unexplained = [
        source.unexplained
        for (part, _), source in sources.items()
        if dispute.concerns(system.measurements[part]) and source.is_recent(t_ns)
    ]
    wait_s = patience_s(system, measurement, math.hypot(*gap), math.sqrt(status.noise.stated))
    # A rival costs time, so one that has long to wait starts late.
    early = wait_s > 2 * LEAST_WAIT_S and (t_ns - status.fused_ns) * 1e-9 < wait_s / 10
    if sum(unexplained) < MOST * len(unexplained) or early:
        return None
    if last is None or t_ns - last.since_ns > 2 * LONGEST_RETRY_NS and not is_pending:
        return dispute
    if is_pending and sum(unexplained) < ALL * len(unexplained):
        return None
    if t_ns - last.since_ns < last.retry_ns or last.measurement.locates > measurement.locates:
        return None
    return dispute._replace(retry_ns=min(2 * last.retry_ns, LONGEST_RETRY_NS))


def taking_it_as_right(
    system: System,
    belief: Belief,
    evidence: Evidence,
    inputs: Inputs,
    processes: Processes,
    keep_trail: bool,
) -> Belief:
    """A new lineage, which starts from this reading."""
    leader = belief.bank[0]
    if evidence.measurement.locates:
        has_altimeter = any(map(is_altimeter, system.measurements.values()))
        may_know_height = has_altimeter and evidence.measurement.is_range  # else: on the floor
        lost = carried_off(system, belief, inputs, processes, keep_trail, may_know_height)
        rivals = startup.begin_with(system, lost, evidence, inputs).bank
    elif evidence.measurement.is_place:
        alone = belief._replace(bank=[leader])
        rivals = with_new_height(system, alone, evidence, inputs, keep_trail).bank
    else:
        rivals = [_admitting(system, leader, evidence, inputs, keep_trail)]
    return next_lineage(belief._replace(bank=rivals))


def next_lineage(belief: Belief) -> Belief:
    return belief.each(lambda h: h._replace(lineage=h.lineage + 1))


def moved_to(system: System, belief: Belief, shift_m: complex, keep: bool) -> Belief:
    """Another sensor is followed from now on. The robot itself has not been moved or turned."""
    where, error = system.model.position_indices[:2], np.zeros(system.layout.size)
    error[where] = shift_m.real, shift_m.imag
    F, Q = kalman.replacement(len(error), where, identity(2) * abs(SHIFT_DOUBT * shift_m) ** 2)
    return belief.each(lambda h: h.mapped(system.model.retract(h.x, error), F, Q, keep))


def succeeds(system: System, belief: Belief, rival: Belief) -> bool:
    """Whether it starts near a rival that has failed: restless readings still agree that the
    leader is far out, so the dispute goes on where it stood."""
    where, leader = system.model.position_indices, belief.bank[0]
    start_m = rival.bank[0].x[where]
    reach_m = NEAR * math.dist(start_m, leader.x[where])
    failed = (h for h in belief.bank if h.lineage > leader.lineage)
    return any(math.dist(start_m, h.x[where]) < reach_m for h in failed)


def with_rival(belief: Belief, rival: Belief, inherits: bool) -> Belief:
    """It takes the place of any that has failed to lead."""
    kept = [h for h in belief.bank if h.lineage <= belief.bank[0].lineage]
    failed = [h.log_weight for h in belief.bank if h.lineage > belief.bank[0].lineage]
    total = np.logaddexp.reduce([h.log_weight for h in kept]) - HANDICAP_NATS
    total = max(total, np.logaddexp.reduce(failed)) if inherits else total
    shares = zip(rival.bank, bank.weights(rival.bank))
    added = [h._replace(log_weight=total + math.log(share)) for h, share in shares]
    return belief._replace(bank=kept + added)


def carried_off(
    system: System,
    belief: Belief,
    inputs: Inputs,
    processes: Processes,
    keep: bool,
    may_know_height: bool,
) -> Belief:
    """The leader was carried off, and perhaps turned. A strapdown may also have run away, so
    some hypotheses start afresh."""
    model, leader, doubt = system.model, belief.bank[0], np.zeros(system.layout.size)
    doubt[model.layout.indices("velocity")] = CARRIED_MPS**2
    doubt[model.layout.indices("attitude")] = CARRIED_RAD**2
    doubt[model.position_indices] = UNKNOWN_SIGMA**2
    # The readings are taken to be right, so whatever drift was held against them is void.
    F, _ = kalman.replacement(len(doubt), [*processes, *system.transient], 0.0)
    doubt[list(processes)] = [each.variance for each in processes.values()]
    x = F.dot(leader.x)
    carried = Belief([leader.mapped(x, F, np.diag(doubt), keep)], False, belief.oriented)
    if may_know_height:
        level = np.diag(doubt)
        level[model.position_indices[2:]] = 0.0
        carried = carried._replace(bank=[leader.mapped(x, F, level, keep), *carried.bank])
    if model.yaw_index is None or not belief.oriented:
        return carried
    doubt[model.yaw_index] = startup.UNKNOWN_YAW_RAD**2
    others = [] if system.rests_on_imu else [leader.mapped(x, F, np.diag(doubt), keep)]
    if model.is_strapdown:
        x, P, *_ = startup.first_state(system, inputs)
        x[model.position_indices] = leader.x[model.position_indices]
        others.append(leader.mapped(x, 0 * F, np.diag(np.maximum(P.diagonal(), doubt)), keep))
    turned = carried._replace(bank=[h.weighed(TURNED_ODDS) for h in others])
    return carried._replace(bank=[*carried.bank, *startup.split_heading(system, turned).bank])


def is_height_lost(outcome: Outcome, status: Status, sources: Sources) -> bool:
    """A rival may not have started, as the position was disputed or an unlikely mode fitted."""
    measurement, sample, _ = outcome
    if not measurement.is_place or measurement.locates:
        return False
    is_overdue = (sample.t_ns - status.fused_ns) * 1e-9 > 2 * measurement.patience_s
    return is_overdue and sources[sample.part, sample.source].refused > ALWAYS


def with_new_height(
    system: System, belief: Belief, evidence: Evidence, inputs: Inputs, keep: bool
) -> Belief:
    """A height that is off may be running away, on a wrong climb rate and calibration."""
    model, doubt, F = system.model, np.zeros(system.layout.size), np.eye(system.layout.size)
    climb = model.layout.indices("velocity")[2:]
    up = [s.bias_index for s in system.sources[2] if s.bias_index] if model.is_strapdown else []
    doubt[climb], doubt[up], F[climb + up] = CARRIED_MPS**2, belief.bank[0].x[up] ** 2, 0.0
    doubt[model.position_indices[2:]] = UNKNOWN_SIGMA**2
    lost = belief.each(lambda h: h.mapped(F.dot(h.x), F, np.diag(doubt), keep))
    lost = startup.doubt_calibration(system, lost, keep)
    return startup.begin_with(system, lost, evidence, inputs)


def _admitting(
    system: System, h: bank.Hypothesis, evidence: Evidence, inputs: Inputs, keep: bool
) -> bank.Hypothesis:
    """The hypothesis moved just far enough to fit the reading, and as much in doubt."""
    innovation, H = evidence.measurement.linearise(system.view(h.x, h.P, inputs), evidence.sample)
    PHt = h.P.diagonal()[:, None] * H.T
    PHt[system.model_size :] = 0.0
    error = PHt @ np.linalg.pinv(H @ PHt) @ innovation
    widened = h.mapped(h.x, identity(len(error)), np.outer(error, error), keep)
    return widened._replace(x=system.model.retract(h.x, error))
