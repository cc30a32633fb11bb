"""A gyro that is wrong must not pass for a late receiver, nor hide one."""

import numpy as np
import pytest
from support.troubles import changed, circuit, late, rtk, setting
from support.worlds import estimator, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial


def zeroing_itself(tau_s, rate_hz=50):
    """Its driver takes the recent mean for the bias, and so eats the slow turns."""
    mean = np.zeros(3)

    def change(values):
        mean[:] += (values[3:6] - mean) / (tau_s * rate_hz)
        values[3:6] = (values[3:6] - mean).tolist()

    return change


def after(start_s, stream, drive):
    trial = run_trial(estimator("inertial", "imu gps"), merged([stream, drive.truth()]), 0.2)
    scored = trial.t_s > start_s
    return np.sqrt(np.mean(trial.horizontal_m[scored] ** 2)), np.mean(trial.nees()[scored] < 5.991)


@pytest.mark.parametrize("seed", range(swept(1, 6)))
def test_a_gyro_that_zeroes_itself_does_not_move_the_track_off_the_fixes(seed):
    drive = circuit(seed, 70)
    error_m, inside = after(30, changed(rtk(drive, "imu gps"), "imu", zeroing_itself(20)), drive)
    assert error_m < 0.06 and inside > 0.8  # the fixes alone have 0.028 m


@pytest.mark.parametrize("seed", range(swept(1, 4)))
def test_a_lateness_that_was_proved_outlasts_a_fault_of_the_gyro(seed):
    drive = circuit(seed, 60)
    stream = changed(rtk(drive, "imu gps"), "imu", setting(5, lambda w: 1.3 * w), lambda t: t > 40)
    assert after(45, late(stream, {"gps"}, 0.1), drive)[0] < 0.35  # at their stamps, 0.7 m
