"""Frames, services, parameters and diagnostics, on the wire."""

import math
import time

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import NavSatFix, Range
from std_srvs.srv import Empty
from support.live import TFMessage, needs_tf, t_ns, xy
from support.tf import WHEELS, clicked, edges, pose_matrix, transform
from support.worlds import S, fix, parameters, readings, weave

from kf_ros import Reading
from kf_ros.ros.polling import interface
from kf_ros.ros.wire import to_message

START = 100 * S


@needs_tf
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_transforms_compose_to_the_estimate_and_odom_never_jumps(live, model):
    live.start("ekf_node", parameters(model, use_sim_time=True, transform_time_offset=0.1))
    filtered, local, tf = (
        live.listen(),
        live.listen(topic="odometry/local"),
        live.listen(TFMessage, "/tf"),
    )
    fixes = live.listen(NavSatFix, "gps/filtered")
    live.connect("imu wheels gps", clock=True)
    drive = weave(10)
    drive.position += (300, -200, 0)
    live.play(readings(drive), START, 2, paced_by=filtered)

    first, second = edges(tf, "map", "odom"), edges(tf, "odom", "base_link")
    located = [each for each in filtered if each.pose.covariance[0] < 1e4]
    assert 100 < len(located) == len(first) < len(second) == len(filtered)
    for each in located:
        composed = first[t_ns(each) + S // 10] @ second[t_ns(each)]
        np.testing.assert_allclose(composed, pose_matrix(each), atol=1e-9)
    for each in local:
        np.testing.assert_allclose(second[t_ns(each)], pose_matrix(each), atol=1e-12)
    speeds = np.linalg.norm(np.diff([xy(each) for each in local], axis=0), axis=1) / np.diff(
        [t_ns(each) / S for each in local]
    )
    assert (
        speeds.max() < 3.5 and np.hypot(*xy(local[-1])) > 10 and np.hypot(*xy(filtered[-1])) > 300
    )
    east, north, _ = pymap3d.geodetic2enu(
        fixes[-1].latitude, fixes[-1].longitude, fixes[-1].altitude, 48, 11, 500
    )
    assert (east, north) == pytest.approx(xy(filtered[-1]), abs=1e-3)


@needs_tf
def test_map_edge_completes_another_nodes_odom(live):
    live.start("ekf_node", parameters(sensors="wheels gps", publish_odom_tf=False))
    filtered, tf = live.listen(), live.listen(TFMessage, "/tf")
    live.connect("wheels gps")
    theirs = live.publisher(TFMessage, "/tf")

    def robot():
        now = time.time_ns()
        theirs.publish(TFMessage(transforms=[transform("odom", "base_link", 7.0, (0, 0, 1), now)]))
        live.send(WHEELS._replace(values=(0.0,) * 6), now)
        live.send(fix(0, 30, 40), now)

    live.until(lambda: len(edges(tf, "map", "odom")) > 30, robot)
    ours, given = edges(tf, "map", "odom"), edges(tf, "odom", "base_link")
    last = next(each for each in reversed(filtered) if t_ns(each) in ours)
    assert all(each[0, 3] == 7 for each in given.values())
    np.testing.assert_allclose(ours[t_ns(last)] @ given[max(given)], pose_matrix(last), atol=1e-3)


@needs_tf
def test_map_edge_can_be_left_to_another_node_and_mounts_come_from_tf_static(live):
    latched = live.node.create_publisher(
        TFMessage, "/tf_static", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    latched.publish(
        TFMessage(
            transforms=[
                transform("base_link", "deck", 0.2),
                transform("deck", "imu_link", rpy=(math.pi, 0, 0)),
            ]
        )
    )
    live.start("ekf_node", parameters(sensors="imu gps", publish_map_tf=False))
    filtered, tf = live.listen(), live.listen(TFMessage, "/tf")
    live.connect("imu")
    upside_down = Reading.imu(0, "imu", (0, 0, -9.8), (0, 0, -0.3))._replace(frame="/imu_link")
    live.until(
        lambda: len(filtered) > 30 and filtered[-1].twist.twist.angular.z > 0,
        lambda: live.send(upside_down, time.time_ns()),
    )
    assert filtered[-1].twist.twist.angular.z == pytest.approx(0.3)
    assert edges(tf, "odom", "base_link") and not edges(tf, "map", "odom")


def test_without_tf2_msgs_it_runs_and_says_so_once(live):
    node = live.start(
        "ekf_node",
        parameters(sensors="wheels"),
        before="import sys; sys.modules['tf2_msgs'] = None; ",
    )
    filtered = live.listen()
    live.connect("wheels")
    live.until(lambda: len(filtered) > 60, lambda: live.send(WHEELS, time.time_ns()))
    assert filtered[-1].header.frame_id == "odom" and node.output.count("TF is off") == 1


@pytest.mark.parametrize("way", ["initialpose", "set_pose", "service"])
def test_a_pose_moves_the_map_estimate_and_reset_forgets_it(live, way):
    service = interface("robot_localization/srv/SetPose")
    if way == "service" and service is None:
        pytest.skip("robot_localization is not installed")
    live.start("ekf_node", parameters(sensors="wheels gps"))
    filtered, local = live.listen(), live.listen(topic="odometry/local")
    live.connect("wheels")

    def drive():
        live.send(WHEELS, time.time_ns())

    live.until(lambda: local and xy(local[-1])[0] > 0.5, drive)
    if way == "service":
        live.call(service, "set_pose", pose=clicked(50.0, -20.0))
    else:
        publisher = live.publisher(PoseWithCovarianceStamped, way)
        live.until(
            lambda: xy(filtered[-1])[0] > 40, lambda: publisher.publish(clicked(50.0, -20.0))
        )
    live.until(lambda: xy(filtered[-1])[0] > 50.1, drive)
    assert xy(filtered[-1])[1] == pytest.approx(-20) and filtered[-1].pose.covariance[0] < 100
    live.call(Empty, "reset")
    live.until(lambda: filtered[-1].pose.covariance[0] > 1e5 and xy(filtered[-1])[0] > 0.3, drive)
    track = np.array([xy(each) for each in local])
    assert np.diff(track[:, 0]).min() > -0.2 and abs(track[:, 1]).max() < 1e-6 and track[-1, 0] < 20


def test_geodetic_services_appear_with_the_datum(live):
    from_ll, to_ll = (interface(f"robot_localization/srv/{name}") for name in ("FromLL", "ToLL"))
    if from_ll is None:
        pytest.skip("robot_localization is not installed")
    live.start("ekf_node", {"model": "constant_velocity", "sensors": {"gps": {"type": "gnss"}}})
    filtered = live.listen()
    live.connect("gps")
    assert "/fromLL" not in dict(live.node.get_service_names_and_types())
    live.until(lambda: filtered, lambda: live.send(fix(0, 0, 0), time.time_ns()))
    place = live.call(to_ll, "toLL", map_point=Point(x=800.0, y=-600.0)).ll_point
    assert pymap3d.geodetic2enu(place.latitude, place.longitude, place.altitude, 48, 11, 500)[
        :2
    ] == pytest.approx((800, -600), abs=1e-3)
    place.altitude = 0.0
    point = live.call(from_ll, "fromLL", ll_point=place).map_point
    assert (point.x, point.y, point.z) == pytest.approx((800, -600, 0), abs=1e-3)


def test_noise_can_be_set_and_the_rest_is_read_only(live):
    live.start("ekf_node", parameters(sensors="wheels"))
    filtered = live.listen()
    live.connect("wheels")
    names = ["sensors.wheels.speed_noise", "frequency"]
    noise, frequency = live.call(
        DescribeParameters, "ekf_node/describe_parameters", names=names
    ).descriptors
    assert "[m/s]" in noise.description and not noise.read_only and frequency.read_only
    changes = [
        Parameter(name, value=value).to_parameter_msg()
        for name, value in [(names[0], -1.0), (names[1], 5.0), (names[0], 2)]
    ]
    results = live.call(SetParameters, "ekf_node/set_parameters", parameters=changes).results
    assert [each.successful for each in results] == [False, False, True] and names[0] in results[
        0
    ].reason
    live.until(
        lambda: filtered,
        lambda: live.send(Reading.twist(0, "wheels", 0.0, 0.0, 0.0), time.time_ns()),
    )
    assert filtered[-1].twist.covariance[0] == pytest.approx(4)


def test_diagnostics_tell_of_each_sensor_and_the_filter(live):
    node = live.start("ekf_node", parameters(sensors="wheels gps"))
    reports = live.listen(DiagnosticArray, "/diagnostics")
    live.connect("wheels gps")

    def status(name):
        found = next(each for each in reports[-1].status if each.name == f"ekf_node: {name}")
        return found, {pair.key: pair.value for pair in found.values}

    live.until(
        lambda: reports and "position from gps" in status("filter")[0].message,
        lambda: live.send(WHEELS, time.time_ns()),
    )
    began = time.time_ns()

    def robot():
        now = time.time_ns()
        live.send(WHEELS, now)
        live.send(fix(0, (now - began) / S, 0, 0.02), now)
        live.send(fix(0, 0, 0, status=-1), now + 1)

    live.until(lambda: status("filter")[1]["initialised"] == "True", robot)
    gps, values = status("gps")
    assert gps.level == DiagnosticStatus.WARN and "no fix" in gps.message
    assert min(float(values[key]) for key in ("rate (Hz)", "fused", "refused: no fix")) > 3
    assert float(values["age (s)"]) < 2 and float(values["mean NIS"]) < 5
    assert {"position sigma (m)", "wheels.speed_scale (1)"} <= set(status("filter")[1])
    assert "wheels: twist on /wheels as control" in node.output and node.output.count("no fix") == 1


@pytest.mark.parametrize("sim_time", [False, True])
def test_a_request_that_rclpy_chokes_on_does_not_end_the_services(live, sim_time):
    node = live.start("ekf_node", parameters(sensors="wheels", use_sim_time=sim_time))
    client, broken = (
        live.node.create_client(SetParameters, "ekf_node/set_parameters"),
        Parameter("slip", value=1.0).to_parameter_msg(),
    )
    broken.value.type = 99
    live.until(
        lambda: "a callback failed" in node.output,
        lambda: client.call_async(SetParameters.Request(parameters=[broken])),
    )
    live.call(Empty, "reset")
    assert node.end() == 0


def test_diagnostics_name_the_one_beacon_of_a_tag_that_is_wrong(live):
    places = {"a": [-9, -8, 0], "b": [9, -7, 0], "c": [8, 9, 0], "d": [-7, 8, 0], "e": [0, 12, 0]}
    sensors = {name: {"type": "range", "position": at} for name, at in places.items()}
    live.start("ekf_node", {"model": "constant_velocity", "sensors": sensors})
    reports, rng = live.listen(DiagnosticArray, "/diagnostics"), np.random.default_rng(0)
    publishers = {name: live.publisher(Range, name) for name in places}

    def robot():
        for name, at in places.items():
            range_m = rng.normal(math.hypot(*at) + 4 * (name == "b"), 0.05)
            publishers[name].publish(
                to_message("range", Reading.range(0, name, range_m), time.time_ns())
            )

    def warned():
        return {
            each.hardware_id for each in reports[-1].status if each.level == DiagnosticStatus.WARN
        }

    live.until(lambda: reports and warned() == {"b"}, robot)
    for each in reports[-1].status[1:]:
        values = {pair.key: pair.value for pair in each.values}
        assert int(values["fused"]) + int(values["refused"]) <= int(values["received"])
        assert each.hardware_id == "b" or int(values["fused"]) > 10
