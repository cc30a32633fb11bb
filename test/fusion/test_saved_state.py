"""The state file, and how far a restored pose is believed."""

import json
import math

import numpy as np
import pytest
from support.worlds import DATUM, S, error_m, estimator, readings, run, swept, weave

from kf_ros import saved_state
from kf_ros.errors import InputError
from kf_ros.fusion.output.odometry import Pose
from kf_ros.health.readiness import Readiness


def saved(x_m=0.0, yaw_rad=2.0):
    pose = (x_m, 0.0, yaw_rad, *np.diag(np.square(saved_state.NUDGE)).flat, 0.0, 0.01)
    return saved_state.Saved(DATUM, {"wheels.speed_scale": ([0.0], [0.01])}, Pose(1, 2), pose)


def test_a_file_reads_back_as_written(tmp_path):
    config = estimator().config
    saved_state.write(tmp_path / "new" / "state.json", saved(), config)
    assert saved_state.read(tmp_path / "new" / "state.json", config) == saved()


@pytest.mark.parametrize(
    "change, words",
    [
        ({"version": 2}, "newer"),
        ({"robot": {"model": "planar", "sensors": {}}}, "set of sensors"),
        ({"odom": {"x_m": math.nan}}, "damaged"),
        ({"pose": {"covariance": [1]}}, "damaged"),
        ({"format": "other"}, "no state file"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, change, words):
    path, config = tmp_path / "state.json", estimator().config
    saved_state.write(path, saved(), config)
    path.write_text(json.dumps({**json.loads(path.read_text()), **change}))
    with pytest.raises(InputError, match=words):
        saved_state.read(path, config)


@pytest.mark.parametrize(
    "x_m, yaw_rad", [(0, 2), (60, 2), *swept([], [(4, 2), (0, -1), (0, 3), (0, 2.3)])]
)
def test_a_robot_moved_or_turned_while_off_finds_itself_as_soon_as_with_no_file(x_m, yaw_rad):
    errors_m = []
    for seed in range(6):
        drive, fresh, restored = weave(10, seed), estimator(), estimator()
        stream = readings(drive)
        restored.restart(saved(x_m, yaw_rad))
        errors_m.append([error_m(run(each, stream), drive) for each in (restored, fresh)])
    with_file, without = np.linalg.norm(errors_m, axis=0)
    assert with_file < 1.25 * without


def test_a_configured_datum_wins_and_the_saved_pose_moves_into_it():
    east = DATUM._replace(longitude_deg=DATUM.to_geodetic(100.0, 0.0)[1])
    filter_ = estimator()
    filter_.restart(saved()._replace(datum=east))
    estimate = run(filter_, readings(weave(0.3), "imu wheels"))
    assert filter_.datum == DATUM and estimate.position_m[:2] == pytest.approx((100, 0), abs=0.05)


def test_a_long_outage_makes_it_lost_once_and_fixes_bring_it_back():
    filter_, ready, answers = estimator(localized_position_sigma=1.5), Readiness(), [False]
    for reading in readings(weave(100)):
        if reading.sensor != "gps" or not 20 * S < reading.t_ns < 85 * S:
            filter_.add(reading)
        if reading.sensor == "wheels":
            ready.look(filter_.filter, filter_.estimate(reading.t_ns), reading.t_ns, True)
            if ready.localized != answers[-1]:
                answers.append(ready.localized)
                assert ready.localized or "localized_position_sigma" in ready.lost
    assert answers == [False, True, False, True]
