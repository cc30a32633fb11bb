"""A drone, and the sensors that it may carry."""

import numpy as np

from kf_ros import Estimator, Reading
from kf_ros.sim.drive import merged
from kf_ros.sim.drone import Flight
from kf_ros.sim.trial import run_trial
from support.troubles import rms
from support.worlds import AT_DATUM, S

CORNERS = {"a": (-5, -5), "b": (14, -5), "c": (14, 12), "d": (-5, 12), "e": (4, -6), "f": (4, 13)}
HALL = {name: [*xy, z] for (name, xy), z in zip(CORNERS.items(), (0.2, 6, 0.3, 6, 3, 0.5))}
CEILING = {name: [*xy, 7.0] for name, xy in CORNERS.items()}


class World:
    """A drone that bobs by 4 m, and the readings of each sensor that it may carry."""

    def __init__(self, seed, start_m=0.3, climb_mps=0.0, beacons=HALL, duration_s=35):
        def path(t):
            up = start_m + 4 * np.sin(t / 7) ** 2 + climb_mps * t * np.tanh(t / 8)
            return [8 * np.sin(t / 4) ** 2, 6 * np.sin(t / 5) ** 2, up]

        rng = np.random.default_rng(seed)
        self.body = body = Flight(rng, duration_s, path, lambda t: seed + np.sin(t / 4) ** 3)
        heights_m = rng.normal(body.position[::10, 2], 0.05).tolist()
        self.sensors = {
            "imu": {"type": "imu"},
            "alt": {"type": "pose", "axes": ["z"]},
            "uwb": {"type": "range", "beacons": beacons},
            **{name: {"type": "gnss"} for name in ("gps", "rtk", "rtk2")},
        }
        streams = {
            "imu": body.imu("imu", 50, (0.1, 0.005)),
            "alt": (
                Reading.pose(k * S // 10, "alt", (0, 0, z), sigma_m=0.05)
                for k, z in enumerate(heights_m)
            ),
            "uwb": body.ranges("uwb", 25, 0.1, beacons),
            "gps": body.gnss("gps", 5, 1.0),
            "rtk": body.gnss("rtk", 5, 0.02),
            "rtk2": body.gnss("rtk2", 5, 0.02),
        }
        self.streams = {name: list(each) for name, each in streams.items()}

    def estimator(self, names, **more):
        model = {"model": "constant_velocity", "two_d_mode": False}
        if "imu" in names:
            model = {"model": "inertial", "ground_vehicle": False}
        sensors = {name: self.sensors[name] for name in names.split()}
        return Estimator({**model, "datum": AT_DATUM, "sensors": sensors}, **more)

    def readings(self, names):
        return merged(self.streams[name] for name in names.split())

    def errors_m(self, names, spoil=iter, start_s=12):
        """Level and in height. The filter is kept as `last`."""
        self.last = self.estimator(names)
        trial = run_trial(self.last, merged([spoil(self.readings(names)), self.body.truth()]), 0.2)
        late = trial.t_s > start_s
        return rms(trial.horizontal_m[late]), rms(trial.error_m[late, 2])
