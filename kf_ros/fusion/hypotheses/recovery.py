"""Decides when the belief has gone astray, and gives it a rival or starts it again."""

import math
from typing import NamedTuple

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.belief import NEUTRAL, Belief
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.hypotheses import rivals, startup
from kf_ros.fusion.hypotheses.consensus import Consensus, Majority
from kf_ros.fusion.hypotheses.creep import Creep
from kf_ros.fusion.hypotheses.majority import Restart
from kf_ros.fusion.hypotheses.runoff import Runoff
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.modes.mixer import Mixer
from kf_ros.fusion.records import Records
from kf_ros.fusion.status import Outcome, Status
from kf_ros.fusion.system import Processes, System
from kf_ros.fusion.update import Evidence
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.range import Distance


class Standing(NamedTuple):
    """The filter just after an update."""

    belief: Belief
    evidence: Evidence
    controls: Controls
    records: Records
    mixer: Mixer
    processes: Processes
    keep_trail: bool


class Recovery:
    """It is copied with the filter."""

    def __init__(self, system: System, modes: FaultModes) -> None:
        self._system, self._modes = system, modes
        self.dispute: rivals.Dispute | None = None
        self._runoffs: dict[int, Runoff] = {}
        self._consensus: dict[int, Consensus] = {}

    def toll(self, belief: Belief, evidence: Evidence, stated: float) -> float | None:
        """What this reading costs a lineage that holds its sensor to be offset."""
        if (dispute := self.dispute) is None:
            return None
        if len(belief.bank) == 1 or not dispute.concerns(evidence.measurement):
            return NEUTRAL if dispute.measurement.is_place else None
        t_ns, sigma, own = evidence.sample.t_ns, math.sqrt(stated), evidence.modes.own
        self.dispute, toll = dispute.charged(self._system, belief, t_ns, sigma, own)
        return toll

    def creep(
        self, each: Measurement, status: Status, h: Hypothesis, controls: Controls, mixer: Mixer
    ) -> Creep:
        """Takes in a position, and gives how its sensor's drift has moved."""
        runoff = self._runoffs.get(each.part, Runoff(status.last_ns))
        if each.is_fix and each.drift:
            yaw = self._system.model.yaw_index if controls.has_odometer else None
            runoff = runoff.after(each.drift, status, h.x, mixer.recent_speed_mps, yaw)
            self._runoffs = self._runoffs | {each.part: runoff}
        return runoff.creep

    def reviewed(self, now: Standing, outcome: Outcome, explained: bool) -> Belief:
        """The first of these that is due."""
        system, belief, records = self._system, now.belief, now.records
        status = records.status[outcome.sample.part]
        if majority := self._outvoting(now, outcome):
            return self._joining(now, majority)
        if rivals.is_height_lost(outcome, status, records.sources):
            inputs = now.controls.now()
            return rivals.with_new_height(system, belief, now.evidence, inputs, now.keep_trail)
        if self._has_run_off(now):
            return self._giving_in(now)
        return belief if explained else self._disputing(now, outcome, status)

    def started_over(self, now: Standing) -> Belief:
        """From this reading, without what was learnt of any sensor."""
        self.dispute = None
        return self._rival(now, self._unlearnt(now))

    def _outvoting(self, now: Standing, outcome: Outcome) -> Majority | None:
        each, t_ns, h, found = outcome.measurement, outcome.sample.t_ns, now.belief.bank[0], None
        if not (isinstance(each, Distance) and each.can_outvote):
            return None
        own = self._consensus.get(each.part, Consensus()).hearing(outcome, h.x)
        is_due = t_ns > own.due_ns and not (each.model.shifts and now.belief.has_rival)
        if is_due and not now.records.has_peers(each.part):
            view = self._system.view(h.x, h.P, now.controls.now())
            noise = now.records.status[each.part].noise
            own, found = own.look(each, t_ns, noise, view, now.mixer.is_strained)
        self._consensus = self._consensus | {each.part: own}
        return found

    def _joining(self, now: Standing, majority: Majority) -> Belief:
        """Start again where most beacons agree, without what was learnt elsewhere."""
        system, inputs, keep = self._system, now.controls.now(), now.keep_trail
        lost = rivals.carried_off(system, self._unlearnt(now), inputs, now.processes, keep, False)
        belief, self.dispute = Restart(system, majority, inputs, keep).of(now.belief, lost), None
        if not belief.has_rival:
            now.records.forget_residuals()
        return belief

    def _has_run_off(self, now: Standing) -> bool:
        if (runoff := self._runoffs.get(part := now.evidence.sample.part)) is None:
            return False
        return runoff.is_too_far(not now.records.has_peers(part), bool(now.controls.blank))

    def _giving_in(self, now: Standing) -> Belief:
        """To fixes that have been held to be far off for too long."""
        part, t_ns = now.evidence.sample.part, now.evidence.sample.t_ns
        if (creep := self._runoffs[part].creep).outruns:
            now.mixer.outrun_ns = t_ns
        self._runoffs = self._runoffs | {part: Runoff(t_ns, creep=Creep(summed=creep.summed))}
        self.dispute = None
        return self._rival(now, now.belief)

    def _disputing(self, now: Standing, outcome: Outcome, status: Status) -> Belief:
        system, belief, last = self._system, now.belief, self.dispute
        if not (new := rivals.opened(system, last, outcome, status, now.records.sources, belief)):
            return belief
        rival = self._rival(now, belief)
        if inherits := new.measurement.locates and rivals.succeeds(system, belief, rival):
            new = new._replace(least_gap_m=(last or new).least_gap_m)
        self.dispute = new
        return rivals.with_rival(belief, rival, inherits)

    def _unlearnt(self, now: Standing) -> Belief:
        return startup.forget_sensors(self._system, now.belief, self._modes, now.keep_trail)

    def _rival(self, now: Standing, belief: Belief) -> Belief:
        return rivals.taking_it_as_right(
            self._system, belief, now.evidence, now.controls.now(), now.processes, now.keep_trail
        )
