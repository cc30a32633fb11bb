"""Prints the accuracy table for a folder of logs, each a folder of CSV files with a truth.csv.

The filter gets neither the truth nor GNSS velocity. For a case with outages, the fixes in seconds
30 to 45 of each minute are removed, and only those spans are scored. The first 10 s never are.
A log called NAME is also run with configs/NAME.yaml, or else its own careful.yaml. Each run is
repeated with `adaptive: false` on every sensor, to show what learning the noise gains or costs.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from kf_ros import Config, Estimator, Reading
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.report.recording import WARM_UP_S
from kf_ros.offline.report.scoring import Comparison, Track
from kf_ros.offline.setup.proposal import propose

CONFIGS = Path(__file__).parent / "configs"
#: Their truth comes from their fixes, so it says most where those are withheld.
OUTAGES = ("car_comma2k19", "car_rtkexplorer", "drone_ansfl", "hand_rtkexplorer_walk")


def score(
    path: Path, config_file: Path | None, outages: bool, smooth: bool = False, learns: bool = True
) -> str:
    log = open_log(path)
    config = log.completed(
        Config.load(config_file) if config_file else propose(log, False).config()
    )
    if not learns:
        config = config.changed({f"sensors.{name}.adaptive": False for name in config.sensors})
    estimator, fixes = Estimator(config, _smoothing=smooth), []

    def in_outage(t_ns: int) -> bool:
        return outages and 30e9 <= (t_ns - fixes[0].t_ns) % 60e9 < 45e9

    def readings() -> Iterator[Reading]:
        for reading in log.readings(estimator):
            if config.sensors[reading.sensor]["type"] == "gnss":
                fixes.append(reading)
                if in_outage(reading.t_ns):
                    continue
                reading = reading._replace(values=(*reading.values[:4], None, None))
            yield reading

    estimates = [each for each in replay(estimator, readings(), 10.0, smooth) if each.located]
    # A bag with no truth is scored against the fixes that were withheld.
    t_ns, points, geodetic = log.truth(None) or (
        np.array([each.t_ns for each in fixes]), np.array([each.values[:2] for each in fixes]), True
    )  # fmt: skip
    if geodetic:
        points = np.column_stack(estimator.datum.to_map(*points.T)[:2])
    scored = [t > t_ns[0] + WARM_UP_S * 1e9 and (not outages or in_outage(t)) for t in t_ns]
    rows = np.array([(*each.position_m[:2], *each.covariance[:2, :2].flat) for each in estimates])
    times = np.array([each.t_ns for each in estimates]) - t_ns[0]
    at = np.column_stack([np.interp(t_ns[scored] - t_ns[0], times, column) for column in rows.T])
    result = Comparison(
        Track(t_ns[scored] / 1e9, at[:, :2], at[:, 2:].reshape(-1, 2, 2)), points[scored]
    )
    return f"{result.rmse_m:.3g} ({result.inside_95:.0%}, {result.nees.mean():.2g})"


def row(path: Path) -> str:
    outages = path.name in OUTAGES or not (path / "truth.csv").exists()
    tuned = next(filter(Path.exists, (CONFIGS / f"{path.name}.yaml", path / "careful.yaml")), None)
    cells = [
        score(path, None, outages),
        score(path, None, outages, learns=False).split()[0],
        score(path, tuned, outages) if tuned else "",
        score(path, tuned, outages, learns=False).split()[0] if tuned else "",
        score(path, None, outages, smooth=True).split()[0],
    ]
    return f"| `{path.name}` | {'outages' if outages else 'all'} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, help="a folder of logs")
    parser.add_argument("more", type=Path, nargs="*", help="bags, scored against withheld fixes")
    arguments = parser.parse_args()
    paths = [each.parent for each in sorted(arguments.logs.glob("*/truth.csv"))] + arguments.more
    print("| log | case | no config | no learning | tuned | no learning | no config, smoothed |")
    print("|---" * 7 + "|")
    print("\n".join(Parallel(-1)(delayed(row)(path) for path in paths)))
