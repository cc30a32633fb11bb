"""The filter proper: takes samples in time order, and predicts and updates.

Its steps fall where the data put them, never where output is asked for, so the estimate does not
depend on the output rate or on the order of arrival. It can be copied, which is how it rewinds.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.core.copying import shallow_copy
from kf_ros.fusion import blank, levelling, odometer, rivals, startup, zeros
from kf_ros.fusion.belief import NEUTRAL, Belief
from kf_ros.fusion.body import Body
from kf_ros.fusion.consensus import Consensus, Majority
from kf_ros.fusion.controls import Controls, Inputs
from kf_ros.fusion.course import Courses
from kf_ros.fusion.creep import Creep
from kf_ros.fusion.estimate import Reserves
from kf_ros.fusion.fallback import Fallback, leading
from kf_ros.fusion.faults import FaultModes
from kf_ros.fusion.lateness import Lateness
from kf_ros.fusion.lead import Fusion
from kf_ros.fusion.majority import Restart
from kf_ros.fusion.mixer import Mixer
from kf_ros.fusion.noise import DriftChange, Noise
from kf_ros.fusion.odometry import Pose, carried, pose_of
from kf_ros.fusion.offset import SharedOffset
from kf_ros.fusion.probation import Probation
from kf_ros.fusion.repeats import Repeats
from kf_ros.fusion.runoff import Runoff
from kf_ros.fusion.status import Outcome, Sources, SourceStatus, Status, peers
from kf_ros.fusion.system import GaussMarkov, System
from kf_ros.fusion.update import REFUSED, REPEATED, WITHHELD, Evidence, Fit
from kf_ros.fusion.witnesses import Witnesses
from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Situation
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.parts import FIRST_MEASUREMENT
from kf_ros.sensors.range import Distance

SET_POSE, MARK = 100_000, 100_001  # parts that are commands
RESTORED = 1  # the source of a pose that was saved, not set by hand
AIDED_NS = 1_200_000_000
_UNHEARD = SourceStatus()


class Mark(NamedTuple):
    """What the smoother needs, besides the state, to give an estimate."""

    t_ns: int
    inputs: Inputs
    placed: bool
    reserves: Reserves
    fallback: Fallback | None


class Filter:
    def __init__(self, system: System, body: Body) -> None:
        self.system, self.body = system, shallow_copy(body)
        self.modes = FaultModes(system)
        self.belief: Belief | None = None
        self.controls = Controls(system.sources, system.config["sensor_timeout"])
        self.status: dict[int, Status] = {}
        self.sources: Sources = {}
        self.tallies: dict[str, Status] = {}  # of each sensor of a tag, which share their `status`
        self._heard_ns: dict[int, int] = {}
        self._located_by: tuple[int, int] | None = None  # the last part and source to give a place
        self._repeats, self.courses, self.witnesses = Repeats(), Courses(), Witnesses(system)
        self.offset, self._lateness = SharedOffset(), Lateness()
        self._zeros = zeros.Zeros(system)
        self.odom: Pose | None = None  # dead reckoning, kept only once it is given a start
        self.posed = False  # a pose was set by hand
        self.keeps_trail = False
        self.mark: Mark | None = None
        self.listener: Callable[[Outcome], None] | None = None
        #: For tuning: measurements that are compared with the estimate but not fused.
        self.withheld: Callable[[Measurement, int], bool] | None = None
        self._processes = system.processes
        compared = {each.part for each in body.checks.agreements}
        self._mixer: Mixer | None = Mixer(system, self.modes, compared)
        self._runoffs: dict[int, Runoff] = {}
        self._fallbacks: dict[int, Fallback] = {}
        self._consensus: dict[int, Consensus] = {}
        self.dispute: rivals.Dispute | None = None
        self._settled_ns = 0
        self._due_ns: int | None = None
        self.early_pose: Sample | None = None  # set before the filter could start
        #: When a sensor's measurement was last taken, and last tried.
        self._aided_ns = self._judged_ns = NEVER
        self.probation = Probation(system, self.modes)

    def copy(self) -> "Filter":
        twin = shallow_copy(self)
        twin.controls, twin._mixer = self.controls.copy(), self._mixer and shallow_copy(self._mixer)
        twin.status, twin.sources = self.status.copy(), self.sources.copy()
        twin.tallies = self.tallies.copy()
        twin._heard_ns, twin._repeats = self._heard_ns.copy(), self._repeats.copy()
        twin.body, twin.probation = shallow_copy(self.body), shallow_copy(self.probation)
        twin.courses, twin.witnesses = shallow_copy(self.courses), shallow_copy(self.witnesses)
        return twin

    def ahead(self, t_ns: int) -> "Filter":
        """A copy, predicted to `t_ns`. It is only to be looked at, so it needs no modes."""
        assert self.belief is not None
        twin = self.copy()
        twin.belief, twin._mixer = self.belief.each(Hypothesis.collapsed), None
        twin.keeps_trail = False
        twin.predict(t_ns)
        return twin

    @property
    def reserves(self) -> Reserves:
        variance = self.offset.variance + self.witnesses.variance(self.controls.t_ns)
        return Reserves(variance, self._lateness.most_s)

    @property
    def harmless_modes(self) -> Sequence[int]:
        return self._mixer.harmless if self._mixer else ()

    @property
    def outrun_ns(self) -> int:
        """When the fixes last won against the odometer, by creeping along the heading."""
        return self._mixer.outrun_ns if self._mixer else NEVER

    def fallback(self, t_ns: int) -> Fallback | None:
        return leading(self.system, self._fallbacks, self.status, t_ns)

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
            inputs, self.posed, self._fallbacks = self.controls.now(), True, {}
            self.belief = startup.set_pose(self.system, self.belief, sample.values, inputs)
            self.probation.posed(sample.source == RESTORED)
            if self._mixer:
                self._mixer.pull = None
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
        system, mixer = self.system, self._mixer
        self.controls.start(t_ns)
        if system.model.is_strapdown and not startup.can_level(system, self.controls):
            return
        assert mixer is not None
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
        if self.belief is not None and self._mixer is not None:
            is_well = self._mixer.is_well(self.belief.bank[0])
            for sample in self.body.constraints(self.controls, self.belief.bank, is_well):
                self.update(sample)
            t_ns = self.controls.t_ns
            self.belief = self.body.reviewed(self.belief, t_ns, self.probation, self.keeps_trail)

    def predict(self, t_ns: int) -> None:
        controls, system = self.controls, self.system
        while self.belief is not None and controls.t_ns < t_ns:
            controls.review()
            end_ns, unaided_ns = controls.step_end(t_ns), self._aided_ns + AIDED_NS
            if system.stand_ins.speeds and not controls.is_complete and controls.t_ns < unaided_ns:
                end_ns = min(end_ns, unaided_ns)  # where a glide ends
            inputs = controls.over(end_ns, end_ns <= unaided_ns)
            if system.model.is_strapdown:
                self.belief = self._upright(self.belief, inputs)
            before, placed, oriented = self._ready_to_move(self.belief, inputs)
            bank = before
            if self._mixer is not None:
                bank = self._mixer.entering(before, controls, inputs, end_ns, self.status)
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
        t_ns, mixer = self.controls.t_ns, self._mixer
        if t_ns - self._judged_ns > AIDED_NS:
            return levelling.without_levelled(belief)
        if mixer and mixer.is_upset(self.controls):
            unaided_s = (t_ns - self._aided_ns) * 1e-9
            upset = levelling.Upset(t_ns, inputs, unaided_s, mixer.is_proven, self.keeps_trail)
            return levelling.with_levelled(self.system, belief, self.modes, upset)
        return belief

    @property
    def _is_located(self) -> bool:
        """Whether positions are coming, without which nothing would judge between headings."""
        heard_ns = self._heard_ns[self._located_by[0]] if self._located_by else NEVER
        return self.system.user_locates or self.controls.t_ns - heard_ns < AIDED_NS

    def _ready_to_move(self, belief: Belief, inputs: Inputs) -> Belief:
        if self.controls.blank:
            belief = blank.without_arms(self.system, belief, self.controls, self.keeps_trail)
        if self._mixer and belief.oriented and self._is_located and self._mixer.doubts_heading():
            return startup.doubt_heading(self.system, belief, self.modes)
        if self.probation.awaits_motion(belief) and not self.body.ride.still_stopped(inputs):
            return self.probation.setting_off(belief, inputs, self.body.seeing)
        return belief

    def _moved(self, h: Hypothesis, inputs: Inputs, end_ns: int) -> Hypothesis:
        dt_s, aided = (end_ns - self.controls.t_ns) * 1e-9, end_ns - self._aided_ns < AIDED_NS
        step = self.system.predict(h.x, inputs, dt_s, self._processes, aided)
        self.system.model.add_curvature(step.Q, step.F, h.modes.P[0], dt_s)
        loose = self._mixer.loose if self._mixer else None
        if self._mixer and self.belief:
            self._mixer.follow(self.belief, h, step, dt_s)
        Q = step.Q if loose is None else loose.added_to(step, dt_s)
        return h.mapped(step.x, step.F, Q, self.keeps_trail, self.mark)

    def update(self, heard: Sample) -> None:
        measurement, t_ns = self.system.measurements[heard.part].of_source(heard.source), heard.t_ns
        key, status = (heard.part, heard.source), self.status.get(heard.part)
        gap_ns, self._heard_ns[heard.part] = t_ns - self._heard_ns.get(heard.part, t_ns), t_ns
        if status and t_ns + gap_ns - status.last_ns < status.interval_ns(measurement):
            return
        status = status or Status(Noise.initial(measurement), t_ns, t_ns, t_ns)
        source = self.sources.get(key, _UNHEARD)
        if (last := source.sample) and measurement.leaps(last, heard):
            status = status._replace(leapt_ns=t_ns)
        if measurement.differentiate is not None:
            self.sources[key] = source._replace(sample=heard)
        sample = odometer.differenced(measurement, heard, last)
        waits = not status.fused and odometer.is_too_new(measurement, t_ns, self.controls)
        age_ns = t_ns - self._mixer.first_ns if self._mixer else 0
        if sample is None or waits or self._zeros.holds_back(sample, age_ns, self.status):
            return

        self.predict(t_ns)
        noise, R, change = status.noise.of(measurement, sample)
        sample, R = odometer.roughened(measurement, sample, R, self.controls)
        is_lone = self._located_by in (None, key)
        self._located_by = key if measurement.locates else self._located_by
        chance, modes = source.outlier_chance, self.modes.concerned[sample.part]
        is_shut_out = source.is_shut_out and self.system.rests_on_imu
        evidence = Evidence(measurement, sample, R, chance, modes, is_lone, is_shut_out)
        if self.withheld is not None and status.fused and self.withheld(measurement, t_ns):
            return self._compare(evidence, WITHHELD)
        is_aside = measurement.sensor in self.controls.hung | self.controls.blank
        is_aside |= self.courses.sets_aside(measurement, sample)
        can_spare = self._zeros.can_spare(measurement, t_ns, self.status)
        if is_aside or self._repeats.sets_aside(measurement, sample, last, self.leader, can_spare):
            return self._compare(evidence, REPEATED)
        if sample.part in self.witnesses.parts:
            self._hold_against_others(evidence, noise)
        if not self.witnesses.is_waiting(measurement, t_ns):
            if noise.drift:
                self._follow_drift(measurement, noise, change)
            self._take(heard, evidence, noise, status, source)

    def _hold_against_others(self, evidence: Evidence, noise: Noise) -> None:
        assert self.belief is not None
        if shift_m := self.witnesses.hear(evidence, self.leader(), noise):
            self.belief = rivals.moved_to(self.system, self.belief, shift_m, self.keeps_trail)
            self.sources = {}  # the jump is no noise

    def _take(
        self, heard: Sample, evidence: Evidence, noise: Noise, status: Status, source: SourceStatus
    ) -> None:
        """Fuse a reading, unless another sensor refutes it, and learn from how it fitted."""
        measurement, sample = evidence.measurement, evidence.sample
        if is_refuted := self.witnesses.is_aside(measurement, sample.t_ns):
            fit: Fit | None = self._fit(evidence, REFUSED)
            explained = True
        else:
            fit, explained = self._fuse(evidence, noise)
        if self.belief and sample.part in self.witnesses.parts:
            self.witnesses.note(evidence, fit, self.belief.bank[0].x)
        if fit is None and not (measurement.is_absolute or measurement.others):
            return
        if fit is not None:
            after = source.after(heard, fit, explained, measurement.model.is_angle)
            self.sources[heard.part, heard.source] = after
            if after.change and source.change and measurement.settings.get("adaptive", True):
                noise = noise.learnt(measurement, after.change, source.change, fit)
        self.status[sample.part] = status = status.after(measurement, sample.t_ns, noise, fit)
        if measurement.by_source:
            own = self.tallies.get(measurement.sensor) or Status(noise, *[sample.t_ns] * 3)
            self.tallies[measurement.sensor] = own.after(measurement, sample.t_ns, noise, fit)
        if fit is None or fit.verdict != REFUSED:
            self._note_aid(measurement, sample, status)
        if fit is not None:
            outcome = Outcome(measurement, sample, fit)
            if not is_refuted:
                self._react(outcome, evidence, explained)
            if self.listener is not None:
                self.listener(outcome)

    def _note_aid(self, measurement: Measurement, sample: Sample, status: Status) -> None:
        assert self.belief is not None
        self._aided_ns = self._aided_ns if measurement.sensor == "filter" else sample.t_ns
        if status.fused == 1:
            self.probation.first_fused(measurement)
        if measurement.locates:
            is_stated = bool(sample.noise) or measurement.has_own_noise
            self.offset = self.offset.after(measurement, status, self.belief.bank[0], is_stated)

    def _react(self, outcome: Outcome, evidence: Evidence, explained: bool) -> None:
        system, measurement = self.system, outcome.measurement
        status = self.status[measurement.part]
        assert self.belief is not None and self._mixer is not None
        if status.noise.was_far_too_small and measurement.locates:
            self.belief = startup.doubt_calibration(system, self.belief, self.keeps_trail)
        if not measurement.is_constraint:
            self._judged_ns = outcome.sample.t_ns
        if outcome.fit.is_news:
            self._mixer.surprised_ns = outcome.sample.t_ns
        belief, keep, controls = self.belief, self.keeps_trail, self.controls
        if measurement.locates and system.delay_indices:
            self._lateness = self._lateness.after(system, self.modes, belief.bank[0], self._mixer)
        if measurement.is_fix and system.may_fall_back:
            record = self._mixer.is_sound, self._mixer.is_proven, self._lateness.most_s
            fusion = Fusion(status.last_ns, belief.bank[0], controls.now(), *record)
            self._follow_alone(outcome, status.noise.stated, fusion)
        if measurement.locates:
            self._follow_runoff(measurement, status, belief.bank[0])
        if measurement.is_fix and self.courses.has_misled(outcome, self.status):
            belief = startup.forget_sensors(system, belief, self.modes, keep)
            self.belief, self.dispute = self._rival(belief, evidence), None
        elif majority := self._outvoting(outcome, belief, self._mixer):
            self._join(majority, belief)
        elif rivals.is_height_lost(outcome, status, self.sources):
            self.belief = rivals.with_new_height(system, belief, evidence, controls.now(), keep)
        elif self._has_run_off(measurement.part):
            self._give_in(belief, evidence, self._mixer)
        elif not explained and (
            new := rivals.opened(system, self.dispute, outcome, status, self.sources, belief)
        ):
            rival, last = self._rival(belief, evidence), self.dispute
            if inherits := new.measurement.locates and rivals.succeeds(system, belief, rival):
                new = new._replace(least_gap_m=(last or new).least_gap_m)
            self.belief, self.dispute = rivals.with_rival(belief, rival, inherits), new

    def _follow_alone(self, outcome: Outcome, stated: float, fusion: Fusion) -> None:
        last = self._fallbacks.get(part := outcome.sample.part)
        new = (
            last.after(outcome, stated, fusion)
            if last
            else Fallback.of(self.system, outcome, stated)
        )
        self._fallbacks = self._fallbacks | {part: new}

    def _follow_runoff(self, each: Measurement, status: Status, leader: Hypothesis) -> None:
        runoff = self._runoffs.get(each.part, Runoff(status.last_ns))
        if each.is_fix and each.drift and self._mixer:
            yaw = self.system.model.yaw_index if self.controls.has_odometer else None
            runoff = runoff.after(each.drift, status, leader.x, self._mixer.recent_speed_mps, yaw)
            self._runoffs = self._runoffs | {each.part: runoff}
        sigma_m = math.sqrt(status.noise.stated)
        self.body.hear_position(self.controls, leader, each.part, runoff.creep, sigma_m)

    def _has_run_off(self, part: int) -> bool:
        if (runoff := self._runoffs.get(part)) is None:
            return False
        is_lone = not peers(self.system, self.status, part)
        return runoff.is_too_far(is_lone, bool(self.controls.blank))

    def _give_in(self, belief: Belief, evidence: Evidence, mixer: Mixer) -> None:
        """To fixes that have been held to be far off for too long."""
        part, t_ns = evidence.sample.part, evidence.sample.t_ns
        if (creep := self._runoffs[part].creep).outruns:
            mixer.outrun_ns = t_ns
        self._runoffs = self._runoffs | {part: Runoff(t_ns, creep=Creep(summed=creep.summed))}
        self.belief, self.dispute = self._rival(belief, evidence), None

    def _outvoting(self, outcome: Outcome, belief: Belief, mixer: Mixer) -> Majority | None:
        each, t_ns, leader, found = outcome.measurement, outcome.sample.t_ns, belief.bank[0], None
        if not (isinstance(each, Distance) and each.can_outvote):
            return None
        own = self._consensus.get(each.part, Consensus()).hearing(outcome, leader.x)
        is_due = t_ns > own.due_ns and not (each.model.shifts and belief.has_rival)
        if is_due and not peers(self.system, self.status, each.part):
            noise, is_strained = self.status[each.part].noise, mixer.is_strained
            own, found = own.look(each, t_ns, noise, self.leader(), is_strained)
        self._consensus = self._consensus | {each.part: own}
        return found

    def _join(self, majority: Majority, belief: Belief) -> None:
        """Start again where most beacons agree, without what was learnt elsewhere."""
        system, inputs, keep = self.system, self.controls.now(), self.keeps_trail
        fresh = startup.forget_sensors(system, belief, self.modes, keep)
        lost = rivals.carried_off(system, fresh, inputs, self._processes, keep, False)
        self.belief, self.dispute = Restart(system, majority, inputs, keep).of(belief, lost), None
        self.sources = self.sources if self.belief.has_rival else {}

    def _rival(self, belief: Belief, evidence: Evidence) -> Belief:
        inputs, keep = self.controls.now(), self.keeps_trail
        return rivals.taking_it_as_right(
            self.system, belief, evidence, inputs, self._processes, keep
        )

    def _fuse(self, evidence: Evidence, noise: Noise) -> tuple[Fit | None, bool]:
        """How the reading fitted, if it was compared; and whether any hypothesis took it."""
        system, belief, inputs = self.system, self.belief, self.controls.now()
        measurement, toll = evidence.measurement, None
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
        if len(belief.bank) > 1 and self.dispute and self.dispute.concerns(measurement):
            t_ns, sigma = evidence.sample.t_ns, math.sqrt(noise.stated)
            self.dispute, toll = self.dispute.charged(
                system, belief, t_ns, sigma, evidence.modes.own
            )
        elif self.dispute and self.dispute.measurement.is_place:
            toll = NEUTRAL
        how = system, evidence, inputs, self.body.seeing, toll, self.keeps_trail
        self.belief, fit, explained = belief.updated(*how)
        if fit.is_step and (woken := self._woken(belief, measurement)):
            self.belief, fit, explained = woken.updated(*how)
        if measurement.part in self._zeros.parts:
            return self._settle_zero(belief, evidence, noise, fit, explained)
        return fit, explained and not rivals.holds_offset(self.belief, measurement, noise.stated)

    def _settle_zero(
        self, before: Belief, evidence: Evidence, noise: Noise, fit: Fit, explained: bool
    ) -> tuple[Fit | None, bool]:
        """As `_fuse`. A new zero takes the place of the update that was made on `before`."""
        source, x = self.sources.get((evidence.sample.part, 0), _UNHEARD), before.bank[0].x
        is_lasting = not explained and source.was_refused
        yields, shift = self._zeros.judge(evidence, fit, x, noise.stated, is_lasting, self.status)
        if shift is not None:
            self.belief = zeros.shifted(self.system, before, evidence, self.controls.now(), shift)
        return None if shift else fit, explained or yields  # else a rival would follow it

    def _woken(self, belief: Belief, measurement: Measurement) -> Belief | None:
        """Mixed out of turn, as a fault may begin between any two readings."""
        mixer, controls, last = self._mixer, self.controls, self.status.get(measurement.part)
        if not (mixer and last and last.last_ns < controls.t_ns and mixer.is_stale(last.last_ns)):
            return None
        bank = mixer.mixed(belief.bank, controls, controls.now(), controls.t_ns, self.status)
        if self.keeps_trail:
            bank = list(map(Hypothesis.bridged, bank, belief.bank))
        return belief._replace(bank=bank)

    def _compare(self, evidence: Evidence, verdict: str) -> None:
        """Tell the listener of a reading that is not fused."""
        if self.listener is not None:
            fit = self._fit(evidence, verdict)
            self.listener(Outcome(evidence.measurement, evidence.sample, fit))

    def _fit(self, evidence: Evidence, verdict: str) -> Fit:
        assert self.belief is not None
        fit = self.belief.updated(self.system, evidence, self.controls.now(), self.body.seeing).fit
        return fit._replace(verdict=verdict)

    def spare_sources(self, measurement: Measurement) -> int:
        """How many could be done without, and still leave enough to check one another."""
        needed, part = len(self.system.model.position_indices) + 1, measurement.part
        if measurement.landmarks <= needed:
            return 0
        own = (each for key, each in self.sources.items() if key[0] == part)
        return sum(each.is_recent(self.controls.t_ns) for each in own) - needed

    def _follow_drift(
        self, measurement: Measurement, noise: Noise, change: DriftChange | None
    ) -> None:
        assert measurement.drift is not None and self.belief is not None
        own, size = measurement.drift.indices, self.system.layout.size
        process = GaussMarkov(measurement.drift.tau_s, noise.drift)
        self._processes = self._processes | dict.fromkeys(own, process)
        if (spare := self.spare_sources(measurement)) > 0:
            strayed = measurement.strayed_variances(self.belief.bank[0].x, noise.drift, spare)
            self._processes |= {i: GaussMarkov(process.tau_s, v) for i, v in strayed.items()}
        if change is None:
            return
        F, Q = kalman.replacement(size, own, np.eye(len(own)) * change.added)
        F = F if change.forget else np.eye(size)
        if measurement.part not in self.status:  # it may have been wrong from its first reading
            sigmas = {measurement.part: math.sqrt(noise.stated)}
            situation = Situation(np.zeros(size), 0.0, sigmas, {})
            Q = Q + self.modes.start_variances(self.modes.sizes(situation))[:, None, :] * (Q > 0)
        self.belief = self.belief.each(lambda h: h.mapped(F.dot(h.x), F, Q, self.keeps_trail))
