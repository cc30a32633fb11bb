"""A start is not believed until it has been tested: a restored pose, and a compass's zero."""

from kf_ros.core.bank import NEVER
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.hypotheses import startup
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.system import System
from kf_ros.fusion.update import Evidence
from kf_ros.models.observability import Observability
from kf_ros.sensors.measurement import Measurement

PROBATION_NS = 2_000_000_000


class Probation:
    """It is copied with the filter."""

    def __init__(self, system: System, modes: FaultModes) -> None:
        self._system, self._modes = system, modes
        #: Until when a restored pose is given up at the first reading that contradicts it.
        self.until_ns: int | None = None
        self._heading_restored = False
        self._compass_untested = False  # it has set the heading, and no motion has checked it

    def posed(self, is_restored: bool) -> None:
        self._heading_restored = is_restored and self._system.is_absolute
        self.until_ns = -NEVER if self._heading_restored else None

    def first_fused(self, measurement: Measurement) -> None:
        self._compass_untested |= measurement is self._system.compass

    def tried(
        self, belief: Belief, evidence: Evidence, inputs: Inputs, seeing: Observability
    ) -> Belief:
        """Without its restored pose, if this reading contradicts that."""
        assert self.until_ns is not None
        t_ns, measurement = evidence.sample.t_ns, evidence.measurement
        fit = belief.updated(self._system, evidence, inputs, seeing).fit
        if fit.healthy_nis > 2 * measurement.limits.soft:
            self.posed(is_restored=False)
            return startup.forget_pose(self._system, belief)
        if measurement.locates:
            end_ns = min(self.until_ns, t_ns + PROBATION_NS)
            self.until_ns = end_ns if t_ns < end_ns else None
        return belief

    def awaits_motion(self, belief: Belief) -> bool:
        untested = self._compass_untested or self._heading_restored
        return belief.placed and (untested or not belief.oriented)

    def setting_off(self, belief: Belief, inputs: Inputs, seeing: Observability) -> Belief:
        """Split the heading only once it matters, so a parked robot costs one hypothesis."""
        system, h = self._system, belief.bank[0]
        controls = (system.calibrate(x, inputs)[0] for x in (h.x, h.x + h.modes.offsets[0]))
        if not any(map(system.model.needs_heading, controls)):
            return belief
        if not belief.oriented:
            return startup.split_heading(system, belief)
        if self._heading_restored:
            if not seeing.shows_heading(h):
                return belief
            self._heading_restored = False
            return startup.doubt_heading(system, belief, self._modes)
        self._compass_untested = False
        return startup.doubt_compass(system, belief)

    def deferred(self, belief: Belief) -> Belief:
        """The test of the compass is put off, if no motion has judged it yet."""
        waiting = startup.undoubt_compass(self._system, belief)
        self._compass_untested |= waiting is not None
        return waiting or belief
