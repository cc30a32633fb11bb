"""A folder of CSV files as the events of a scenario."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from kf_ros.config import Config
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.csv_log import CsvLog, is_csv_log
from kf_ros.offline.setup.proposal import propose
from kf_ros.readings import Reading


def log_events(path: Path, config: Config | None) -> tuple[Config, Iterator[Reading]]:
    """The configuration that names the topics, and the readings in time order."""
    if not is_csv_log(path):
        raise InputError(f"'log': {path} is no folder of CSV files; play a bag with ros2 bag play")
    log = CsvLog(path)
    config = log.completed(config or propose(log, thorough=False).config())
    return config, _with_headings(log.readings(Estimator(config)))


def _with_headings(readings: Iterator[Reading]) -> Iterator[Reading]:
    """An IMU sends its orientation in the same message as its rates."""
    for _, together in groupby(readings, attrgetter("t_ns", "sensor")):
        group = list(together)
        first, last = group[0], group[-1]
        if len(first.values) == 10 and first.values[6] is None and last.values[6] is not None:
            group = [first._replace(values=first.values[:6] + last.values[6:]), *group[1:-1]]
        yield from group
