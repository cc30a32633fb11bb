"""The Estimator: readings in, estimates out. It knows no ROS, no files and no clock."""

import math
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.config import Config
from kf_ros.core import smoothing
from kf_ros.core.arrays import Array, as_covariance, as_vector, identity
from kf_ros.core.bank import Hypothesis
from kf_ros.core.gaussian import Gaussian
from kf_ros.core.geodesy import Datum
from kf_ros.core.modes import Modes
from kf_ros.core.rigid import Rigid
from kf_ros.errors import InputError, nearest
from kf_ros.fusion import prediction
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.body.body import Body
from kf_ros.fusion.filter import MARK, SET_POSE, Filter
from kf_ros.fusion.output.estimate import LARGEST, Estimate, describe
from kf_ros.fusion.output.odometry import Pose
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.system import System
from kf_ros.fusion.timeline import Timeline
from kf_ros.health.monitor import IDLE_LOOK_NS, Monitor
from kf_ros.models.build import make_model
from kf_ros.models.range import Range
from kf_ros.mounts import StaticTree
from kf_ros.notices import Notices
from kf_ros.readings import Reading
from kf_ros.saved_state import Saved
from kf_ros.sensors import catalogue
from kf_ros.sensors.base import Site
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

_WHY_NOT = {
    "late": "a reading came later than history_length; raise it, or set {prefix}time_offset",
    "duplicate": "a reading came twice; check for a second publisher",
    "overflow": "too many readings wait to be used; check that time advances",
}


