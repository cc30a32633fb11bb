import math
import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import Twist, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Float64, String
from support.live import BEST_EFFORT, t_ns, xy
from support.worlds import ROOT, S, assert_valid, estimator, parameters, readings, run, swept, weave

from kf_ros import Reading
from kf_ros.ros.outputs import stamp

WHEELS = Reading.twist(0, "wheels", 1.0, 0.0, 0.0)


@pytest.mark.parametrize("kind", [Twist, TwistStamped, TwistWithCovarianceStamped, Odometry])
@pytest.mark.parametrize("qos", swept([BEST_EFFORT], [10, BEST_EFFORT]))
def test_any_twist_type_and_qos_is_received(live, kind, qos):
    node = live.start("ekf_node", parameters(sensors="wheels"))
    filtered, publisher = live.listen(), live.publisher(kind, "wheels", qos)
    message = inner = kind()
    while hasattr(inner, "twist"):
        inner = inner.twist
    inner.linear.x = 2.0
    live.until(lambda: filtered and xy(filtered[-1])[0] > 1, lambda: publisher.publish(message))
    assert filtered[-1].twist.twist.linear.x == 2.0
    assert ("stamps are zero" in node.output) == (kind is not Twist)


def test_silent_and_mistyped_topics_are_explained(live):
    node = live.start("ekf_node", parameters(sensors="imu wheels gps"))
    for kind, topic in ((Imu, "imu/data"), (String, "wheels"), (NavSatFix, "gps")):
        live.node.create_publisher(kind, topic, 1)
    for words in (
        "nobody publishes /imu; set sensors.imu.topic, perhaps to /imu/data",
        "/wheels carries std_msgs/msg/String",
        "/gps has a publisher",
        "waiting for a first reading",
    ):
        live.until(lambda words=words: words in node.output)


def test_numbers_in_any_spelling(live):
    text = """/**:
  ros__parameters:
    frequency: 30
    sensors:
      wheels: {type: twist, speed_noise: 1e-9, mount_xyz: [0, 0.5, 1]}
      uwb: {type: range, beacons: {7: [0, 0, 1]}}
"""
    live.start("ekf_node", text)
    filtered = live.listen()
    live.connect("wheels")
    live.until(lambda: len(filtered) > 45, lambda: live.send(WHEELS, time.time_ns()))
    assert np.median(np.diff(list(map(t_ns, filtered)))) == pytest.approx(S / 30, rel=0.2)


@pytest.mark.parametrize(
    "given, words",
    [
        (parameters(frequncy=30), "'frequncy'; did you mean 'frequency'"),
        (parameters(gps={"noise": -1}), "'sensors.gps.noise' must be zero or more"),
        (parameters("point"), "'sensors.imu.type': model 'point' cannot use"),
        (parameters(gps={"topic": "a b"}), "'sensors.gps.topic'"),
        (
            "other_node:\n  ros__parameters: {model: planar}\n",
            "no parameters reached node '/ekf_node'",
        ),
        ("/**:\n  ros__parameters: {model: [\n", "line 3"),
    ],
)
def test_bad_parameters_end_the_node_with_one_line(live, given, words):
    node = live.start("ekf_node", given)
    assert node.child.wait(30) == 2
    (line,) = [line for line in node.output.splitlines() if "TF is off" not in line]
    assert words in line


def test_two_robots_in_namespaces_with_remapping(live):
    for name in ("left", "right"):
        given = parameters(
            sensors="wheels", wheels={"topic": "odom"}, base_link_frame=f"/{name}/base"
        )
        live.start(
            "ekf_node", given, "-r", f"__ns:=/{name}", "-r", "odom:=wheels", "-r", "__node:=renamed"
        )
    heard = [live.listen(topic=f"/{name}/odometry/filtered") for name in ("left", "right")]
    for name in ("left", "right"):
        live.connect("wheels", prefix=f"/{name}/")

    def robots():
        live.send(WHEELS._replace(frame="/left/base"), time.time_ns(), "/left/")
        live.send(Reading.twist(0, "wheels", -1.0), time.time_ns(), "/right/")

    live.until(lambda: all(len(each) > 20 for each in heard), robots)
    assert xy(heard[0][-1])[0] > 0.1 > -0.1 > xy(heard[1][-1])[0]
    assert heard[1][-1].child_frame_id == "right/base"


@pytest.mark.parametrize(
    "number, sim_time",
    [(signal.SIGINT, False), (signal.SIGTERM, True)]
    + swept([], [(signal.SIGINT, True), (signal.SIGTERM, False)]),
)
def test_a_signal_under_load_ends_it_quietly(live, number, sim_time):
    node = live.start(
        "ekf_node", (ROOT / "config" / "car.yaml").read_text(), "-p", f"use_sim_time:={sim_time}"
    )
    filtered = live.listen()
    player = live.start(
        "fake_sensors", {"scenario": "car", "use_sim_time": sim_time, "duration": 60}
    )
    live.until(lambda: len(filtered) > 60)
    before = node.output
    assert (node.end(number), player.end(number)) == (0, 0)
    assert all("INFO" in line for line in node.output[len(before) :].splitlines())


