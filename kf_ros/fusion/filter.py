"""The filter proper: takes samples in time order, and predicts and updates.

Its steps fall where the data put them, never where output is asked for, so the estimate does not
depend on the output rate or on the order of arrival. It can be copied, which is how it rewinds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from kf_ros.core.bank import Hypothesis
from kf_ros.core.copying import shallow_copy
from kf_ros.fusion import drift
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.body import blank
from kf_ros.fusion.body.body import Body
from kf_ros.fusion.controls.inputs import Controls, Inputs
from kf_ros.fusion.hypotheses import levelling, rivals, startup
from kf_ros.fusion.hypotheses.probation import Probation
from kf_ros.fusion.hypotheses.recovery import Recovery, Standing
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.modes.mixer import Mixer
from kf_ros.fusion.noise import DriftChange, Noise
from kf_ros.fusion.output.estimate import Reserves
from kf_ros.fusion.output.fallback import Fallback
from kf_ros.fusion.output.odometry import Pose, carried, pose_of
from kf_ros.fusion.output.safeguards import Safeguards
from kf_ros.fusion.records import AIDED_NS, Arrival, Records
from kf_ros.fusion.screening import odometer, zeros
from kf_ros.fusion.screening.screen import Screen
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.system import System
from kf_ros.fusion.update import REFUSED, REPEATED, WITHHELD, Evidence, Fit
from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Situation
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.parts import FIRST_MEASUREMENT

SET_POSE, MARK = 100_000, 100_001  # parts that are commands
RESTORED = 1  # the source of a pose that was saved, not set by hand


class Mark(NamedTuple):
    """What the smoother needs, besides the state, to give an estimate."""

    t_ns: int
    inputs: Inputs
    placed: bool
    reserves: Reserves
    fallback: Fallback | None


class Filter:
    def __init__(self, system: System, body: Body) -> None:
        self.system, self.body, self.modes = system, shallow_copy(body), FaultModes(system)
        self.belief: Belief | None = None
        self.controls = Controls(system.sources, system.config["sensor_timeout"])
        self.mixer = Mixer(system, self.modes, {each.part for each in body.checks.agreements})
        self.records, self.screen = Records(system), Screen(system)
        self.probation, self.recovery = Probation(system, self.modes), Recovery(system, self.modes)
        self.safeguards = Safeguards(system, self.modes)
        self.odom: Pose | None = None  # dead reckoning, kept only once it is given a start
        self.posed = False  # a pose was set by hand
        self.early_pose: Sample | None = None  # set before the filter could start
        self.keeps_trail = False
        self.mark: Mark | None = None
        self.listener: Callable[[Outcome], None] | None = None
        #: For tuning: measurements that are compared with the estimate but not fused.
        self.withheld: Callable[[Measurement, int], bool] | None = None
        self._processes, self._has_modes, self._settled_ns = system.processes, True, 0
        self._due_ns: int | None = None

    def copy(self) -> "Filter":
        twin = shallow_copy(self)
        twin.controls, twin.records = self.controls.copy(), self.records.copy()
        twin.screen, twin.safeguards = self.screen.copy(), shallow_copy(self.safeguards)
        twin.mixer, twin.body = shallow_copy(self.mixer), shallow_copy(self.body)
        twin.probation, twin.recovery = shallow_copy(self.probation), shallow_copy(self.recovery)
        return twin

    def ahead(self, t_ns: int) -> "Filter":
        """A copy, predicted to `t_ns`. It is only to be looked at, so it needs no modes."""
        assert self.belief is not None
        twin = self.copy()
        twin.belief = self.belief.each(Hypothesis.collapsed)
        twin._has_modes = twin.keeps_trail = False
        twin.predict(t_ns)
        return twin

    @property
    def reserves(self) -> Reserves:
        variance = self.screen.witnesses.variance(self.controls.t_ns)
        return Reserves(self.safeguards.offset.variance + variance, self.safeguards.lateness.most_s)

    def fallback(self, t_ns: int) -> Fallback | None:
        return self.safeguards.fallback(self.records, t_ns)

    def leader(self) -> View:
        assert self.belief is not None
        h = self.belief.bank[0]
        return self.system.view(h.x, h.P, self.controls.now())

    def process(self, sample: Sample) -> None:
        t_ns, part = sample.t_ns, sample.part
        if self._due_ns is not None and t_ns > self._due_ns:
            self.settle()
        if part < FIRST_MEASUREMENT:
            return self._integrate(sample)
        if self.belief is None and part != MARK:
            self._start(t_ns)
        if self.belief is None:
            self.early_pose = sample if part == SET_POSE else self.early_pose
        elif part == MARK:
            self.predict(t_ns)
            inputs, placed = self.controls.now(), self.belief.placed
            self.mark = Mark(t_ns, inputs, placed, self.reserves, self.fallback(t_ns))
        elif part == SET_POSE:
            self.predict(t_ns)
            inputs, self.posed, self.mixer.pull = self.controls.now(), True, None
            self.belief = startup.set_pose(self.system, self.belief, sample.values, inputs)
            self.probation.posed(sample.source == RESTORED)
            self.safeguards.forget_fixes()
        else:
            self.update(sample)
            if self.controls.t_ns == t_ns and t_ns - self._settled_ns > self.body.step_ns:
                self._due_ns = t_ns  # the constraints share this step

    def _integrate(self, sample: Sample) -> None:
        integral = self.controls.integrals.get(sample.part)
        if integral is not None and integral.continues_with(sample):
            integral.feed(sample)
            span_ns = sample.t_ns - self.controls.t_ns + integral.period_s * 1e9
        else:
            self.predict(sample.t_ns)
            self.controls.restart(self.system.channels[sample.part], sample)
            span_ns = 0.0
        if self.belief is None:
            self._start(sample.t_ns)
        elif span_ns > self.body.step_ns:  # waiting for one more is too long
            self._due_ns = sample.t_ns

    def _start(self, t_ns: int) -> None:
        system, mixer = self.system, self.mixer
        self.controls.start(t_ns)
        if system.model.is_strapdown and not startup.can_level(system, self.controls):
            return
        self._settled_ns = mixer.first_ns = mixer.mixed_ns = mixer.surprised_ns = t_ns
        x, P, placed, oriented = startup.first_state(system, self.controls.so_far(t_ns))
        modes = self.modes.start(P, self.modes.sizes(Situation(x, 0.0, {}, {})))
        self.belief = Belief([Hypothesis(x, modes)], placed, oriented)
        if self.early_pose is not None:
            self.process(self.early_pose._replace(t_ns=t_ns))

    def settle(self) -> None:
        """Take the step that is due and apply the constraints, now that its instant is complete."""
        if self._due_ns is None:
            return
        self._settled_ns, self._due_ns = self._due_ns, None
        self.predict(self._settled_ns)
        if self.belief is not None:
            is_well = self.mixer.is_well(self.belief.bank[0])
            for sample in self.body.constraints(self.controls, self.belief.bank, is_well):
                self.update(sample)
            t_ns = self.controls.t_ns
            self.belief = self.body.reviewed(self.belief, t_ns, self.probation, self.keeps_trail)

    def predict(self, t_ns: int) -> None:
        controls, system = self.controls, self.system
        while self.belief is not None and controls.t_ns < t_ns:
            controls.review()
            end_ns, unaided_ns = controls.step_end(t_ns), self.records.aided_ns + AIDED_NS
            if system.stand_ins.speeds and not controls.is_complete and controls.t_ns < unaided_ns:
                end_ns = min(end_ns, unaided_ns)  # where a glide ends
            inputs = controls.over(end_ns, end_ns <= unaided_ns)
            if system.model.is_strapdown:
                self.belief = self._upright(self.belief, inputs)
            before, placed, oriented = self._ready_to_move(self.belief, inputs)
            bank = before
            if self._has_modes:
                bank = self.mixer.entering(before, controls, inputs, end_ns, self.records.status)
            if self.keeps_trail:
                bank = list(map(Hypothesis.bridged, bank, before))
            self.belief = Belief([self._moved(h, inputs, end_ns) for h in bank], placed, oriented)
            if self.odom is not None:
                start, end = pose_of(system, bank[0].x), pose_of(system, self.belief.bank[0].x)
                if system.stand_ins.glides(inputs.lost):  # no control moved it
                    end = start._replace(yaw_rad=end.yaw_rad)
                self.odom = carried(self.odom, start, end)
            self.mark = None
            controls.spend(end_ns)

    def _upright(self, belief: Belief, inputs: Inputs) -> Belief:
        t_ns, mixer = self.controls.t_ns, self.mixer
        if t_ns - self.records.judged_ns > AIDED_NS:
            return levelling.without_levelled(belief)
        if self._has_modes and mixer.is_upset(self.controls):
            unaided_s = (t_ns - self.records.aided_ns) * 1e-9
            upset = levelling.Upset(t_ns, inputs, unaided_s, mixer.is_proven, self.keeps_trail)
            return levelling.with_levelled(self.system, belief, self.modes, upset)
        return belief

    def _ready_to_move(self, belief: Belief, inputs: Inputs) -> Belief:
        if self.controls.blank:
            belief = blank.without_arms(self.system, belief, self.controls, self.keeps_trail)
        is_judged = belief.oriented and self.records.is_located(self.controls.t_ns)
        if self._has_modes and is_judged and self.mixer.doubts_heading():
            return startup.doubt_heading(self.system, belief, self.modes)
        if self.probation.awaits_motion(belief) and not self.body.ride.still_stopped(inputs):
            return self.probation.setting_off(belief, inputs, self.body.seeing)
        return belief

    def _moved(self, h: Hypothesis, inputs: Inputs, end_ns: int) -> Hypothesis:
        dt_s, aided = (end_ns - self.controls.t_ns) * 1e-9, self.records.is_aided(end_ns)
        step = self.system.predict(h.x, inputs, dt_s, self._processes, aided)
        self.system.model.add_curvature(step.Q, step.F, h.modes.P[0], dt_s)
        Q = step.Q
        if self._has_modes and self.belief:
            self.mixer.follow(self.belief, h, step, dt_s)
            Q = self.mixer.loose.added_to(step, dt_s) if self.mixer.loose else Q
        return h.mapped(step.x, step.F, Q, self.keeps_trail, self.mark)

    def update(self, heard: Sample) -> None:
        records, screen, controls, t_ns = self.records, self.screen, self.controls, heard.t_ns
        if (arrival := records.open(heard)) is None:
            return
        if not (sample := screen.admitted(arrival, controls, records, t_ns - self.mixer.first_ns)):
            return
        self.predict(t_ns)
        measurement, _, status, source = arrival
        noise, R, change = status.noise.of(measurement, sample)
        sample, R = odometer.roughened(measurement, sample, R, controls)
        chance, modes = source.outlier_chance, self.modes.concerned[sample.part]
        is_lone, is_shut_out = records.takes_turn(arrival), source.is_shut_out
        is_shut_out &= self.system.rests_on_imu
        evidence = Evidence(measurement, sample, R, chance, modes, is_lone, is_shut_out)
        if self.withheld is not None and status.fused and self.withheld(measurement, t_ns):
            return self._compare(evidence, WITHHELD)
        if screen.sets_aside(arrival, sample, controls, records, self.leader):
            return self._compare(evidence, REPEATED)
        if sample.part in screen.witnesses.parts:
            self._hold_against_others(evidence, noise)
        if not screen.witnesses.is_waiting(measurement, t_ns):
            if noise.drift:
                self._follow_drift(measurement, noise, change)
            self._take(arrival, evidence, noise)

    def _hold_against_others(self, evidence: Evidence, noise: Noise) -> None:
        assert self.belief is not None
        if shift_m := self.screen.witnesses.hear(evidence, self.leader(), noise):
            self.belief = rivals.moved_to(self.system, self.belief, shift_m, self.keeps_trail)
            self.records.forget_residuals()

    def _follow_drift(self, each: Measurement, noise: Noise, change: DriftChange | None) -> None:
        belief, spare = self.belief, self.records.spare_sources(each, self.controls.t_ns)
        assert belief is not None
        self._processes = self._processes | drift.processes(each, noise, belief.bank[0].x, spare)
        if change is not None:
            self.belief = drift.changed(belief, self.modes, each, noise, change, self.keeps_trail)

    def _take(self, arrival: Arrival, evidence: Evidence, noise: Noise) -> None:
        """Fuse a reading, unless another sensor refutes it, and learn from how it fitted."""
        (measurement, sample, *_), witnesses = evidence, self.screen.witnesses
        if is_refuted := witnesses.is_aside(measurement, sample.t_ns):
            fit: Fit | None = self._fit(evidence, REFUSED)
            explained = True
        else:
            fit, explained = self._fuse(evidence, noise)
        assert self.belief is not None
        if sample.part in witnesses.parts:
            witnesses.note(evidence, fit, self.belief.bank[0].x)
        if fit is None and not (measurement.is_absolute or measurement.others):
            return
        status = self.records.close(arrival, noise, fit, explained)
        if fit is None or fit.verdict != REFUSED:
            if status.fused == 1:
                self.probation.first_fused(measurement)
            if measurement.locates:
                self.safeguards.note_taken(arrival, status, self.belief.bank[0])
        if fit is not None:
            outcome = Outcome(measurement, sample, fit)
            if not is_refuted:
                self.belief = self._reviewed(self.belief, outcome, evidence, explained)
            if self.listener is not None:
                self.listener(outcome)

    def _fuse(self, evidence: Evidence, noise: Noise) -> tuple[Fit | None, bool]:
        """How the reading fitted, if it was compared; and whether any hypothesis took it."""
        system, belief, inputs = self.system, self.belief, self.controls.now()
        measurement = evidence.measurement
        assert belief is not None
        if self.probation.until_ns is not None and (measurement.locates or measurement.orients):
            self.belief = belief = self.probation.tried(belief, evidence, inputs, self.body.seeing)
        if measurement.locates and not belief.placed or measurement.orients and not belief.oriented:
            self.belief = startup.begin_with(system, belief, evidence, inputs)
            return None, True
        if measurement.locates and not inputs.lost:
            self.belief = belief = startup.resplit_heading(system, belief)
        if measurement.applies and not all(measurement.applies(h.x, h.P) for h in belief.bank):
            return None, True
        toll = self.recovery.toll(belief, evidence, noise.stated)
        how = system, evidence, inputs, self.body.seeing, toll, self.keeps_trail
        self.belief, fit, explained = belief.updated(*how)
        if fit.is_step and (woken := self._woken(belief, measurement)):
            self.belief, fit, explained = woken.updated(*how)
        x, stated = belief.bank[0].x, noise.stated
        if measurement.part not in self.screen.zeros.parts:
            return fit, explained and not rivals.holds_offset(self.belief, measurement, stated)
        yields, shift = self.screen.zeros.judge(evidence, fit, explained, x, stated, self.records)
        if shift is not None:  # a new zero takes the place of the update
            self.belief = zeros.shifted(system, belief, evidence, inputs, shift)
        return None if shift else fit, explained or yields  # else a rival would follow it

    def _woken(self, belief: Belief, measurement: Measurement) -> Belief | None:
        """Mixed out of turn, as a fault may begin between any two readings."""
        controls, status = self.controls, self.records.status
        last = status.get(measurement.part)
        if not (last and last.last_ns < controls.t_ns and self.mixer.is_stale(last.last_ns)):
            return None
        bank = self.mixer.mixed(belief.bank, controls, controls.now(), controls.t_ns, status)
        if self.keeps_trail:
            bank = list(map(Hypothesis.bridged, bank, belief.bank))
        return belief._replace(bank=bank)

    def _reviewed(
        self, belief: Belief, outcome: Outcome, evidence: Evidence, explained: bool
    ) -> Belief:
        """Tell the other parts how a reading fitted. They may find the belief to be astray."""
        (measurement, sample, fit), keep = outcome, self.keeps_trail
        controls, records, mixer = self.controls, self.records, self.mixer
        records.judged_ns = records.judged_ns if measurement.is_constraint else sample.t_ns
        mixer.surprised_ns = sample.t_ns if fit.is_news else mixer.surprised_ns
        if measurement.locates:
            if (status := records.status[sample.part]).noise.was_far_too_small:
                belief = startup.doubt_calibration(self.system, belief, keep)
            leader, sigma_m = belief.bank[0], math.sqrt(status.noise.stated)
            self.safeguards.note_judged(outcome, status, leader, controls, mixer)
            creep = self.recovery.creep(measurement, status, leader, controls, mixer)
            self.body.hear_position(controls, leader, sample.part, creep, sigma_m)
        now = Standing(belief, evidence, controls, records, mixer, self._processes, keep)
        if measurement.is_fix and self.screen.courses.has_misled(outcome, records.status):
            return self.recovery.started_over(now)
        return self.recovery.reviewed(now, outcome, explained)

    def _compare(self, evidence: Evidence, verdict: str) -> None:
        """Tell the listener of a reading that is not fused."""
        if self.listener is not None:
            fit = self._fit(evidence, verdict)
            self.listener(Outcome(evidence.measurement, evidence.sample, fit))

    def _fit(self, evidence: Evidence, verdict: str) -> Fit:
        assert self.belief is not None
        fit = self.belief.updated(self.system, evidence, self.controls.now(), self.body.seeing).fit
        return fit._replace(verdict=verdict)
