"""Prints the accuracy table for a folder of logs, each a folder of CSV files with a truth.csv.

The filter gets neither the truth nor GNSS velocity. For a case with outages, the fixes in seconds
30 to 45 of each minute are removed, and only those spans are scored. The first 10 s never are.
A log called NAME is also run with configs/NAME.yaml, or else its own careful.yaml. Each run is
repeated with `adaptive: false` on every sensor, to show what learning the noise gains or costs.

Among reflections, one fix can decide which explanation wins. To tell a gain from luck, --thinned
instead repeats the run with no config, each time without another 3% of the fixes. A short log has
only one outage, so --shifted repeats the run with that beginning at every fourth second instead.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from kf_ros import Config, Estimator, Reading
from kf_ros.offline.logs.log import Log
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.report.recording import WARM_UP_S
from kf_ros.offline.report.scoring import Comparison, Track
from kf_ros.offline.setup.proposal import propose

CONFIGS = Path(__file__).parent / "configs"
#: Their truth comes from their fixes, so it says most where those are withheld.
OUTAGES = ("car_comma2k19", "car_rtkexplorer", "drone_ansfl", "hand_rtkexplorer_walk")
THINNED_SHARE = 0.03
HEADER = "| log | case | no config | no learning | tuned | no learning | no config, smoothed |"


def without_velocity(fix: Reading) -> Reading:
    return fix._replace(values=(*fix.values[:4], None, None))


def score(
    path: Path, config_file: Path | None, outages: bool, learns: bool = True, **how: Any
) -> str:
    log = open_log(path)
    config = log.completed(
        Config.load(config_file) if config_file else propose(log, False).config()
    )
    if not learns:
        config = config.changed({f"sensors.{name}.adaptive": False for name in config.sensors})
    result = compared(log, config, outages, **how)
    return f"{result.rmse_m:.3g} ({result.inside_95:.0%}, {result.nees.mean():.2g})"


def compared(
    log: Log,
    config: Config,
    outages: bool,
    smooth: bool = False,
    thinning: np.random.Generator | None = None,
    outage_s: int = 30,
) -> Comparison:
    estimator, fixes = Estimator(config, _smoothing=smooth), []

    def in_outage(t_ns: int) -> bool:
        since_s = (t_ns - fixes[0].t_ns) / 1e9 - outage_s
        return outages and since_s >= 0 and since_s % 60 < 15

    def readings() -> Iterator[Reading]:
        for reading in log.readings(estimator):
            if config.sensors[reading.sensor]["type"] == "gnss":
                fixes.append(reading)
                if in_outage(reading.t_ns) or thinning and thinning.random() < THINNED_SHARE:
                    continue
                reading = without_velocity(reading)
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
    return Comparison(
        Track(t_ns[scored] / 1e9, at[:, :2], at[:, 2:].reshape(-1, 2, 2)), points[scored]
    )


def has_outages(path: Path) -> bool:
    return path.name in OUTAGES or not (path / "truth.csv").exists()


def thinned(path: Path, runs: int) -> str:
    rngs = map(np.random.default_rng, range(runs))
    return spread(path, (delayed(score)(path, None, has_outages(path), thinning=r) for r in rngs))


def shifted(path: Path) -> str:
    truth = open_log(path).truth(None)
    last_s = min(np.ptp(truth[0]) // 10**9 - 15, 74) if truth else 74
    starts_s = range(18, last_s, 4)
    return spread(path, (delayed(score)(path, None, True, outage_s=each) for each in starts_s))


def spread(path: Path, runs: Iterator[Any]) -> str:
    errors_m = [float(cell.split()[0]) for cell in Parallel(-1)(runs)]
    return f"{path.name}: mean {np.mean(errors_m):.3g} m, from {min(errors_m)} to {max(errors_m)}"


def row(path: Path) -> str:
    outages = has_outages(path)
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
    parser.add_argument("--thinned", type=int, metavar="RUNS", help="see above")
    parser.add_argument("--shifted", action="store_true", help="see above")
    parser.add_argument("--only", metavar="NAME", help="the one log to run")
    arguments = parser.parse_args()
    paths = [each.parent for each in sorted(arguments.logs.glob("*/truth.csv"))] + arguments.more
    paths = [path for path in paths if arguments.only in (None, path.name)]
    if not paths:
        parser.error("no such log; each is a folder in LOGS with a truth.csv")
    if arguments.thinned:
        print("\n".join(thinned(path, arguments.thinned) for path in paths))
    elif arguments.shifted:
        print("\n".join(shifted(path) for path in paths if has_outages(path)))
    else:
        print(HEADER + "\n" + "|---" * 7 + "|")
        print("\n".join(Parallel(-1)(delayed(row)(path) for path in paths)))
