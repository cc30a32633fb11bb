"""Watches the filter, and posts a notice under the name of the sensor at fault."""

import math
from collections.abc import Sequence

from kf_ros.core import signals
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.core.modes import IGNORED
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.screening.repeats import FROZEN_NS
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.system import System
from kf_ros.fusion.update import REPEATED
from kf_ros.health import words
from kf_ros.health.beacons import Beacons
from kf_ros.health.directions import Directions
from kf_ros.health.late_gyro import LateGyro
from kf_ros.health.outdone import Outdone
from kf_ros.health.refusals import VERDICT_NS, Refusals
from kf_ros.health.status import fault_probabilities, records
from kf_ros.notices import Notices
from kf_ros.sensors.agreement import Agreement
from kf_ros.sensors.control import Source
from kf_ros.sensors.fault import Fault
from kf_ros.sensors.gnss import OFF_COURSE

SECOND = 1_000_000_000
LOOK_NS, IDLE_LOOK_NS = SECOND // 5, SECOND  # with measurements, and without
CALIBRATION_NS = 3 * SECOND
#: A fault is told once it has been this probable for this long.
SURE, SURE_NS = 0.95, SECOND * 3 // 4
SUDDEN = 0.8  # a sudden one is told at once, from this chance
PLAINLY_NOISY = 9.0  # a learnt variance this many times the stated one
SETTLED = 50  # readings after which the learnt noise means something


def _excuses(fault: Fault) -> bool:
    """A wrong control or calibration gets sound measurements refused."""
    return fault.channel is not None or not fault.words or fault.detail is not None


def _is_told_by_its_cause(current: Filter, outcome: Outcome) -> bool:
    """Of a jump of the estimate. Among beacons, one without a dispute comes from their vote."""
    is_voted = current.recovery.dispute is None and outcome.measurement.is_range
    return is_voted or bool(current.controls.blank or current.fallback(outcome.sample.t_ns))


