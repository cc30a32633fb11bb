"""What the offline tools need of a recording, be it a bag or a folder of CSV files."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from kf_ros.config import Config
from kf_ros.core.arrays import Array
from kf_ros.estimator import Estimator
from kf_ros.mounts import StaticTree
from kf_ros.readings import Reading

WORLD_FRAMES = ("odom", "map", "world")


class Stream(NamedTuple):
    """A topic or a file that could be a sensor."""

    name: str
    kind: str
    message_type: str = ""

    def is_on(self, topic: str) -> bool:
        """Whether a node in some namespace would hear it as `topic`."""
        return f"/{self.name}".endswith("/" + topic.lstrip("/"))


class Truth(NamedTuple):
    """Two columns: x and y in the map, or latitude and longitude."""

    t_ns: Array
    points: Array
    geodetic: bool


class Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.tree = StaticTree()
        self.progress: Callable[[float], None] = lambda share: None
        self.on_warning: Callable[[str], None] = lambda text: None

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.on_warning(text)

    def files(self) -> list[Path]:
        """What must never be overwritten."""
        raise NotImplementedError

    def streams(self) -> list[Stream]:
        raise NotImplementedError

    def raw(self, streams: list[Stream], most: int | None) -> Iterator[tuple[Reading, int]]:
        """Readings named after their stream, unchecked, and when each arrived.

        With `most`, a log may stop after that many of each stream.
        """
        raise NotImplementedError

    def unused(self) -> list[str]:
        """What it holds that may be a sensor's, but was not recognised."""
        return []

    def check_clocks(self, skews_ns: Mapping[str, int]) -> None:
        """Warn of streams that have been read, and are on another clock despite these skews."""

    def completed(self, config: Config) -> Config:
        """The configuration with what the log itself says about its sensors."""
        return config

    def readings(self, estimator: Estimator) -> Iterator[Reading | None]:
        """The readings of the estimator's sensors in stamp order. None: time starts over."""
        raise NotImplementedError

    def truth(self, topic: str | None) -> Truth | None:
        raise NotImplementedError
