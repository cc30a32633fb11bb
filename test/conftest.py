import os
import sys
from importlib.util import find_spec
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
sys.path.insert(0, str(Path(__file__).parent))

if find_spec("hypothesis"):
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


# rosdep cannot bring these two everywhere, so under colcon their tests may be left out.
collect_ignore = [
    str(path)
    for path in Path(__file__).parent.rglob("test_*.py")
    if any(name in path.read_text() and not find_spec(name) for name in ("hypothesis", "pymap3d"))
]
