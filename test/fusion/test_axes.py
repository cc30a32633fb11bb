import math

import pytest
from support.worlds import S, assert_same, estimator, readings, run, weave

from kf_ros import InputError, Reading


def test_rubbish_on_an_axis_that_is_off_changes_nothing():
    stream = readings(weave(8))
    spoilt = [
        each._replace(values=(*each.values[:5], math.nan)) if each.sensor == "wheels" else each
        for each in stream
    ]
    assert_same(*(run(estimator(wheels={"axes": ["vx"]}), each) for each in (stream, spoilt)))


def test_a_depth_sensor_gives_only_the_height():
    filter_ = estimator("inertial", "imu pose", pose={"axes": ["z"]}, ground_vehicle=False)
    for k in range(200):
        filter_.add(Reading.imu(k * S // 50, "imu", (0, 0, 9.80665 + k % 2 * 1e-4), (0, 0, 0)))
        filter_.add(Reading(k * S // 50, "pose", (500.0, math.nan, -7.0, 0.0, 0.0, 0.0, 0.0)))
    assert filter_.estimate(4 * S).position_m == pytest.approx((0, 0, -7), abs=0.2)
    assert not filter_.is_absolute


@pytest.mark.parametrize("axes, words", [(["vq"], "did you mean"), ([], "must list some")])
def test_wrong_axes_are_explained(axes, words):
    with pytest.raises(InputError, match=words):
        estimator(wheels={"axes": axes})
