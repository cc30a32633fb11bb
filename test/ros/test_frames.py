"""TF trees as real robots have them, with real nodes."""

import math
import time

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from support.live import BEST_EFFORT, TFMessage, needs_tf, xy
from support.tf import WHEELS, clicked, edges, transform
from support.worlds import S, fix, parameters

from kf_ros import Reading
from kf_ros.ros.outputs import stamp
from kf_ros.ros.wire import MESSAGE_CLASSES

pytestmark = needs_tf
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
UPSIDE_DOWN = Reading.imu(0, "imu", (0, 0, -9.8), (0, 0, -0.3))._replace(frame="imu_link")


def latch(live, *transforms):
    publisher = live.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    publisher.publish(TFMessage(transforms=list(transforms)))


@pytest.mark.parametrize("topic", ["/tf", "/tf_static"])
def test_a_mounting_that_comes_volatile_and_after_the_first_reading_is_used(live, topic):
    node = live.start("ekf_node", parameters(sensors="imu"))
    filtered, publisher = live.listen(), live.publisher(TFMessage, topic)
    live.connect("imu")
    live.send(UPSIDE_DOWN, time.time_ns())
    live.spin(0.1)

    def robot():
        mount = transform("base_link", "imu_link", 0.1, (math.pi, 0, 0), time.time_ns())
        publisher.publish(TFMessage(transforms=[mount]))
        live.send(UPSIDE_DOWN, time.time_ns())

    live.until(lambda: len(filtered) > 30 and filtered[-1].twist.twist.angular.z > 0.29, robot)
    if topic == "/tf_static":
        assert min(each.twist.twist.angular.z for each in filtered) >= 0, node.output


def test_a_frame_that_tf_lacks_is_named_with_its_near_match(live):
    latch(live, transform("base_link", "gps_link", 0.8))
    node = live.start("ekf_node", parameters(sensors="wheels gps"))
    live.connect("wheels gps")

    def robot():
        live.send(WHEELS, time.time_ns())
        live.send(fix(0, 0, 0)._replace(frame="gps"), time.time_ns())

    live.until(lambda: "gps_link" in node.output, robot)
    assert "gps: " in next(line for line in node.output.splitlines() if "gps_link" in line)


def test_base_link_gets_no_second_parent_and_a_second_sender_is_named(live):
    latch(live, transform("base_footprint", "base_link", 0.25))
    node = live.start("ekf_node", parameters(sensors="wheels"))
    tf, theirs = live.listen(TFMessage, "/tf"), live.publisher(TFMessage, "/tf")
    live.connect("wheels")
    still = WHEELS._replace(values=(0.0,) * 6)
    live.until(lambda: len(tf) > 60, lambda: live.send(still, time.time_ns()))
    assert not edges(tf, "odom", "base_link") and "publish_odom_tf" not in node.output
    assert list(edges(tf, "odom", "base_footprint").values())[-1][0, 3] == pytest.approx(-0.25)
    rival = TFMessage(transforms=[transform("odom", "base_footprint", 1.0)])
    live.until(lambda: "publish_odom_tf: false" in node.output, lambda: theirs.publish(rival))
    assert "tester" in node.output


def test_a_pose_is_brought_from_its_frame_or_else_refused(live):
    latch(live, transform("map", "site", 100.0, (0, 0, math.pi / 2)))
    node = live.start("ekf_node", parameters(sensors="wheels gps"))
    filtered = live.listen()
    publisher = live.publisher(PoseWithCovarianceStamped, "initialpose")
    live.connect("wheels")
    still = WHEELS._replace(values=(0.0,) * 6)
    live.until(lambda: filtered, lambda: live.send(still, time.time_ns()))
    live.until(lambda: "'moon'" in node.output, lambda: publisher.publish(clicked(5, 0, "moon")))
    assert abs(xy(filtered[-1])).max() < 1
    live.until(lambda: xy(filtered[-1])[0] > 50, lambda: publisher.publish(clicked(5, 0, "site")))
    assert xy(filtered[-1]) == pytest.approx((100, 5), abs=0.01)
    assert "pose set to x 100.00 m, y 5.00 m, yaw 1.57" in node.output


@pytest.mark.parametrize("more", [{"publish_map_tf": False}, {"imu": {"use_orientation": True}}])
def test_beside_amcl_it_stays_in_odom(live, more):
    node = live.start("ekf_node", parameters(sensors="imu wheels", **more))
    filtered, tf = live.listen(), live.listen(TFMessage, "/tf")
    publisher = live.publisher(PoseWithCovarianceStamped, "initialpose")
    live.connect("imu wheels")
    imu = Reading.imu(0, "imu", (0, 0, 9.8), (0, 0, 0), 1.3)

    def robot():
        live.send(imu, time.time_ns())
        live.send(WHEELS, time.time_ns())
        if "publish_map_tf" in more:
            publisher.publish(clicked(50, 0))

    live.until(lambda: len(filtered) > 60, robot)
    assert {each.header.frame_id for each in filtered} == {"odom"}, node.output
    assert edges(tf, "odom", "base_link") and not edges(tf, "map", "odom")
    assert [filtered[-1].pose.covariance[7 * axis] for axis in (2, 3, 4)] == [0, 0, 0]


def test_a_remapped_clock_is_followed(live):
    given = parameters(sensors="wheels", use_sim_time=True)
    live.start("ekf_node", given, "-r", "/clock:=/sim/clock")
    filtered = live.listen(Odometry)
    live.connect("wheels")
    live.publishers["clock"] = live.publisher(Clock, "/sim/clock")
    live.play([WHEELS._replace(t_ns=k * S // 20) for k in range(80)], 100 * S, 2)
    assert filtered[-1].header.stamp == stamp(104 * S)


def test_a_publisher_of_the_wrong_qos_is_named(live):
    node = live.start("ekf_node", parameters(sensors="imu", imu={"reliable": True}))
    live.node.create_publisher(MESSAGE_CLASSES["imu"], "imu", BEST_EFFORT)
    live.until(lambda: "QoS is incompatible" in node.output)
    assert "sensors.imu.reliable" in node.output
