"""Wheels that go wrong for good, beside a receiver whose smooth error could hide that."""

import cmath

import numpy as np
import pytest
from support.troubles import between, changed, errors, rms, setting, wandering_fixes, yard
from support.worlds import S, estimator, run, shifted, swept

from kf_ros.fusion.hypotheses.creep import Creep


def crept(changes_m, yaw_rad):
    creep = Creep()
    for drift_m in np.cumsum(changes_m):
        creep = creep.after(drift_m, 2.0, yaw_rad, 1.0)
    return creep


@pytest.mark.parametrize("yaw_rad", [0.0, 2.0])
def test_only_a_steady_drift_along_the_heading_counts(yaw_rad):
    ahead_m = cmath.rect(1.0, yaw_rad)
    assert crept([ahead_m] * 30, yaw_rad).ahead == pytest.approx(30 * (1 / 2 - 0.1))
    assert crept([-ahead_m] * 30, yaw_rad).outruns
    assert not crept([1j * ahead_m] * 100, yaw_rad).outruns
    assert not crept([10 * ahead_m, 0] * 20, yaw_rad).outruns


def test_a_drift_that_goes_back_to_zero_does_not_count():
    assert not crept([60, 0, *[-1] * 60], 0.0).outruns


def test_a_drift_that_swings_round_without_growing_does_not_count():
    on_a_circle_m = 40 * np.exp(1j * np.linspace(1.0, 2.2, 30))  # 45 m back along the heading
    assert not crept([on_a_circle_m[0], *np.diff(on_a_circle_m)], 0.0).outruns


def test_fixes_that_creep_off_and_step_back_do_not_add_up():
    creep = crept([*[1] * 10, -10] * 20 + [0, 1, 1, 1, 1], 0.0)
    assert abs(creep.summed) > 50 and creep.since(0j) == pytest.approx(4 / 2)


def test_wheels_that_change_sign_at_a_stop_are_seldom_long_taken_for_a_drift_of_the_fixes():
    errors_m = []
    for seed in range(swept(1, 48)):
        drive, filter_ = yard(150, seed, held=(55, 62)), estimator("planar", "wheels gps")
        stream = wandering_fixes(drive, "wheels gps")
        stream = changed(stream, "wheels", setting(0, lambda speed: -speed), between(58))
        errors_m.append(rms(errors(filter_, stream, drive, 60)))
    assert np.mean(errors_m) < 7.0
    assert np.mean(np.array(errors_m) > 10.0) < 0.2  # it shows at 15 m


@pytest.mark.parametrize("seed", range(swept(1, 8)))
def test_fixes_that_creep_far_to_one_side_leave_the_wheels_in_charge(seed):
    drive, filter_ = yard(100, seed), estimator()
    away = np.array([-np.sin(drive.yaw[6000]), np.cos(drive.yaw[6000])])
    stream = [
        shifted(r, *away * np.interp(r.t_ns / S, [50, 70, 90], [0, 25, 0]))
        if r.sensor == "gps"
        else r
        for r in wandering_fixes(drive)
    ]
    run(filter_, stream)
    assert ("wheels", "outrun") not in filter_.notices.latest