class Estimator:
    """Public: `add`, `estimate`, `state`, `set_pose`, `reset`, `warnings` and `datum`."""

    def __init__(
        self,
        config: Config | Mapping[str, Any],
        *,
        _odometry: bool = False,
        _smoothing: bool = False,
        _listener: Callable[[Outcome], None] | None = None,
        _withheld: Callable[[Measurement, int], bool] | None = None,
    ) -> None:
        self.config = config if isinstance(config, Config) else Config(config)
        self.notices = Notices()
        self.system = System(self.config, make_model(self.config))
        self.site = Site(self.notices)
        self.sensors = catalogue.attach(self.system, self.site)
        self._body = Body(self.system)
        self.system.prior()  # checks the `initial` parameters now, not at the first reading
        self._smoothing, self._listener, self._withheld = _smoothing, _listener, _withheld
        self.odom: Pose | None = Pose() if _odometry else None
        self.restarts = 0
        self.reset()

    @property
    def datum(self) -> Datum | None:
        """The origin of the map frame; None until the first good fix, unless configured."""
        return self.site.datum

    @property
    def filter(self) -> Filter:
        return self._timeline.filter

    @property
    def is_absolute(self) -> bool:
        """Whether the estimate is in the map frame, rather than dead reckoning from zero."""
        return self.system.is_absolute or self.filter.posed

    @property
    def beacons_m(self) -> Array:
        """The place of every beacon in the map, a row each."""
        models = (each.model for each in self.system.measurements.values())
        return np.vstack(
            [np.zeros((0, 3)), *(m.beacons_map_m for m in models if isinstance(m, Range))]
        )

    def reset(self) -> None:
        """Forget every reading, and a datum that came from one."""
        given = [self.config[f"datum.{key}"] for key in ("latitude", "longitude", "altitude")]
        self.site.datum = None if given[0] is None else Datum(given[0], given[1], given[2] or 0.0)
        self.restart()

    def restart(self, saved: Saved | None = None) -> None:
        """Forget the estimate, but keep the datum and go on in the same `odom` frame."""
        fresh = Filter(self.system, self._body)
        fresh.odom, fresh.keeps_trail, fresh.listener = self.odom, self._smoothing, self._heard
        fresh.withheld = self._withheld
        self._saved, self.system.saved = saved, saved.calibration if saved else {}
        if saved is not None:
            fresh.early_pose = saved.pose_in(self.site, self.system.is_absolute)
        self.restarts += 1
        self.monitor = Monitor(self.system, self.notices)
        self._extrapolation: prediction.Extrapolation | None = None
        self._timeline = Timeline(fresh, round(self.config["history_length"] * 1e9))
        for sensor in self.sensors.values():
            sensor.forget()

    def rewind_clock(self) -> None:
        """Before the first estimate: take readings of any time again."""
        self.restart(self._saved)

    def set_mounts(self, mounts: dict[str, Rigid]) -> None:
        """Take each frame's pose in base_link. What was learned with a wrong one is forgotten."""
        self.site.mounts = mounts
        for sensor in self.sensors.values():
            sensor.note_mount()
            if sensor.frame is not None and sensor.has_moved():
                sensor.say("mount", "TF has moved it, so the estimate starts over", once=True)
                self.restart(self._saved if self.filter.probation.until_ns is not None else None)

    def set_tree(self, tree: StaticTree) -> None:
        self.site.in_map = tree.mounts(self.config["map_frame"])
        self.set_mounts(tree.mounts(self.config["base_link_frame"]))

    def tell_of_missing_frames(self, tree: StaticTree) -> None:
        base = self.config["base_link_frame"]
        for sensor in self.sensors.values():
            if sensor.lacks_mount(frame := (sensor.frame or "").lstrip("/")):
                near = get_close_matches(frame, tree.frames - {frame}, n=3, cutoff=0.0)
                why = "moves on" if frame in tree.moving else "is not joined in TF to"
                text = f"its frame '{frame[:40]}' {why} '{base}', so it is taken to be there"
                text += f" (TF has {', '.join(near)})" * bool(near)
                text += (
                    f"; publish it on /tf_static, or set {sensor.key('mount_xyz')} and mount_rpy"
                )
                sensor.say("frame", text, once=True)

    def to_geodetic(self, x_m: Any, y_m: Any, z_m: Any, datum: Datum | None = None) -> Any:
        """Latitude, longitude and altitude. A flat model lives at the datum's altitude."""
        datum = datum or self.datum
        assert datum is not None
        return datum.to_geodetic(
            x_m, y_m, z_m if len(self.system.model.position_indices) > 2 else None
        )

    def add(self, reading: Reading) -> None:
        """Take a reading, in any order within `history_length`. A bad one is dropped."""
        sensor = self.sensors.get(reading.sensor)
        if sensor is None:
            near = nearest(reading.sensor, self.sensors)
            raise InputError(f"no sensor is called '{reading.sensor}'; did you mean '{near}'?")
        if self._timeline.is_crowded():
            self._make_room(reading.t_ns)
        problem, self.notices.now_ns = "", reading.t_ns
        for sample in sensor.take(reading):
            problem = self._timeline.add(sample) or problem
        if problem:
            sensor.drop(problem, _WHY_NOT[problem].format(prefix=sensor.settings.prefix))

    def _make_room(self, t_ns: int) -> None:
        if t_ns - self._timeline.history_ns > self._timeline.done_ns:  # nobody has been asking
            self._run(max(t_ns - self._timeline.history_ns, self._timeline.horizon_ns))
        if self._timeline.is_crowded() and self._timeline.shorten():
            text = "the history is full, so less of it is kept; lower history_length"
            self.notices.post("filter", "history", text, once=True)

    def set_pose(self, t_ns: int, pose: ArrayLike, covariance: ArrayLike) -> None:
        """Say that the robot was at (x, y, yaw) in the map, with this 3 × 3 covariance."""
        values = [*as_vector("pose", pose, 3), *as_covariance("covariance", covariance, 3).flat]
        if self._timeline.add(Sample(t_ns, SET_POSE, 0, tuple(values))) == "late":
            raise ValueError("t_ns is further back than history_length")

    def warnings(self) -> list[str]:
        """What has been wrong with the readings since the last call."""
        return [str(notice) for notice in self.notices.take().values()]

    def estimate(self, t_ns: int) -> Estimate | None:
        """The estimate from all readings stamped up to `t_ns`. None until the filter starts."""
        with np.errstate(all="ignore"):
            current = self._run(t_ns)
            if current is None:
                return None
            try:
                estimate = self._predicted(current, t_ns)
                if math.hypot(*estimate.position_m, *estimate.rate_radps) < LARGEST:
                    return estimate
                self._break_down("the numbers overflowed")
            except Exception as error:  # users' models run in here
                self._break_down(error)
        return None

    def state(self, t_ns: int) -> dict[str, Gaussian]:
        """Each block of the likeliest hypothesis by name, calibration included."""
        current = self._run(t_ns)
        if current is None:
            return {}
        current = current.ahead(t_ns)
        assert current.belief is not None
        h = current.belief.bank[0]
        return {name: Gaussian(*each) for name, each in self.system.blocks(h.x, h.P).items()}

    def _run(self, t_ns: int) -> Filter | None:
        if t_ns < self._timeline.horizon_ns:
            raise ValueError("t_ns is further back than history_length")
        try:
            current = self._timeline.run(t_ns)
        except Exception as error:  # users' models run in here
            self._break_down(error)
            return None
        return current if current.belief is not None else None

    def _heard(self, outcome: Outcome) -> None:
        self.monitor.hear(self.filter, outcome)
        if self._listener is not None:
            self._listener(outcome)

    def _break_down(self, cause: object) -> None:
        text = f"restarting, as the filter broke down ({cause}); check units and noise parameters"
        self.notices.post("filter", "breakdown", text)
        self.restart()

    def _predicted(self, current: Filter, t_ns: int) -> Estimate:
        belief = current.belief
        assert belief is not None
        if prediction.is_within_reach(current, belief, t_ns):
            last = self._extrapolation
            if (
                last is None
                or last.belief is not belief
                or last.chosen is not current.controls.chosen
            ):
                last = self._extrapolation = prediction.Extrapolation(current, belief)
            estimate, self.odom = last.at(current, t_ns)
        else:
            estimate, self.odom = prediction.predicted(current, t_ns)
        if fallback := current.fallback(t_ns):
            estimate = fallback.applied(estimate)
        self.monitor.look(current, t_ns, IDLE_LOOK_NS)
        return estimate

    def mark(self, t_ns: int) -> None:
        """Ask for a smoothed estimate at this time."""
        self._timeline.add(Sample(t_ns, MARK, 0, ()))

    def smoothed(self) -> list[Estimate]:
        """The estimate at each mark, from all readings, along the hypothesis that won."""
        current, model = self.filter, self.system.model
        if current.belief is None:
            return []
        h = current.belief.bank[0]
        trail = smoothing.extend(h.trail, h.x, h.P, identity(len(h.x)), h.x, h.P, current.mark)
        estimates = []
        for mark, x, P in smoothing.smooth(trail, h.x, h.P, model.retract, model.difference):
            belief = Belief([Hypothesis(x, Modes.single(P))], mark.placed, True)
            estimate, *_ = describe(self.system, mark.t_ns, belief, mark.inputs, mark.reserves)
            estimates.append(mark.fallback.applied(estimate) if mark.fallback else estimate)
        return estimates[::-1]
