"""The executables. They set up the process before NumPy or ROS is loaded."""

import gc
import os
import signal
import sys
import time
from importlib import import_module

from kf_ros.errors import InputError


class Stop:
    """Set by a signal. threading.Event would not do: its lock deadlocks in a signal handler."""

    is_set = False

    def set(self, *_: object) -> None:
        self.is_set = True

    def wait(self, duration_s: float) -> bool:
        end_s = time.monotonic() + duration_s
        while not self.is_set and (left_s := end_s - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.1))
        return self.is_set


def _prepare() -> None:
    gc.set_threshold(50_000)  # readings are many small tuples, none of them in a cycle
    # The matrices are tiny, so a pool of threads only burns CPU waiting.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def require_ros() -> None:
    try:
        import_module("rclpy")
    except ImportError as error:
        raise InputError(
            f"ROS 2 is not available ({error}); source it, or install kf_ros with the extra [ros]"
        ) from None


def _node(module: str) -> int:
    _prepare()
    # Messages load their own code generator, of 7 MB, but are written to do without it.
    sys.modules.setdefault("rosidl_generator_py.generate_py_impl", None)  # type: ignore[arg-type]
    stop = Stop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop.set)
    try:
        require_ros()
        import_module("kf_ros.ros.process").run(import_module(f"kf_ros.ros.{module}").main, stop)
    except InputError as error:
        print(f"{module}: error: {error}", file=sys.stderr)
        return 2
    finally:
        # A second Ctrl-C, as `ros2 launch` passes on, must not turn a clean exit into a kill.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0


def ekf_node() -> int:
    return _node("ekf_node")


def fake_sensors() -> int:
    return _node("fake_sensors")


def dock_controller() -> int:
    return _node("dock_controller")


def command_line() -> int:
    _prepare()
    return int(import_module("kf_ros.cli").main())


def node_command(name: str) -> list[str]:
    """Starts a node with this interpreter, wherever its script was installed."""
    return [sys.executable, "-c", f"from kf_ros import entry; raise SystemExit(entry.{name}())"]
