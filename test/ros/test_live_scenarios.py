"""fake_sensors and ekf_node as plain processes, as the launch files start them."""

import sys
import time

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import Twist
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible
from rosgraph_msgs.msg import Clock
from support.live import Process, t_ns, xy
from support.worlds import ROOT, SHARED, needs_shared, only_swept, swept

from kf_ros import Estimator
from kf_ros.offline.logs.csv_log import CsvLog
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.setup.proposal import propose
from kf_ros.ros.outputs import stamp
from kf_ros.ros.polling import interface
from kf_ros.ros.wire import MESSAGE_CLASSES, to_message
from kf_ros.sim.catalogue import make_scenario

DISPLAYS = {
    "Odometry": "nav_msgs/msg/Odometry",
    "Path": "nav_msgs/msg/Path",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
}


def start(live, name, speed, **options):
    live.start(
        "ekf_node", make_scenario(name, **options).config().as_yaml(), "-p", "use_sim_time:=true"
    )
    estimates = live.listen()
    player = live.start(
        "fake_sensors", {"scenario": name, "speed": speed, "wait_for_truth": True, **options}
    )
    return estimates, live.listen(topic="ground_truth"), player


@pytest.mark.parametrize(
    "name, options, limit_m",
    [
        ("car", {"radar": True, "control_rate": 250}, 1.5),
        ("vacuum", {"control_rate": 250}, 0.8),
        ("rover", {}, 0.8),
        ("road", {}, 5.0),
        ("drone", {}, 0.5),
        ("tracker", {"sensors": 6}, 1.5),
    ],
)
def test_odometry_follows_the_truth_and_the_rviz_topics_are_live(live, name, options, limit_m):
    estimates, truths, _ = start(live, name, 3, **options)
    layout = yaml.safe_load((ROOT / "config" / f"{name}.rviz").read_text())["Visualization Manager"]
    shown = {}
    for display in (each for each in layout["Displays"] if "Topic" in each):
        topic, kind = display["Topic"], DISPLAYS[display["Class"].partition("/")[2]]
        qos = QoSProfile(depth=topic["Depth"])
        assert (topic["Reliability Policy"], topic["Durability Policy"]) == ("Reliable", "Volatile")
        shown[topic["Value"]] = live.listen(interface(kind), topic["Value"], qos)
        (publisher,) = live.node.get_publishers_info_by_topic(topic["Value"])
        assert publisher.topic_type == kind
        assert qos_check_compatible(publisher.qos_profile, qos)[0] != QoSCompatibility.ERROR
    live.until(
        lambda: truths and t_ns(truths[-1]) > 1016e9 and estimates and t_ns(estimates[-1]) > 1015e9
    )
    live.until(lambda: all(shown.values()))  # these are drawn on wall time

    last = next(each for each in reversed(estimates) if t_ns(each) < t_ns(truths[-1]))
    true = [
        np.interp(t_ns(last), list(map(t_ns, truths)), axis)
        for axis in np.transpose(list(map(xy, truths)))
    ]
    assert np.hypot(*(xy(last) - true)) < limit_m
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert 0 < last.pose.covariance[0] < limit_m**2 and last.twist.covariance[0] > 0
    assert all(shown.values()) and live.node.count_subscribers(layout["Tools"][1]["Topic"]["Value"])
    drawn = {marker.ns for marker in shown["markers"][-1].markers if marker.points}
    wanted = {"fixes"} if name in ("car", "road") else {"beacons", "rings"}
    assert wanted | {"hypotheses"} <= drawn


def test_vacuum_docks(live):
    controller = live.start("dock_controller", {"use_sim_time": True})
    commands = live.listen(Twist, "cmd_vel")
    _, truths, _ = start(live, "vacuum", 10, dock=True, control_rate=50)
    live.until(lambda: "docked" in controller.output, timeout_s=150)
    live.until(lambda: commands[-1] == Twist() == truths[-1].twist.twist)
    assert np.hypot(*xy(truths[-1])) < 0.15
    assert max(np.hypot(each.linear.x, each.linear.y) for each in commands) < 0.301


@needs_shared
@only_swept
def test_a_log_through_the_node_ends_where_its_replay_does(live):
    log = SHARED / "logs" / "range_labyrinth"
    config = propose(CsvLog(log), thorough=False).config()
    live.start("ekf_node", config.as_yaml(), "-p", "use_sim_time:=true")
    estimates = live.listen()
    player = live.start("fake_sensors", {"log": str(log), "speed": 40})
    live.until(lambda: player.child.poll() is not None, timeout_s=120)

    offline = Estimator(config)
    for reading in CsvLog(log).readings(offline):
        offline.add(reading)
    expected = offline.estimate(t_ns(estimates[-1]))
    np.testing.assert_allclose(xy(estimates[-1]), expected.position_m[:2], atol=1e-4)
    assert estimates[-1].pose.covariance[0] == pytest.approx(expected.covariance[0, 0], rel=1e-2)


def test_demo_prints_the_error_and_draws_a_picture(live):
    picture = live.folder / "demo.png"
    command = [sys.executable, "-m", "kf_ros", "demo", "tracker", "sensors:=2", "-o", str(picture)]
    demo = Process(command, live.domain, live.folder / "demo.log", {})
    live.processes.append(demo)
    assert demo.child.wait(120) == 0
    assert "m RMS" in demo.output and picture.read_bytes().startswith(b"\x89PNG")


@needs_shared
@pytest.mark.parametrize("bag", swept(["ros1_jackal"], ["ros1_jackal", "ros1_husky"]))
def test_a_real_bag_through_the_node_ends_where_its_replay_does(live, bag):
    log = open_log(SHARED / "bags" / bag)
    config = log.completed(propose(log, thorough=False).config())
    offline = Estimator(config)
    stream = list(log.readings(offline))
    start_ns = stream[0].t_ns
    stream = [each for each in stream if each.t_ns < start_ns + 100e9]
    live.start("ekf_node", config.as_yaml(), "-p", "use_sim_time:=true")
    estimates, clock = live.listen(), live.publisher(Clock, "/clock")
    kinds = {name: each["type"] for name, each in config.sensors.items()}
    publishers = {
        name: live.publisher(MESSAGE_CLASSES[kinds[name]], each["topic"])
        for name, each in config.sensors.items()
    }
    live.spin(0.5)
    clock.publish(Clock(clock=stamp(start_ns)))
    live.spin(0.3)
    began, clock_ns = time.monotonic(), 0
    for reading in stream:
        if reading.t_ns > clock_ns:
            live.spin(began + (reading.t_ns - start_ns) / 8e9 - time.monotonic())
            clock.publish(Clock(clock=stamp(clock_ns := reading.t_ns + 40_000_000)))
        publishers[reading.sensor].publish(to_message(kinds[reading.sensor], reading, reading.t_ns))
        offline.add(reading)
    live.spin(1.0)
    for _ in range(20):  # odom never jumps, so the last revisions take a while to be paid out
        clock.publish(Clock(clock=stamp(clock_ns := clock_ns + 500_000_000)))
        live.spin(0.05)
    live.until(lambda: t_ns(estimates[-1]) >= clock_ns)
    expected = offline.estimate(t_ns(estimates[-1]))
    np.testing.assert_allclose(xy(estimates[-1]), expected.position_m[:2], atol=0.1)
    assert np.hypot(*expected.position_m[:2]) > 1
