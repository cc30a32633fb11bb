"""One class to a sensor type: it declares its states and checks each reading."""

from kf_ros.errors import InputError
from kf_ros.fusion.sensors.base import Intake, Site
from kf_ros.fusion.sensors.gnss import Gnss
from kf_ros.fusion.sensors.imu import Imu
from kf_ros.fusion.sensors.pose import Pose
from kf_ros.fusion.sensors.range import Ranger
from kf_ros.fusion.sensors.twist import Twist
from kf_ros.fusion.sensors.user import UserSensor
from kf_ros.fusion.system import System

_TYPES: dict[str, type[Intake]] = {
    "imu": Imu,
    "twist": Twist,
    "gnss": Gnss,
    "range": Ranger,
    "pose": Pose,
}
_NEEDS = {"rail": "ax", "inertial": "ax", "point": "vx"}


def attach(system: System, site: Site) -> dict[str, Intake]:
    """Make each configured sensor a part of the system."""
    config, sensors = system.config, {}
    for name, settings in config.sensors.items():
        sensors[name] = _TYPES.get(settings["type"], UserSensor)(name, system, site)
        if not sensors[name].roles:
            raise InputError(
                f"'{settings.prefix}type': model '{config['model']}' cannot use a sensor of type "
                f"'{settings['type']}'; remove it, or choose a model such as 'planar'"
            )
    for control, sources in zip(system.model.controls, system.sources):
        if not sources and _NEEDS.get(config["model"], control) == control:
            if config["model"] != "planar":
                kind = {"a": "of type imu", "w": "of type imu", "v": "of type twist"}
                supplier = kind.get(control[0]) if len(control) == 2 else None
                raise InputError(
                    f"'model': {config['model']} is driven by '{control}'; add a sensor "
                    f"{supplier or 'that names it in its controls'}, or choose another model"
                )
    return sensors
