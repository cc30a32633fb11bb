"""What the controls and the kind of body tell by themselves, with no sensor of position."""

from collections.abc import Sequence

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.body import blank
from kf_ros.fusion.body.constraints import WINDOW_NS, CrossChecks, Window
from kf_ros.fusion.body.rest import Rest
from kf_ros.fusion.body.vehicle import Ride, Vehicle
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.hypotheses import startup
from kf_ros.fusion.hypotheses.creep import Creep
from kf_ros.fusion.hypotheses.probation import Probation
from kf_ros.fusion.system import System
from kf_ros.models.inertial import FREE_STEP_S
from kf_ros.models.observability import Observability
from kf_ros.sensors.control import Sample


class Body:
    """It declares its constraints to the system, and is then copied with the filter."""

    def __init__(self, system: System) -> None:
        self._system, self.checks = system, CrossChecks(system)
        self.vehicle = Vehicle(system) if system.rides else None
        self._rest = Rest(system) if system.rests_on_imu else None
        self.ride = Ride()
        self.seeing = self.vehicle.seeing(self.ride) if self.vehicle else Observability()
        self.step_ns = round(system.model.longest_step_s * 1e9)
        self._window: Window | None = None
        self._standstill = blank.Standstill()

    @property
    def slides(self) -> bool:
        """Whether one that was taken for a vehicle has shown itself to be none."""
        return self._system.rides and (self.vehicle is None or self.ride.slides)

    def constraints(
        self, controls: Controls, bank: Sequence[Hypothesis], is_well: bool
    ) -> list[Sample]:
        """Those of the step that has just been taken."""
        start, vehicle = self._window, self.vehicle
        if not (vehicle or self._rest or self.checks.agreements):
            return []
        samples = vehicle.at_each_step(self.ride, controls) if vehicle else []
        if start is None or controls.t_ns - start.t_ns >= WINDOW_NS:
            self._window = Window.at(controls, start)
            samples += self._over(start, controls, bank, is_well) if start else ()
        return samples

    def _over(
        self, start: Window, controls: Controls, bank: Sequence[Hypothesis], is_well: bool
    ) -> list[Sample]:
        system, h = self._system, bank[0]
        samples = list(self.checks.samples(start, controls, h))
        if (since_ns := controls.still_since_ns) is not None and system.position_sensors:
            self._standstill = self._standstill.continued(since_ns).after_window(controls, start)
            if self._standstill.is_felt(controls.t_ns):
                controls.note_unseen_motion(since_ns)
        if self.vehicle:
            view = system.view(h.x, h.P, controls.now())
            ride = self.vehicle.watch_for_slide(self.ride, h, view, is_well)
            self.ride, more = self.vehicle.over(start, ride, controls, bank, view)
            self.seeing = self.vehicle.seeing(self.ride)
            samples += more
        elif self._rest:
            samples += self._rest.samples(start, controls, h)
        return samples

    def hear_position(
        self, controls: Controls, h: Hypothesis, part: int, creep: Creep, sigma_m: float
    ) -> None:
        if (since_ns := controls.still_since_ns) is None:
            return
        system, t_ns, stand = self._system, controls.t_ns, self._standstill.continued(since_ns)
        if controls.blank:
            self._standstill, has_moved = stand.set_aside(), blank.is_moving(system, h)
        else:
            speed_mps = system.motion(h.x, controls.now())[2][0]
            self._standstill = stand = stand.after_position(part, creep, t_ns, speed_mps)
            has_moved = stand.is_seen(part, creep, t_ns, sigma_m)
        if has_moved:
            controls.note_unseen_motion(since_ns)

    def reviewed(self, belief: Belief, t_ns: int, probation: Probation, keep_trail: bool) -> Belief:
        """After a window: a stop puts off the search for a heading, and rocking frees the body."""
        if self._window is None or self._window.t_ns != t_ns:
            return belief
        system, ride = self._system, self.ride
        # Until the motion is plain, the weights of a compass's zeros only follow the noise.
        shown = map(self.seeing.shows_heading, belief.bank)
        if system.compass and (ride.stopped or not any(shown)):
            belief = probation.deferred(belief)
        if ride.is_parked:
            belief = startup.unsplit_heading(system, belief)
        if not ride.rocking.is_free:
            return belief
        self.vehicle, self.seeing, self.ride = None, Observability(), Ride()
        self.step_ns = round(FREE_STEP_S * 1e9)
        if ride.has_driven or ride.parked is None:
            belief = startup.forget_ride(system, belief, ride.parked, keep_trail)
        return startup.without_mount(system, belief, keep_trail)
