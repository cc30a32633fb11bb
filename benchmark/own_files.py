"""Prints, for each log, the error with no config, with the file from `init`, and after `tune`.

Both tools see what the filter sees in accuracy.py: no truth and no GNSS velocity.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

from accuracy import OUTAGES, score
from joblib import Parallel, delayed

from kf_ros.offline.logs.csv_log import COLUMNS


def copy_inputs(path: Path, target: Path) -> None:
    for source in path.glob("*.csv"):
        if source.stem in (*COLUMNS, "beacons"):
            with source.open() as given, (target / source.name).open("w") as copy:
                rows = csv.DictReader(given)
                kept = [name for name in rows.fieldnames or () if name not in ("ve", "vn")]
                writer = csv.DictWriter(copy, kept, extrasaction="ignore")
                writer.writeheader()
                writer.writerows(rows)


def run(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "kf_ros", *arguments], check=True, capture_output=True)


def row(path: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        first, tuned = Path(scratch, "init.yaml"), Path(scratch, "tuned.yaml")
        copy_inputs(path, Path(scratch))
        run("init", scratch, "--output", first)
        run("tune", scratch, "--config", first, "--output", tuned, "--jobs", "1")
        cells = [score(path, each, path.name in OUTAGES) for each in (None, first, tuned)]
    return f"| `{path.name}` | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, nargs="+", help="folders of CSV files with a truth.csv")
    paths = parser.parse_args().logs
    print("| log | no config | `init` | then `tune` |\n" + "|---" * 4 + "|")
    for line in Parallel(-1, return_as="generator")(delayed(row)(path) for path in paths):
        print(line, flush=True)