def test_it_survives_garbage(live):
    node = live.start(
        "ekf_node", parameters("inertial", "imu wheels gps uwb pose", uwb={"position": [1, 2, 3]})
    )
    filtered, rng = live.listen(), np.random.default_rng(0)
    live.connect("imu wheels gps uwb pose")
    good = [
        *readings(weave(1))[-3:],
        Reading.range(0, "uwb", 3.0),
        Reading.pose(0, "pose", (1, 2, 0), 0.5, sigma_m=1),
    ]

    def noise():
        for reading in good:
            live.send(reading, time.time_ns())
            values = tuple(float(rng.choice([math.nan, 0, -1, 1e30, 3])) for _ in reading.values)
            values = (*values[:3], 0, None, None) if reading.sensor == "gps" else values
            covariance = tuple(
                rng.choice([math.nan, 0, -1, 1e30], len(reading.covariance)).tolist()
            )
            live.send(reading._replace(values=values, covariance=covariance), time.time_ns())

    live.until(lambda: filtered, noise)
    for _ in range(100):  # paced by the output, so that a slow machine is not flooded
        noise()
        heard = len(filtered)
        live.until(lambda heard=heard: len(filtered) > heard)
    for each in filtered:
        assert np.isfinite(xy(each)).all()
        assert_valid(each.pose.covariance.reshape(6, 6))
        assert_valid(each.twist.covariance.reshape(6, 6))
    assert node.end() == 0


def test_a_users_sensor_is_subscribed(live):
    (live.folder / "mine.py").write_text(
        "import kf_ros\nclass Tape(kf_ros.Sensor):\n    H = [[1, 0, 0, 0]]\n"
    )
    given = {
        "model": "constant_velocity",
        "initial": {"position": {"sigma": 100}},
        "sensors": {"tape": {"type": "mine:Tape"}},
    }
    live.start("ekf_node", given, before=f"import sys; sys.path.append({str(live.folder)!r}); ")
    filtered, tape = live.listen(), live.publisher(Float64, "tape")
    live.until(lambda: len(filtered) > 10, lambda: tape.publish(Float64(data=12.0)))
    assert xy(filtered[-1])[0] == pytest.approx(12, abs=0.1)


def test_a_looped_bag_gives_the_same_pass_again_and_a_pause_repeats_no_stamp(live):
    node = live.start("ekf_node", parameters(use_sim_time=True))
    filtered, stream, passes = live.listen(), readings(weave(8)), []
    live.connect("imu wheels gps", clock=True)
    for _ in range(2):
        live.publishers["clock"].publish(Clock(clock=stamp(100 * S)))
        live.spin(0.5)
        filtered.clear()
        live.play(stream, 100 * S, 4)
        assert (np.diff(list(map(t_ns, filtered))) > 0).all()
        passes.append(filtered[-1])
    expected = run(estimator(), stream, 8.05)
    assert passes[0] == passes[1] and "starting over" in node.output
    np.testing.assert_allclose(xy(passes[1]), expected.position_m[:2], atol=1e-6)
    live.until(lambda: "/clock stands still" in node.output)


def test_a_bag_without_sim_time_works_and_says_so(live):
    node = live.start("ekf_node", parameters())
    filtered, drive = live.listen(), weave(8)
    live.connect("imu wheels gps")
    live.play(readings(drive), 100 * S, 2)
    near_end = min(filtered, key=lambda each: abs(t_ns(each) - 108 * S))
    assert math.dist(xy(near_end), drive.position[-1, :2]) < 1.5
    live.until(lambda: "use_sim_time" in node.output)


def test_a_paused_process_catches_up_or_tells_what_was_lost(live):
    node = live.start("ekf_node", parameters(sensors="wheels"))
    filtered = live.listen()
    live.connect("wheels", BEST_EFFORT)
    began = time.time_ns()
    for k in range(4000):
        time.sleep(max(0, (began + k * 10**6 - time.time_ns()) / S))
        live.send(WHEELS, began + k * 10**6)
        if k in (500, 2500):
            node.child.send_signal(signal.SIGSTOP if k == 500 else signal.SIGCONT)
    live.until(lambda: filtered and t_ns(filtered[-1]) > began + 5 * S)
    last = min(filtered, key=lambda each: abs(t_ns(each) - began - 3.9 * S))
    assert (
        xy(last)[0] == pytest.approx((t_ns(last) - began) / S, abs=0.1)
        or "readings lost" in node.output
    )
