"""The filter proper: takes samples in time order, and predicts and updates.

Its steps fall where the data put them, never where output is asked for, so the estimate does not
depend on the output rate or on the order of arrival. It can be copied, which is how it rewinds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.bank import Hypothesis
from kf_ros.core.copying import shallow_copy
from kf_ros.fusion import rivals, startup
from kf_ros.fusion.belief import NEUTRAL, Belief
from kf_ros.fusion.constraints import WINDOW_NS, CrossChecks, Window
from kf_ros.fusion.controls import Controls, Inputs
from kf_ros.fusion.faults import FaultModes, Looseness
from kf_ros.fusion.noise import DriftChange, Noise
from kf_ros.models.inertial import FREE_STEP_S
from kf_ros.fusion.observability import Observability
from kf_ros.fusion.odometry import Pose, carried, pose_of
from kf_ros.fusion.offset import SharedOffset
from kf_ros.fusion.status import Outcome, SourceStatus, Status
from kf_ros.fusion.system import GaussMarkov, System
from kf_ros.fusion.update import REFUSED, REPEATED, WITHHELD, Evidence, Fit
from kf_ros.fusion.vehicle import Ride, Vehicle
from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Situation
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.parts import FIRST_MEASUREMENT

SET_POSE, MARK = 100_000, 100_001  # parts that are commands
MIX_NS = 190_000_000
AIDED_NS = 1_200_000_000
RECENT_NS = 5_000_000_000
SPEED_MEMORY_S = 3.0
CREEP_MPS = 0.05
_NEVER = -(2**62)
_UNHEARD = SourceStatus()


class Mark(NamedTuple):
    """What the smoother needs, besides the state, to give an estimate."""

    t_ns: int
    inputs: Inputs
    placed: bool
    offset_variance: float


class Filter:
    def __init__(self, system: System, checks: CrossChecks, vehicle: Vehicle | None) -> None:
        self.system, self._checks, self.vehicle = system, checks, vehicle
        self._seeing = vehicle.seeing if vehicle else Observability()
        self.modes = FaultModes(system)
        self.belief: Belief | None = None
        self.controls = Controls(system.sources, system.config["sensor_timeout"])
        self.status: dict[int, Status] = {}
        self.sources: dict[tuple[int, int], SourceStatus] = {}
        self.offset = SharedOffset()
        self.odom: Pose | None = None  # dead reckoning, kept only once it is given a start
        self.posed = False  # a pose was set by hand
        self.keeps_trail = False
        self.mark: Mark | None = None
        self.listener: Callable[[Outcome], None] | None = None
        #: For tuning: measurements that are compared with the estimate but not fused.
        self.withheld: Callable[[Measurement, int], bool] | None = None
        self._processes = system.processes
        self._loose: Looseness | None = None
        self.dispute: rivals.Dispute | None = None
        self._window: Window | None = None
        self._ride = Ride()
        self._step_ns = round(system.model.longest_step_s * 1e9)
        self._settled_ns = self._mixed_ns = 0
        self._due_ns: int | None = None
        self._early_pose: Sample | None = None  # set before the filter could start
        self._aided_ns = _NEVER
        self._recent_speed_mps = 0.0
        self._believed = (0, 0)  # the leading mode, and since when
        self._outlook_only = False
        self._compass_untested = False  # it has set the heading, and no motion has checked it

    def copy(self) -> "Filter":
        twin = shallow_copy(self)
        twin.controls = self.controls.copy()
        twin.status, twin.sources = self.status.copy(), self.sources.copy()
        return twin

    def ahead(self, t_ns: int) -> "Filter":
        """A copy, predicted to `t_ns`. It is only to be looked at, so it needs no modes."""
        assert self.belief is not None
        twin = self.copy()
        twin.belief, twin._loose = self.belief.each(Hypothesis.collapsed), None
        twin._outlook_only, twin.keeps_trail = True, False
        twin.predict(t_ns)
        return twin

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
            self._early_pose = sample if part == SET_POSE else self._early_pose
        elif part == MARK:
            self.predict(t_ns)
            self.mark = Mark(t_ns, self.controls.now(), self.belief.placed, self.offset.variance)
        elif part == SET_POSE:
            self.predict(t_ns)
            inputs, self.posed = self.controls.now(), True
            self.belief = startup.set_pose(self.system, self.belief, sample.values, inputs)
        else:
            self.update(sample)
            if self.controls.t_ns == t_ns and t_ns - self._settled_ns > self._step_ns:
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
        elif span_ns > self._step_ns:  # waiting for one more is too long
            self._due_ns = sample.t_ns

    def _start(self, t_ns: int) -> None:
        system = self.system
        if system.model.is_strapdown:
            if not any(source.part in self.controls.integrals for source in system.sources[0]):
                return  # it levels itself from the first acceleration
        self.controls.start(t_ns)
        self._settled_ns = self._mixed_ns = t_ns
        x, P, placed, oriented = startup.first_state(system, self.controls.now())
        modes = self.modes.start(P, self.modes.sizes(Situation(x, 0.0, {}, {})))
        self.belief = Belief([Hypothesis(x, modes)], placed, oriented)
        if self._early_pose is not None:
            self.process(self._early_pose._replace(t_ns=t_ns))

    def settle(self) -> None:
        """Take the step that is due and apply the constraints, now that its instant is complete."""
        if self._due_ns is None:
            return
        self._settled_ns, self._due_ns = self._due_ns, None
        self.predict(self._settled_ns)
        controls, start, vehicle = self.controls, self._window, self.vehicle
        if not (vehicle or self._checks.agreements) or self.belief is None:
            return
        samples, stopped = vehicle.at_each_step(self._ride, controls) if vehicle else [], False
        if start is None or controls.t_ns - start.t_ns >= WINDOW_NS:
            self._window, bank = Window.at(controls), self.belief.bank
            samples += self._checks.samples(start, controls, bank[0].x.tolist()) if start else ()
            if start and vehicle:
                self._ride, more = vehicle.over(start, self._ride, controls, bank, self.leader())
                samples, stopped = samples + more, self._ride.stopped
        for sample in samples:
            self.update(sample)
        if stopped:
            self.belief = startup.unsplit_heading(self.system, self.belief)
        if self._ride.is_free:
            self.vehicle, self._seeing, self._ride = None, Observability(), Ride()
            self._step_ns = round(FREE_STEP_S * 1e9)
            self.belief = startup.set_free(self.system, self.belief, self.keeps_trail)

    def predict(self, t_ns: int) -> None:
        controls, model = self.controls, self.system.model
        while self.belief is not None and controls.t_ns < t_ns:
            controls.review()
            end_ns = controls.step_end(t_ns)
            inputs = controls.over(end_ns)
            belief = self._ready_to_move(self.belief, inputs)
            if self.modes.faults and not self._outlook_only:
                belief = self._mixed(belief, inputs, end_ns)
            self.belief = belief._replace(
                bank=[self._moved(h, inputs, end_ns) for h in belief.bank]
            )
            if self.odom is not None:
                start, end = (pose_of(model, each.bank[0].x) for each in (belief, self.belief))
                self.odom = carried(self.odom, start, end)
            self.mark = None
            controls.spend(end_ns)

    def _ready_to_move(self, belief: Belief, inputs: Inputs) -> Belief:
        """Split the heading only once it matters, so a parked robot costs one hypothesis."""
        system, settled = self.system, belief.oriented and not self._compass_untested
        if settled or not belief.placed or self._ride.still_stopped(inputs):
            return belief
        if not system.model.needs_heading(system.calibrate(belief.bank[0].x, inputs)[0]):
            return belief
        if not belief.oriented:
            return startup.split_heading(system, belief)
        if not self._seeing.shows_heading(belief.bank[0]):
            return belief
        self._compass_untested = False
        return startup.doubt_compass(system, belief)

    def _mixed(self, belief: Belief, inputs: Inputs, end_ns: int) -> Belief:
        """The modes as they enter the step that ends at `end_ns`."""
        modes, controls, before = self.modes, self.controls, belief
        if end_ns - self._mixed_ns > MIX_NS or self._loose is None or controls.suspects:
            dt_s, self._mixed_ns = (end_ns - self._mixed_ns) * 1e-9, end_ns
            sizes = modes.sizes(self._situation(belief.bank[0], inputs, dt_s))
            self._loose, chances = (
                modes.looseness(sizes, controls),
                modes.transitions(sizes, controls, end_ns, dt_s),
            )
            belief = belief.each(lambda h: modes.mixed(h, chances, inputs, dt_s))
        if inputs.spares:
            belief = belief.each(lambda h: modes.with_spares(h, inputs))
        if self.keeps_trail:
            belief = belief._replace(bank=list(map(Hypothesis.bridged, belief.bank, before.bank)))
        return belief

    def _situation(self, h: Hypothesis, inputs: Inputs, dt_s: float) -> Situation:
        speed_mps, t_ns = math.hypot(*self.system.motion(h.x, inputs)[2]), self.controls.t_ns
        faded_mps = self._recent_speed_mps * math.exp(-dt_s / SPEED_MEMORY_S)
        self._recent_speed_mps = max(speed_mps, faded_mps)
        mode, since_ns = self._believed
        if h.modes.probabilities.item(mode) < 0.1:
            self._believed = mode, since_ns = int(h.modes.probabilities.argmax()), t_ns
        sigmas = {part: math.sqrt(each.noise.stated) for part, each in self.status.items()}
        shares = {part: each.noise.seen for part, each in self.status.items()}
        believed = self.modes.faults[mode - 1] if mode else None
        return Situation(
            h.x, self._recent_speed_mps, sigmas, shares, believed, (t_ns - since_ns) * 1e-9
        )

    def _moved(self, h: Hypothesis, inputs: Inputs, end_ns: int) -> Hypothesis:
        dt_s, aided = (end_ns - self.controls.t_ns) * 1e-9, end_ns - self._aided_ns < AIDED_NS
        step = self.system.predict(h.x, inputs, dt_s, self._processes, aided)
        Q = step.Q if self._loose is None else self._loose.added_to(step, dt_s)
        return h.mapped(step.x, step.F, Q, self.keeps_trail, self.mark)

    def update(self, sample: Sample) -> None:
        measurement, t_ns = self.system.measurements[sample.part], sample.t_ns
        key = sample.part, sample.source
        status, source = self.status.get(sample.part), self.sources.get(key, _UNHEARD)
        if status is None:
            status = Status(Noise.initial(measurement), t_ns, t_ns, t_ns)
        elif t_ns - status.last_ns < measurement.shortest_interval_ns:
            return
        heard, last = sample, source.sample
        if measurement.differentiate is not None:
            self.sources[key] = source._replace(sample=heard)
            if last is None or not 0 < t_ns - last.t_ns < AIDED_NS:
                return
            twist = measurement.differentiate(last.values, sample.values, (t_ns - last.t_ns) * 1e-9)
            sample = sample._replace(values=twist[: measurement.model.size])

        self.predict(t_ns)
        noise, R, change = status.noise.of(measurement, sample)
        voided = self.modes.voided[sample.part]
        evidence = Evidence(
            measurement, sample, R, source.outlier_chance, voided, self.modes.own[sample.part]
        )
        if self.withheld is not None and status.fused and self.withheld(measurement, t_ns):
            return self._compare(evidence, WITHHELD)
        if measurement.is_fix and last and last.values == sample.values and self._plainly_moves():
            return self._compare(evidence, REPEATED)
        if noise.drift:
            self._follow_drift(measurement, noise, change)

        fit, explained = self._fuse(evidence, noise)
        if fit is not None:
            self.sources[key], bend = source.after(heard, fit, explained)
            if bend and measurement.settings.get("adaptive", True):
                noise = noise.learnt(measurement, bend, fit.predicted_variance)
        elif not measurement.is_absolute:
            return
        self.status[sample.part] = status = status.after(t_ns, noise, fit)
        if fit and not explained:
            self._contest(evidence, status, fit)
        elif fit is None or fit.verdict != REFUSED:
            self._aided_ns = self._aided_ns if measurement.sensor == "filter" else t_ns
            self._compass_untested |= measurement is self.system.compass and status.fused == 1
            if measurement.locates:
                assert self.belief is not None
                self.offset = self.offset.after(measurement, status, self.belief.bank[0], bool(sample.noise))
        if fit is not None and self.listener is not None:
            self.listener(Outcome(measurement, sample, fit))

    def _fuse(self, evidence: Evidence, noise: Noise) -> tuple[Fit | None, bool]:
        """How the reading fitted, if it was compared; and whether any hypothesis took it."""
        system, belief, inputs = self.system, self.belief, self.controls.now()
        measurement, toll = evidence.measurement, None
        assert belief is not None
        if measurement.locates and not belief.placed or measurement.orients and not belief.oriented:
            self.belief = startup.begin_with(system, belief, evidence, inputs)
            return None, True
        if measurement.applies and not all(measurement.applies(h.x, h.P) for h in belief.bank):
            return None, True
        if len(belief.bank) > 1 and self.dispute and self.dispute.concerns(measurement):
            t_ns, sigma = evidence.sample.t_ns, math.sqrt(noise.stated + self.offset.wander)
            self.dispute, toll = self.dispute.charged(system, belief, t_ns, sigma)
        elif self.dispute and self.dispute.measurement.locates:
            toll = NEUTRAL
        self.belief, fit, explained = belief.updated(
            system, evidence, inputs, self._seeing, toll, self.keeps_trail
        )
        return fit, explained

    def _compare(self, evidence: Evidence, verdict: str) -> None:
        """Tell the listener of a reading that is not fused."""
        assert self.belief is not None
        if self.listener is not None:
            fit = self.belief.updated(self.system, evidence, self.controls.now(), self._seeing).fit
            self.listener(
                Outcome(evidence.measurement, evidence.sample, fit._replace(verdict=verdict))
            )

    def _plainly_moves(self) -> bool:
        view = self.leader()
        variance = view.J[6:8].dot(view.P).dot(view.J[6:8].T).trace()
        return bool(math.hypot(*view.kinematics.velocity_body_mps) > CREEP_MPS + 3 * variance**0.5)

    def _contest(self, evidence: Evidence, status: Status, fit: Fit) -> None:
        """Start a rival if nothing explains this kind of reading any more."""
        measurement, t_ns, last = evidence.measurement, evidence.sample.t_ns, self.dispute
        assert self.belief is not None
        supported_s = (status.fused_ns - status.first_ns) * 1e-9
        dispute = rivals.Dispute(measurement, t_ns, t_ns, rivals.FIRST_RETRY_NS, supported_s)
        heard = [
            source.unexplained
            for (part, _), source in self.sources.items()
            if dispute.concerns(self.system.measurements[part])
            and source.sample
            and t_ns - source.sample.t_ns < RECENT_NS
        ]
        sigma = math.sqrt(status.noise.stated + self.offset.wander)
        wait_s = measurement.believable_s(math.hypot(*fit.innovation.tolist()), sigma)
        if sum(heard) < 0.45 * len(heard) or wait_s == math.inf or wait_s > 10 and (t_ns - status.fused_ns) * 1e-9 < wait_s / 10:
            return
        if last is not None and t_ns - last.since_ns < 2 * rivals.LONGEST_RETRY_NS:
            if (
                t_ns - last.since_ns < last.retry_ns
                or last.measurement.locates > measurement.locates
            ):
                return
            dispute = dispute._replace(retry_ns=min(2 * last.retry_ns, rivals.LONGEST_RETRY_NS))
        self.dispute, inputs = dispute, self.controls.now()
        self.belief = rivals.with_rival(
            self.system,
            self.belief,
            evidence,
            inputs,
            self._processes,
            self.keeps_trail,
        )

    def _follow_drift(
        self, measurement: Measurement, noise: Noise, change: DriftChange | None
    ) -> None:
        assert measurement.drift is not None and self.belief is not None
        own, size = measurement.drift.indices, self.system.layout.size
        process = GaussMarkov(measurement.drift.tau_s, noise.drift)
        self._processes = self._processes | dict.fromkeys(own, process)
        if change is None:
            return
        F, Q = kalman.replacement(size, own, np.eye(len(own)) * change.added)
        F = F if change.forget else np.eye(size)
        if measurement.part not in self.status:  # it may have been wrong from its first reading
            situation = Situation(
                np.zeros(size), 0.0, {measurement.part: math.sqrt(noise.stated)}, {}
            )
            Q = Q + self.modes.start_variances(self.modes.sizes(situation))[:, None, :] * (Q > 0)
        self.belief = self.belief.each(lambda h: h.mapped(F.dot(h.x), F, Q, self.keeps_trail))
