"""The sensor types, by the name that a parameter file gives them."""

from kf_ros.errors import InputError
from kf_ros.sensors.base import BaseSensor, Site
from kf_ros.sensors.gnss import Gnss
from kf_ros.sensors.imu import Imu
from kf_ros.sensors.parts import Parts
from kf_ros.sensors.place import join_arms
from kf_ros.sensors.pose import Pose
from kf_ros.sensors.range import Ranger
from kf_ros.sensors.twist import Twist
from kf_ros.sensors.user import UserSensor

TYPES: dict[str, type[BaseSensor]] = {
    "imu": Imu,
    "twist": Twist,
    "gnss": Gnss,
    "range": Ranger,
    "pose": Pose,
}


def attach(parts: Parts, site: Site) -> dict[str, BaseSensor]:
    """Let each configured sensor declare its parts."""
    config, sensors = parts.config, {}
    for name, settings in config.sensors.items():
        sensors[name] = TYPES.get(settings["type"], UserSensor)(name, parts, site)
        if not sensors[name].roles:
            raise InputError(
                f"'{settings.prefix}type': model '{config['model']}' cannot use a sensor of type "
                f"'{settings['type']}'; remove it, or choose a model such as 'planar'"
            )
    for control, sources in zip(parts.model.controls, parts.sources):
        if not sources and control in parts.model.required_controls:
            kind = {"a": "of type imu", "w": "of type imu", "v": "of type twist"}
            supplier = kind.get(control[0]) if len(control) == 2 else None
            raise InputError(
                f"'model': {config['model']} is driven by '{control}'; add a sensor "
                f"{supplier or 'that names it in its controls'}, or choose another model"
            )
    for sensor in sensors.values():
        sensor.declare_witnessed()
    join_arms(parts)
    parts.limit_faults()
    return sensors
