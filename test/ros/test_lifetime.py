"""Being localized and being lost, the lifecycle, and restarts, with real nodes."""

import json
import signal
import time

import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
from support.live import TFMessage, needs_tf, xy
from support.tf import WHEELS
from support.worlds import S, fix, parameters

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STILL = WHEELS._replace(values=(0.0,) * 6)


def driving_north(live):
    began = time.time_ns()

    def robot():
        now = time.time_ns()
        live.send(WHEELS, now)
        live.send(fix(0, 30, 40 + (now - began) / S, 0.02), now)

    return robot


@needs_tf
def test_localized_until_the_sensors_die_and_then_an_error_and_no_tf(live):
    node = live.start("ekf_node", parameters(sensors="wheels gps", stop_tf_when_lost=True))
    localized, tf = live.listen(Bool, "localized", LATCHED), live.listen(TFMessage, "/tf")
    reports = live.listen(DiagnosticArray, "/diagnostics")
    live.connect("wheels gps")
    live.until(lambda: len(tf) > 30, lambda: live.send(STILL, time.time_ns()))
    assert [each.data for each in localized] == [False]
    live.until(lambda: localized[-1].data, driving_north(live))
    live.until(lambda: reports[-1].status[0].level == DiagnosticStatus.ERROR)
    live.spin(0.3)
    count = len(tf)
    live.spin(0.5)
    assert len(tf) == count and [each.data for each in localized] == [False, True, False]
    assert "lost: nothing comes from wheels" in node.output


def test_without_autostart_it_publishes_only_while_active(live):
    live.start("ekf_node", parameters(sensors="wheels", autostart=False))
    filtered = live.listen()
    live.connect("wheels")

    def change(transition):
        request = Transition(id=transition)
        assert live.call(ChangeState, "ekf_node/change_state", transition=request).success
        live.spin(0.3)
        filtered.clear()
        for _ in range(75):
            live.send(WHEELS, time.time_ns())
            live.spin(0.02)
        return live.call(GetState, "ekf_node/get_state").current_state.label, bool(filtered)

    assert change(Transition.TRANSITION_CONFIGURE) == ("inactive", False)
    assert change(Transition.TRANSITION_ACTIVATE) == ("active", True)
    assert change(Transition.TRANSITION_DEACTIVATE) == ("inactive", False)
    assert change(Transition.TRANSITION_CLEANUP) == ("unconfigured", False)


def test_after_a_restart_a_parked_robot_has_its_map_heading_and_odom(live, tmp_path):
    given = parameters(sensors="wheels gps", state_file=str(tmp_path / "state.json"))
    del given["datum"]
    node = live.start("ekf_node", given)
    filtered, local = live.listen(), live.listen(topic="odometry/local")
    live.connect("wheels gps")
    live.until(lambda: local and xy(local[-1])[0] > 3, driving_north(live))
    count = len(filtered)
    live.until(lambda: len(filtered) > count + 30, lambda: live.send(STILL, time.time_ns()))
    assert node.end() == 0
    live.spin(0.3)
    before, odom = filtered[-1], xy(local[-1])
    filtered.clear()
    local.clear()
    live.start("ekf_node", given)
    live.until(lambda: filtered and local, lambda: live.send(STILL, time.time_ns()))
    assert xy(filtered[0]) == pytest.approx(xy(before), abs=0.02) and xy(before)[1] > 2
    assert filtered[0].pose.pose.orientation.z == pytest.approx(0.5**0.5, abs=0.05)
    assert filtered[0].pose.covariance[35] < 0.1
    assert xy(local[0]) == pytest.approx(odom, abs=0.02)


def test_a_kill_during_a_save_leaves_the_last_file_whole(live, tmp_path):
    path = tmp_path / "state.json"
    slow_disk = (
        "import os, time, kf_ros.saved_state as s; s.PERIOD_S = 0.2; "
        f"os.fsync = lambda _: os.path.exists({str(path)!r}) and time.sleep(60); "
    )
    given = parameters(sensors="wheels", state_file=str(path))
    node = live.start("ekf_node", given, before=slow_disk)
    filtered = live.listen()
    live.connect("wheels")

    def robot():
        live.send(WHEELS, time.time_ns())

    live.until(lambda: path.exists() and list(tmp_path.glob(".*.part")), robot)
    count, saved = len(filtered), path.read_text()
    live.until(lambda: len(filtered) > count + 20, robot)  # the stuck disk holds up no tick
    node.end(signal.SIGKILL)
    assert path.read_text() == saved and json.loads(saved)["version"] == 1
    again = live.start("ekf_node", given)
    live.until(lambda: "restored from" in again.output)


@pytest.mark.parametrize("trouble", ["is damaged", "cannot write"])
def test_a_bad_file_or_disk_is_named_kept_and_done_without(live, tmp_path, trouble):
    path = tmp_path / "state.json"
    path.write_text('{"format": "kf_r')
    target = path if trouble == "is damaged" else path / "below_a_file.json"
    node = live.start("ekf_node", parameters(sensors="wheels", state_file=str(target)))
    filtered = live.listen()
    live.connect("wheels")
    live.until(lambda: len(filtered) > 10, lambda: live.send(WHEELS, time.time_ns()))
    assert node.end() == 0 and trouble in node.output and path.read_text() == '{"format": "kf_r'


def test_its_dumped_parameters_start_it_again(live):
    first = live.start("ekf_node", parameters(sensors="imu wheels gps"))
    names = live.call(ListParameters, "ekf_node/list_parameters").result.names
    values = live.call(GetParameters, "ekf_node/get_parameters", names=names).values
    dumped = {name: parameter_value_to_python(value) for name, value in zip(names, values)}
    assert first.end() == 0 and len(dumped) > 50
    second = live.start("ekf_node", yaml.safe_dump({"/ekf_node": {"ros__parameters": dumped}}))
    live.until(lambda: "gps: gnss on /gps" in second.output or second.child.poll() is not None)
    assert second.child.poll() is None, second.output


def test_the_node_loads_nothing_heavy_that_it_does_not_need(live):
    telling = "import atexit, sys; atexit.register(lambda: print('loaded:', *sys.modules)); "
    node = live.start("ekf_node", parameters("inertial"), before=telling)
    live.connect("imu")
    assert node.end() == 0
    loaded = set(node.output.partition("loaded:")[2].split())
    assert "rclpy" in loaded
    assert not loaded & {"lark", "scipy", "matplotlib"}
