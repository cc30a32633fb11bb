"""What a driver needs in order to feed an Estimator from topics."""

from typing import NamedTuple

from kf_ros.estimator import Estimator
from kf_ros.messages import PARSERS
from kf_ros.models.measurement import Sensor
from kf_ros.sensors.user import UserSensor
from kf_ros.stamps import Timekeeper


class Feed(NamedTuple):
    sensor: str
    key: str  # the parameter that names the topic
    topic: str
    kind: str
    user_class: Sensor | None = None

    @property
    def message_types(self) -> list[str]:
        return [self.user_class.message_type] if self.user_class else list(PARSERS[self.kind])


def feeds(estimator: Estimator) -> list[Feed]:
    found = []
    for name, sensor in estimator.sensors.items():
        own = sensor.sensor if isinstance(sensor, UserSensor) else None
        topic = estimator.config.topic(name)
        found.append(Feed(name, sensor.key("topic"), topic, sensor.settings["type"], own))
        if topic := sensor.settings.get("velocity_topic", None):
            found.append(Feed(name, sensor.key("velocity_topic"), topic, "gnss velocity"))
    return found


def timekeeper(estimator: Estimator) -> Timekeeper:
    def complain(name: str, kind: str, text: str, dropped: bool) -> None:
        sensor = estimator.sensors[name]
        sensor.received += dropped
        (sensor.drop if dropped else sensor.say)(kind, text)

    config = estimator.config
    offsets = {name: round(each["time_offset"] * 1e9) for name, each in config.sensors.items()}
    controls = {name for name, sensor in estimator.sensors.items() if sensor.channel}
    history_ns = round(config["history_length"] * 1e9)
    return Timekeeper(
        history_ns, offsets, complain, controls, lambda: estimator.monitor.is_troubled
    )
