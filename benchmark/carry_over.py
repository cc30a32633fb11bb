"""Do the defaults carry over to a log that they were not chosen on?

Each default below is run at a half and at twice its value, on every log with no config. Then each
log is left out in turn: every default takes the value that suits the other logs best, and the log
is run with those. The cases are those of accuracy.py.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from accuracy import compared, has_outages
from joblib import Parallel, delayed

from kf_ros import Config
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.setup.proposal import propose

#: By the model or the type of sensor that they belong to.
DEFAULTS = {
    "planar": ("slip", "turn_slip"),
    "inertial": ("no_slip_noise",),
    "imu": ("accel_noise", "accel_bias.walk", "gyro_noise", "gyro_bias.walk", "gyro_scale.sigma"),
    "twist": ("speed_noise", "speed_scale.sigma"),
    "gnss": ("drift.tau", "delay.sigma"),
    "range": ("noise", "drift.tau", "scale.sigma", "bias.sigma"),
}
FACTORS = (0.5, 2.0)
LEAST_INSIDE = 0.8


class Change(NamedTuple):
    owner: str
    key: str
    factor: float

    def of(self, config: Config) -> dict[str, float]:
        if self.owner == config["model"]:
            return {self.key: config[self.key] * self.factor}
        own = (each for each in config.sensors.values() if each["type"] == self.owner)
        return {each.prefix + self.key: each[self.key] * self.factor for each in own}


class Result(NamedTuple):
    error_m: float
    inside: float


def run(path: Path, *changes: Change) -> Result | None:
    """None if none of the changes concerns this log."""
    log = open_log(path)
    config = log.completed(propose(log, False).config())
    values = {key: value for each in changes for key, value in each.of(config).items()}
    if changes and not values:
        return None
    result = compared(log, config.changed(values), has_outages(path))
    return Result(result.rmse_m, result.inside_95)


def ratio(changed: dict[Path, Result], usual: dict[Path, Result], without: Path | None) -> float:
    """The geometric mean of the error over the usual one; infinite if an ellipse is too small."""
    judges = [path for path in changed if path != without]
    if any(changed[path].inside < LEAST_INSIDE for path in judges):
        return np.inf
    logs = [np.log(changed[path].error_m / usual[path].error_m) for path in judges]
    return float(np.exp(np.mean(logs))) if logs else 1.0


def main(paths: list[Path]) -> None:
    defaults = [(owner, key) for owner, keys in DEFAULTS.items() for key in keys]
    changes = [Change(*each, factor) for each in defaults for factor in FACTORS]
    usual = dict(zip(paths, Parallel(-1)(delayed(run)(path) for path in paths)))
    found = iter(Parallel(-1)(delayed(run)(path, each) for each in changes for path in paths))
    table = {each: {path: r for path in paths if (r := next(found))} for each in changes}

    print("| default | times | logs | error: mean | least | most |\n" + "|---" * 6 + "|")
    for (owner, key, factor), own in table.items():
        each = [result.error_m / usual[path].error_m for path, result in own.items()] or [1.0]
        figures = f"{np.exp(np.log(each).mean()):.2f} | {min(each):.2f} | {max(each):.2f}"
        print(f"| {owner}: `{key}` | {factor:g} | {len(own)} | {figures} |", flush=True)

    def chosen_without(path: Path) -> list[Change]:
        gains = {each: ratio(own, usual, path) for each, own in table.items()}
        best = (min((Change(*each, f) for f in FACTORS), key=gains.get) for each in defaults)
        return [each for each in best if gains[each] < 1]

    left_out = Parallel(-1)(delayed(run)(path, *chosen_without(path)) for path in paths)
    print("\n| log | the defaults | those chosen without it |\n" + "|---" * 3 + "|")
    for path, result in zip(paths, left_out):
        cells = (f"{e.error_m:.3g} ({e.inside:.0%})" for e in (usual[path], result or usual[path]))
        print(f"| `{path.name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="a folder of logs")
    if not (found := sorted(parser.parse_args().logs.glob("*/truth.csv"))):
        parser.error("no such log; each is a folder in LOGS with a truth.csv")
    main([each.parent for each in found])