class Monitor:
    """It sees each moment once: what is replayed after a late reading is not told again."""

    def __init__(self, system: System, notices: Notices) -> None:
        self._system, self._post = system, notices.post
        self._looked_ns = self._calibrated_ns = self._excused_ns = self._blank_since_ns = NEVER
        self._heard_ns: dict[tuple[int, int], int] = {}
        self._fresh_ns: dict[tuple[int, int], int] = {}  # the last reading that was not set aside
        self._told_ns: dict[int, int] = {}
        self._sure_since_ns: dict[Fault, int] = {}
        self._details: dict[Fault, tuple[int, str]] = {}  # of each fault's last spell
        self._dead_since_ns: dict[Source, int] = {}
        self._refusals = Refusals()
        self._directions, self._outdone, self._late_gyro = Directions(), Outdone(), LateGyro()
        self._beacons = Beacons(system)
        self._far_off: set[tuple[str, str]] = set()
        self._lineage, self._levelled_ns, self._outrun_ns = 0, NEVER, NEVER
        self._told_slides = False

    @property
    def is_troubled(self) -> bool:
        """Whether a control has lately failed to fit the other sensors."""
        return self._looked_ns - self._excused_ns < CALIBRATION_NS and self._excused_ns > NEVER

    def hear(self, current: Filter, outcome: Outcome) -> None:
        measurement, sample, fit = outcome
        t_ns, part = sample.t_ns, sample.part
        if t_ns <= self._heard_ns.get((part, sample.source), t_ns - 1):
            return
        self._heard_ns[part, sample.source] = t_ns
        if fit.verdict != REPEATED:
            self._fresh_ns[part, sample.source] = t_ns
        elif t_ns - self._fresh_ns.setdefault((part, sample.source), t_ns) > FROZEN_NS:
            self._tell_aside(current, outcome)
        if measurement.sensor == "filter":
            return
        self._refusals.hear(outcome)
        findings = self._directions.of_heading(current, outcome) if measurement.orients else ()
        if isinstance(measurement, Agreement) and measurement.first and measurement.label == "wz":
            findings = self._directions.of_rates(current, outcome, measurement.first)
            for finding in self._late_gyro.hear(current, outcome, measurement):
                self._post(*finding, once=True)
        if measurement.is_fix and fit.verdict != REPEATED:
            findings = self._outdone.at_fix(current, outcome)
        for finding in findings:
            self._post(*words.unless_unchanged(current, finding))
        assert current.belief is not None
        lineage, self._lineage = self._lineage, current.belief.bank[0].lineage
        if current.mixer.outrun_ns > self._outrun_ns:
            self._outrun_ns = self._excused_ns = current.mixer.outrun_ns
            for finding in words.outrun(current):
                self._post(*finding)
        elif self._lineage > lineage and not _is_told_by_its_cause(current, outcome):
            text = "its readings moved together and stayed there, so the estimate jumped to them"
            self._post((current.recovery.dispute or outcome).measurement.sensor, "jump", text)
        self._look_at_tilt(current, current.belief.bank, t_ns)
        self.look(current, t_ns)

    def _look_at_tilt(self, current: Filter, bank: Sequence[Hypothesis], t_ns: int) -> None:
        if bank[0].levelled_ns > self._levelled_ns:
            self._excused_ns = t_ns
            if (levelled_ns := min(h.levelled_ns for h in bank)) > self._levelled_ns:
                self._levelled_ns = levelled_ns
                imu = current.controls.channel_of(0).sensor
                text = "its tilt went far wrong, and was taken afresh from gravity; "
                self._post(imu, "tilt", text + "check the gyro's range and axes, and the mounting")

    def _tell_aside(self, current: Filter, outcome: Outcome) -> None:
        measurement, sample, fit = outcome
        if measurement.is_course and measurement.sensor in current.screen.courses.wrong:
            return self._post(measurement.sensor, "velocity", OFF_COURSE)
        if measurement.is_fix or measurement.orients:
            what = "it" if measurement.is_fix else "its heading"
        elif (
            measurement.follows_motion or measurement.others
        ) and fit.nis > measurement.limits.soft:  # coarse ones stay
            name = measurement.source_name(sample.source)
            what = f"its {measurement.label}{name and f' to {name}'}"
        else:
            return
        text = f"{what} is frozen: it repeats itself while the robot moves, and is set aside; "
        self._post(measurement.sensor, "frozen", text + "restart its driver")

    def look(self, current: Filter, t_ns: int, every_ns: int = LOOK_NS) -> None:
        if t_ns - self._looked_ns < every_ns:
            return
        self._looked_ns = t_ns
        cleared = ""  # a sensor whose fixes the output follows is not at fault
        if (fallback := current.fallback(t_ns)) and fallback.lead.share > 0.5:
            self._excused_ns, cleared = t_ns, fallback.measurement.sensor
        self._look_at_modes(current, t_ns, cleared)
        self._look_at_signals(current, t_ns)
        for device, kind, text in words.disagreements(current, t_ns):
            for sensor in self._system.tag_of(device):
                self._post(sensor, kind, text)
        if current.body.slides and not self._told_slides:
            self._told_slides, when = True, "meanwhile" if current.body.vehicle else "now"
            text = (
                f"the robot rocks, slides or climbs as no vehicle on wheels does, so it is {when} "
                "taken for a free body; set ground_vehicle: false, or give the IMU's mounting"
            )
            self._post("filter", "free", text, once=True)
        for part, refusal in self._refusals.due(t_ns):
            if self._excused_ns < refusal.first_ns and not self._directions.is_reversed(part):
                if finding := refusal.finding(current):
                    self._post(*finding)
        if t_ns - self._calibrated_ns > CALIBRATION_NS:
            self._calibrated_ns = t_ns
            is_troubled = self.is_troubled or bool(self._refusals.pending)
            for finding in self._beacons.look(current, is_troubled):
                self._post(*finding)
            self._look_at_calibration(current, cleared)
            if not cleared:
                self._look_at_noise(current)

    def _look_at_calibration(self, current: Filter, cleared: str) -> None:
        """What a fault has left there may yet pass. So it must show twice, with nothing else
        wrong than that sensor's own calibration. A body that slides is no sensor's fault."""
        well, *chances = fault_probabilities(current).tolist()
        learning = [(f.sensor, p) for f, p in zip(self._system.faults, chances) if not f.words]
        before, self._far_off = self._far_off, set()
        for each in (e for e in words.wrong_calibrations(current) if e.sensor != cleared):
            device = self._system.tag_of(each.sensor)[0]
            if well + sum(p for sensor, p in learning if sensor in (device, "filter")) > 0.5:
                self._far_off.add((each.sensor, each.kind))
                if (each.sensor, each.kind) in before:
                    self._post(*words.unless_unchanged(current, each), once=True)

    def _look_at_modes(self, current: Filter, t_ns: int, cleared: str) -> None:
        probabilities = fault_probabilities(current).tolist()
        if probabilities[0] > 0.5:
            return self._sure_since_ns.clear()
        chances: dict[tuple[str, str], float] = {}
        for fault, probability in zip(self._system.faults, probabilities[1:]):
            key = fault.sensor, fault.kind
            chances[key] = chances.get(key, 0.0) + probability
        fault = max(self._system.faults, key=lambda each: chances[each.sensor, each.kind])
        faults = zip(self._system.faults, probabilities[1:])
        if _excuses(fault) or sum(p for each, p in faults if _excuses(each)) > IGNORED:
            self._excused_ns = t_ns
        if fault.sensor == cleared:
            return self._sure_since_ns.clear()
        if any(f.is_sudden and p > SUDDEN for f, p in zip(self._system.faults, probabilities[1:])):
            self._post(fault.sensor, fault.kind, fault.words)
        if chances[fault.sensor, fault.kind] < SURE or self._beacons.are_mistaken:
            if fault not in self._sure_since_ns:
                self._sure_since_ns.clear()
        elif t_ns - self._sure_since_ns.setdefault(fault, t_ns) >= SURE_NS and fault.words:
            if not self._is_told_by_signal(current, fault):
                finding = words.Finding(fault.sensor, fault.kind, self._describe(current, fault))
                self._post(*words.unless_unchanged(current, finding))

    def _is_told_by_signal(self, current: Filter, fault: Fault) -> bool:
        if not fault.detail:
            return fault.channel in current.controls.suspects
        speeds = self._system.stand_ins.speeds  # silent wheels do not slip
        return bool(speeds) and not any(current.controls.live[i] for i in speeds)

    def _describe(self, current: Filter, fault: Fault) -> str:
        integral = None if fault.channel is None else current.controls.integrals.get(fault.channel)
        if integral and integral.signal.symptom:
            return words.SYMPTOMS[integral.signal.symptom]
        if integral and not any(integral.signal.peak):
            return words.BLANK
        if fault.detail is None:
            return fault.words
        # A spell is told by its first figures, as its last are those of a fault that is over.
        since_ns = self._sure_since_ns[fault]
        if fault not in self._details or self._details[fault][0] != since_ns:
            view = current.leader()
            detail = fault.detail(view.x, view.kinematics.velocity_body_mps[0])
            self._details[fault] = since_ns, detail
        what, _, remedy = fault.words.rpartition("; ")
        return f"{what} ({self._details[fault][1]}); {remedy}"

    def _look_at_signals(self, current: Filter, t_ns: int) -> None:
        controls = current.controls
        self._blank_since_ns = self._blank_since_ns if controls.blank else t_ns
        for part, integral in controls.integrals.items():
            sensor, symptom = integral.channel.sensor, integral.symptom
            is_hung = sensor in controls.hung
            if integral.expiry_ns < t_ns and integral.count:
                text = f"silent for {(t_ns - integral.t_ns) * 1e-9:.1f} s, so it is no longer used "
                text += "and the covariance grows; check the driver, or raise sensor_timeout"
                self._post(sensor, "silent", text)
            elif sensor in controls.blank:
                self._excused_ns = t_ns
                if controls.moved_unseen_ns - self._blank_since_ns > FROZEN_NS:  # not just a bump
                    self._post(sensor, "blank", words.BLANK if integral.is_blank else words.STOPPED)
            elif not is_hung and (stalled := {s for s in controls.stalled if s.part == part}):
                named = zip(self._system.model.controls, controls.sources)
                self._post(*words.stalled(sensor, [n for n, each in named if stalled & {*each}]))
            if symptom and integral.symptom_ns != self._told_ns.get(part):
                self._told_ns[part] = integral.symptom_ns
                if symptom == signals.SPIKE or is_hung or integral.suspect_ns > integral.symptom_ns:
                    self._excused_ns = t_ns
                    self._post(sensor, symptom, words.SYMPTOMS[symptom])
        self._dead_since_ns = {s: self._dead_since_ns.get(s, t_ns) for s in controls.dead}
        if not controls.dead:
            return
        for control, sources in zip(self._system.model.controls, controls.live):
            for source in sources:
                if t_ns - self._dead_since_ns.get(source, t_ns) > VERDICT_NS:
                    sensor = self._system.channels[source.part].sensor
                    self._post(*words.dead(sensor, control, controls.dead[source]))

    def _look_at_noise(self, current: Filter) -> None:
        for each, status in records(current):
            noise, factor = status.noise, status.noise.seen * status.noise.widening.factor
            if each.is_constraint or noise.readings < SETTLED or factor < PLAINLY_NOISY:
                continue
            if noise.seen * noise.stated > 1e-4:
                text = (
                    f"its {each.label} is about {math.sqrt(factor):.0f} times noisier than "
                    "stated, and is weighed accordingly; mend its covariance, or "
                    f"{each.settings.prefix}{each.noise_key}"
                )
                self._post(each.sensor, f"noisy {each.label}", text, once=True)
