"""The filter proper: takes entries in time order. It can be copied, which is how it rewinds.

Its steps fall where the data put them, never where output is asked for, so the estimate does not
depend on the output rate or on the order of arrival.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.fusion import startup
from kf_ros.fusion.aid import Agreement, Aid
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.constraints import Constraints, Memory
from kf_ros.fusion.controls import Controls, Entry, Inputs
from kf_ros.fusion.copying import shallow_copy
from kf_ros.fusion.jumps import Jumps
from kf_ros.fusion.odometry import Pose, carried, pose_of
from kf_ros.fusion.record import DriftChange, Record
from kf_ros.fusion.system import FIRST_AID, System
from kf_ros.fusion.update import Fit
from kf_ros.models.inertial import Inertial
from kf_ros.models.measurement import View

SET_POSE, MARK = 100_000, 100_001  # parts that are commands
PROVEN_NS = 60_000_000_000  # after this long on the same sensor, the calibration is trusted
AIDED_NS = 1_200_000_000


class Filter:
    def __init__(self, system: System, constraints: Constraints) -> None:
        self.system, self._constraints = system, constraints
        self.belief: Belief | None = None
        self.controls = Controls(system.sources, system.config["sensor_timeout"])
        self.jumps = Jumps(system.model.position_indices)
        self.records: dict[int, Record] = {}
        self.odom: Pose | None = None  # dead reckoning, kept only once it is given a start
        self.posed = False  # a pose was set by hand
        self.jumped_ns: int | None = None
        #: Of the error that all fixes share, which the state cannot see, per horizontal axis.
        self.offset_variance = 0.0
        self._anchor = (0, -(2**63))
        self.keeps_trail = False
        self.label: Any = None
        self.listener: Callable[[Aid, Entry, Fit], None] | None = None
        #: For tuning: measurements that are compared with the estimate but not fused.
        self.withheld: Callable[[Aid, int], bool] | None = None
        self._processes = system.processes
        self._memory = Memory()
        self._step_ns = round(system.model.longest_step_s * 1e9)
        self._settled_ns = 0
        self._due_ns: int | None = None
        self._early_pose: Entry | None = None  # set before the filter could start
        self._aided_ns = -(2**63)
        self._compass_untested = False  # it has set the heading, and no motion has checked it
        self._owned: set[int] = set()

    def copy(self) -> "Filter":
        twin = shallow_copy(self)
        twin.controls, twin.jumps = self.controls.copy(), self.jumps.copy()
        # Records are shared until written to.
        twin.records, twin._owned, self._owned = dict(self.records), set(), set()
        return twin

    def process(self, entry: Entry) -> None:
        t_ns, part = entry[0], entry[1]
        if self._due_ns is not None and t_ns > self._due_ns:
            self.settle()
        if part < FIRST_AID:
            integral = self.controls.integrals.get(part)
            if integral is not None and integral.continues_with(entry):
                integral.feed(entry)
                next_ns = t_ns + integral.period_s * 1e9
            else:
                next_ns = t_ns
                self.advance(t_ns)
                self.controls.restart(self.system.channels[part], entry)
            if self.belief is None:
                self._start(t_ns)
            elif next_ns - self.controls.t_ns > self._step_ns:  # waiting for one more is too long
                self._due_ns = t_ns
            return
        if self.belief is None and part != MARK:
            self._start(t_ns)
        if self.belief is None:
            self._early_pose = entry if part == SET_POSE else self._early_pose
            return
        if part == MARK:
            self.advance(t_ns)
            self.label = (t_ns, self.controls.now(), self.belief.placed, self.offset_variance)
        elif part == SET_POSE:
            self.advance(t_ns)
            self.belief = startup.set_pose(self.system, self.belief, entry[3], self.controls.now())
            self.jumps, self.posed = Jumps(self.system.model.position_indices), True
        else:
            self._measure(self.system.aids[part], entry)
            if self.controls.t_ns == t_ns and t_ns - self._settled_ns > self._step_ns:
                self._due_ns = t_ns  # the constraints share this step

    def settle(self) -> None:
        """Take the step that is due and apply the constraints, now that its instant is complete."""
        if self._due_ns is None:
            return
        self._settled_ns, self._due_ns = self._due_ns, None
        self.advance(self._settled_ns)
        window = self._memory.window
        self._memory, found = self._constraints.due(
            self._memory, self.controls, self.leader, self.jumps.rival is not None
        )
        for aid, entry in found:
            self._measure(aid, entry)
        if self._memory.stopped and self.belief is not None and window is not self._memory.window:
            self.belief = startup.unsplit_heading(self.system, self.belief)

    def _start(self, t_ns: int) -> None:
        system = self.system
        if isinstance(system.model, Inertial):
            if not any(source.part in self.controls.integrals for source in system.sources[0]):
                return  # it levels itself from the first acceleration
        self.controls.start(t_ns)
        self._settled_ns = t_ns
        self.belief = startup.first_belief(system, self.controls.now())
        if self._early_pose is not None:
            self.process((t_ns, *self._early_pose[1:]))

    def leader(self) -> View:
        assert self.belief is not None
        return self.system.view(*self.belief.bank[0][:2], self.controls.now())

    def _stepper(self, t_ns: int, inputs: Inputs) -> Callable[[Array], tuple[Array, Array, Array]]:
        dt_s, aided = (t_ns - self.controls.t_ns) * 1e-9, t_ns - self._aided_ns < AIDED_NS
        return lambda x: self.system.step(x, inputs, dt_s, self._processes, aided)

    def advance(self, t_ns: int) -> None:
        system, controls = self.system, self.controls
        while self.belief is not None and controls.t_ns < t_ns:
            end_ns = controls.step_end(t_ns)
            inputs = controls.over(end_ns)
            step = self._stepper(end_ns, inputs)
            before = self.belief = self._ready_to_move(self.belief, inputs)
            self.belief = before.moved(step, self.keeps_trail, self.label)
            if self.jumps.rival is not None:
                rival = self._ready_to_move(self.jumps.rival, inputs)
                self.jumps.rival = rival.moved(step, self.keeps_trail, self.label)
            if self.odom is not None:
                start, end = (pose_of(system.model, b.bank[0].x) for b in (before, self.belief))
                self.odom = carried(self.odom, start, end)
            self.label = None
            controls.spend(end_ns)

    def _ready_to_move(self, belief: Belief, inputs: Inputs) -> Belief:
        """Split the heading only once it matters, so a parked robot costs one hypothesis."""
        system, settled = self.system, belief.oriented and not self._compass_untested
        if settled or not belief.placed or self._memory.still_stopped(inputs):
            return belief
        if not system.model.needs_heading(system.calibrate(belief.bank[0].x, inputs)[0]):
            return belief
        if not belief.oriented:
            return startup.split_heading(system, belief)
        if system.guard is not None and not system.guard.is_moving(*belief.bank[0][:2]):
            return belief
        self._compass_untested = False
        return startup.doubt_compass(system, belief)

    def _measure(self, aid: Aid, entry: Entry) -> None:
        t_ns = entry[0]
        record = self.records.get(aid.part)
        if record is None:
            record = Record(aid, t_ns)
        elif t_ns - record.last_ns < aid.shortest_interval_ns:
            return
        elif aid.part not in self._owned:
            record = record.copy()
        self.records[aid.part] = record
        self._owned.add(aid.part)
        if aid.differentiate is not None:
            before, record.pose_entry = record.pose_entry, entry
            if before is None or not 0 < t_ns - before[0] < AIDED_NS:
                return
            twist = aid.differentiate(before[3], entry[3], (t_ns - before[0]) * 1e-9)
            entry = (*entry[:3], twist[: aid.model.size], ())

        self.advance(t_ns)
        if self.withheld is not None and record.fused and self.withheld(aid, t_ns):
            self._compare(record.copy(), entry)
            return
        R, change = record.prepare(entry)
        if aid.drift_index is not None and aid.drift_sigma is None:
            self._follow_drift(record, change)
        inputs, jumps = self.controls.now(), self.jumps
        assert self.belief is not None
        may_learn = len(self.belief.bank) == 1 or aid.role != "range"
        self.belief, fit = self._apply(self.belief, aid, entry, R, inputs)
        rival_fit = None
        if jumps.rival is not None:
            jumps.rival, rival_fit = self._apply(jumps.rival, aid, entry, R, inputs)

        fits, locates = fit is None or fit.verdict != "refused", aid.role in ("position", "range")
        if aid is self.system.compass and fits and not record.fused + record.skipped:
            self._compass_untested = True
        if fit is not None:
            rival_fits = rival_fit is not None and rival_fit.verdict != "refused"
            if locates:
                self._judge(record, entry, R, (fits, rival_fits))
            elif not fits and t_ns - record.fused_ns > aid.patience_s * 1e9:
                self._give_way(aid, entry)
            record.note(entry, fit, jumps.unexplained or not locates)
            if may_learn and (fits or (locates and rival_fits)):
                record.learn(entry, fit if fits or rival_fit is None else rival_fit)
            if self.listener is not None:
                self.listener(aid, entry, fit)
        elif aid.role:
            record.fused, record.fused_ns = record.fused + 1, t_ns
        if fits and locates:
            self._note_offset(record, t_ns)
        if fits and aid.sensor != "filter":
            self._aided_ns = t_ns
        record.last_ns = t_ns

    def _judge(self, record: Record, entry: Entry, R: Array, fits: tuple[bool, bool]) -> None:
        belief, aid, t_ns, system = self.belief, record.aid, entry[0], self.system
        assert belief is not None

        def restart() -> Belief:
            proven = system.guard is None and t_ns - record.first_ns > PROVEN_NS
            inputs = self.controls.now()
            lost = startup.lost(system, belief, inputs, self._processes, self.keeps_trail, proven)
            return self._apply(lost, aid, entry, R, inputs)[0]

        self.belief = self.jumps.judge(belief, t_ns, entry[1:3], fits, record.unrest, restart)
        if self.belief is not belief:
            self.jumped_ns = t_ns

    def _compare(self, record: Record, entry: Entry) -> None:
        assert self.belief is not None and self.listener is not None
        R, inputs = record.prepare(entry)[0], self.controls.now()
        fit = self.belief.updated(self.system, record.aid, entry, R, inputs)[1]
        self.listener(record.aid, entry, fit._replace(verdict="withheld"))

    def _note_offset(self, record: Record, t_ns: int) -> None:
        """The position is anchored by the best sensor that has been heard lately."""
        part, when_ns = self._anchor
        better = record.offset_variance < self.offset_variance
        if better or part == record.aid.part or t_ns - when_ns > AIDED_NS:
            self.offset_variance, self._anchor = record.offset_variance, (record.aid.part, t_ns)

    def _apply(
        self, belief: Belief, aid: Aid, entry: Entry, R: Array, inputs: Inputs
    ) -> tuple[Belief, Fit | None]:
        if aid.role in ("position", "range") and not belief.placed:
            return startup.place(self.system, belief, aid, entry, R, inputs), None
        if aid.role == "heading" and not belief.oriented:
            return startup.orient(self.system, belief, aid, entry, R, inputs), None
        if aid.applies is not None and not all(aid.applies(h.x, h.P) for h in belief.bank):
            return belief, None
        return belief.updated(self.system, aid, entry, R, inputs)

    def _follow_drift(self, record: Record, change: DriftChange | None) -> None:
        aid = record.aid
        assert aid.drift_index is not None and self.belief is not None
        own = list(range(aid.drift_index, aid.drift_index + aid.drift_size))
        process = (record.drift_tau_s, record.drift_variance)
        self._processes = self._processes | dict.fromkeys(own, process)
        if change is None:
            return
        Q = np.zeros((self.system.layout.size,) * 2)
        Q[own, own] = change.added + change.hidden
        for read, drift in zip(aid.reads, own):
            Q[read, read], Q[read, drift], Q[drift, read] = np.array([1, -1, -1]) * change.hidden
        if change.overstated > 1:
            self.belief = self.belief.discounted(self.system, change.overstated, self.keeps_trail)
        forget = own if change.forget else ()
        self.belief = self.belief.widened(Q, self.keeps_trail, forget)
        if self.jumps.rival is not None:
            self.jumps.rival = self.jumps.rival.widened(Q, self.keeps_trail, forget)

    def _give_way(self, aid: Aid, entry: Entry) -> None:
        """Widen the belief just enough to admit a sensor that has disagreed for too long."""
        assert self.belief is not None
        view = self.leader()
        innovation, H = aid.linearise(view, entry)
        blamed = np.full(len(view.x), isinstance(aid, Agreement))
        blamed[: self.system.model_size] = True
        if aid.drift_index is not None:
            blamed[aid.drift_index : aid.drift_index + aid.drift_size] = True
        PHt = (view.P.diagonal() * blamed)[:, None] * H.T
        error = PHt @ np.linalg.pinv(H @ PHt) @ innovation
        self.belief = self.belief.widened(np.outer(error, error), self.keeps_trail)
