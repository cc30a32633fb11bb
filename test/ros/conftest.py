from importlib.util import find_spec

if find_spec("rclpy"):
    from support.live import live  # noqa: F401
