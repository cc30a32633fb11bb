"""A folder of CSV files as a log."""

import math
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.config import Config
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.csv_clocks import clock_faults
from kf_ros.offline.logs.csv_table import Table
from kf_ros.offline.logs.log import Log, Stream, Truth
from kf_ros.offline.logs.writers import CSV_HEADER
from kf_ros.readings import Reading

COLUMNS = {
    "imu": ("ax", "ay", "az", "wx", "wy", "wz"),
    "heading": ("yaw",),
    "twist": ("vx", "vy", "wz"),
    "gnss": ("lat", "lon", "alt", "status", "std_e", "std_n", "std_u", "ve", "vn"),
    "range": ("beacon", "range"),
    "pose": ("x", "y", "z", "yaw"),
}
STRAY_NS = 86_400 * 10**9


class CsvLog(Log):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._files = {
            f.stem.lower(): f for f in sorted(path.iterdir()) if f.suffix.lower() == ".csv"
        }
        self._cache: dict[tuple[str, str], list[Reading]] = {}
        self._other_columns: dict[str, list[str]] = {}  # by stem

    def files(self) -> list[Path]:
        """Any CSV file here may be a sensor's, unless a replay wrote it."""

        def is_ours(file: Path) -> bool:
            with file.open("rb") as stream:
                return stream.read(len(CSV_HEADER)) == CSV_HEADER.encode()

        return [
            file
            for stem, file in self._files.items()
            if stem in ("truth", *COLUMNS) or not is_ours(file)
        ]

    def streams(self) -> list[Stream]:
        return [Stream(kind, kind) for kind in COLUMNS if kind in self._files]

    def raw(self, streams: list[Stream], most: int | None) -> Iterator[tuple[Reading, int]]:
        for stream in streams:
            for reading in self._read(stream.name, stream.kind)[:most]:
                yield reading, reading.t_ns

    def check_clocks(self, skews_ns: Mapping[str, int]) -> None:
        times_ns = {
            self._files[stem].name: [r.t_ns + skews_ns.get(stem, 0) for r in rows[:100] + rows[-1:]]
            for (stem, _), rows in sorted(self._cache.items(), key=lambda each: -len(each[1]))
        }
        for text in clock_faults(times_ns):
            self.warn(text)

    def unused(self) -> list[str]:
        known, found = {*COLUMNS, "truth", "beacons"}, []
        if others := [file.name for file in self.files() if file.stem.lower() not in known]:
            names = ", ".join(f"{kind}.csv" for kind in COLUMNS)
            found.append(f"{', '.join(others)}; a sensor's file is one of {names}")
        for stem, columns in self._other_columns.items():
            if columns and stem in COLUMNS:
                text = f"{', '.join(columns)} in {self._files[stem].name}"
                found.append(f"{text}; its columns are t,{','.join(COLUMNS[stem])}")
        return found

    def beacons(self) -> dict[str, list[float]]:
        if "beacons" not in self._files:
            return {}
        table = Table(self._files["beacons"], "beacon", ("x", "y", "z"))
        table.require("x", "y")
        found: dict[str, list[float]] = {}
        rows = zip(table.lines, table.texts("beacon") or [], *map(table.numbers, "xyz"))
        for line, name, x, y, z in rows:
            place = [x, y, 0.0 if z is None else z]
            if not name or None in place or not math.isfinite(sum(place)):
                raise table.error(line, "a beacon needs a name, x, y and z; fill them in")
            if found.setdefault(_beacon_name(name), place) != place:
                raise table.error(line, f"beacon '{name}' stands twice; remove one")
        return found

    def completed(self, config: Config) -> Config:
        changes: dict[str, Any] = {}
        for name, settings in config.sensors.items():
            if settings["type"] == "range" and settings["position"] is None:
                if not settings.under("beacons"):
                    changes[f"{settings.prefix}beacons"] = self.beacons()
            if "heading" in self._stems(config, name) and "use_orientation" not in settings.given:
                changes[f"{settings.prefix}use_orientation"] = True
        return config.changed(changes)

    def _stems(self, config: Config, name: str) -> list[str]:
        """The files that feed a sensor: those of its type, or of its name among several."""
        kind = config.sensors[name]["type"]
        peers = [other.lower() for other, each in config.sensors.items() if each["type"] == kind]
        shared = len(peers) == 1 or (kind == "range" and not set(peers) & set(self._files))
        stems = [kind if shared and kind in self._files else name.lower()]
        if (
            kind == "imu"
            and "heading" not in peers
            and name.lower() in ("imu", *peers[:1] * shared)
        ):
            stems.append("heading")
        return [stem for stem in dict.fromkeys(stems) if stem in self._files]

    def readings(self, estimator: Estimator) -> Iterator[Reading]:
        config, merged, skews_by_stem = estimator.config, [], {}
        for name, sensor in estimator.sensors.items():
            kind, stems = sensor.settings["type"], self._stems(config, name)
            if not stems:
                wanted = f"{name}.csv" + (
                    f" or {kind}.csv" if kind in COLUMNS and kind != name else ""
                )
                self.warn(f"{name}: no file feeds it; add {wanted}, or remove the sensor")
            for stem in stems:
                skews_by_stem[stem] = sensor.skew_ns
                rows = self._read(stem, "heading" if stem == "heading" else kind)
                if kind == "range":
                    rows = self._own_ranges(config, name, rows)
                merged += rows if stem == name else [Reading(r[0], name, *r[2:]) for r in rows]
        self.check_clocks(skews_by_stem)
        skews_ns = {name: sensor.skew_ns for name, sensor in estimator.sensors.items()}
        merged.sort(key=lambda reading: reading[0] + skews_ns[reading[1]])
        for i, reading in enumerate(merged):
            if not i % 100:
                self.progress(i / len(merged))
            yield reading

    def _own_ranges(self, config: Config, name: str, rows: list[Reading]) -> list[Reading]:
        """One file may hold the ranges of several sensors, each with its own beacons."""
        settings, heard = config.sensors[name], {row.frame for row in rows}
        alone = sum(each["type"] == "range" for each in config.sensors.values()) == 1
        if settings["position"] is None:
            own = settings.under("beacons")
            return rows if alone else [row for row in rows if row.frame in own]
        if len(heard) <= 1 and (alone or name.lower() in self._files):
            return rows
        names = {name} | {b for b, at in self.beacons().items() if at == settings["position"]}
        if not names & heard:
            self.warn(
                f"{name}: no range is to a beacon of that name; name the sensor after its own"
            )
        return [row for row in rows if row.frame in names]

    def _read(self, stem: str, kind: str) -> list[Reading]:
        if (stem, kind) not in self._cache:
            table = Table(self._files[stem], "t", COLUMNS.get(kind, ("value",)))
            known = ("", "t", *COLUMNS.get(kind, ()))
            self._other_columns[stem] = [name for name in table.columns if name not in known]
            if table.cut_short:
                self.warn(f"{table.path} ends in mid-line; that line is left out")
            rows = sorted(_ROWS.get(kind, _user_rows)(table, stem), key=attrgetter("t_ns"))
            if not rows:
                self.warn(f"{table.path} has no rows")
            if len(rows) > 2 and rows[0].t_ns == rows[-1].t_ns and kind != "range":
                raise table.error(table.lines[1], "every row has the same t; give each its time")
            self._cache[stem, kind] = self._without_strays(table, rows)
        return self._cache[stem, kind]

    def _without_strays(self, table: Table, rows: list[Reading]) -> list[Reading]:
        """Drop the few rows that lie days away from all the others."""
        start, end = 0, len(rows)
        for gap in (np.flatnonzero(np.diff([row.t_ns for row in rows]) > STRAY_NS) + 1).tolist():
            if gap <= len(rows) / 10:
                start = gap
            elif gap >= len(rows) * 0.9:
                end = min(end, gap)
        if end - start < len(rows):
            off_s = (rows[-1 if end < len(rows) else 0].t_ns - rows[start].t_ns) / 1e9
            count = len(rows) - (end - start)
            self.warn(f"{table.path}: left out {count} row(s) stamped {off_s:+.0f} s from the rest")
        return rows[start:end]

    def truth(self, topic: str | None) -> Truth | None:
        """In place of a topic, it takes a file."""
        path = Path(topic) if topic and Path(topic).is_file() else self._files.get("truth")
        if topic and path != Path(topic):
            self.warn(f"--truth: there is no file '{topic}'; give its path, or call it truth.csv")
        if path is None:
            return None
        table = Table(path, "t", ("x", "y", "lat", "lon"))
        names = ("lat", "lon") if "lat" in table.columns else ("x", "y")
        table.require(*names)
        t_ns = np.array(table.times_ns(), dtype=np.int64)
        points = np.array([table.numbers(name) for name in names], dtype=float).T
        order = [i for i in np.argsort(t_ns, kind="stable") if np.isfinite(points[i]).all()]
        return Truth(t_ns[order], points[order], names[0] == "lat")


def _beacon_name(cell: str) -> str:
    """A spreadsheet may save beacon 7 as 7.0."""
    whole, _, fraction = cell.replace(",", ".").partition(".")
    return whole if whole.isdigit() and not fraction.strip("0") else cell


def _cells(table: Table, kind: str) -> Iterator[tuple[Any, ...]]:
    return zip(table.times_ns(), *map(table.numbers, COLUMNS[kind]))


def _imu_rows(table: Table, name: str) -> list[Reading]:
    return [Reading(row[0], name, row[1:] + (None,) * 4) for row in _cells(table, "imu")]


def _heading_rows(table: Table, name: str) -> list[Reading]:
    return [Reading.imu(t_ns, name, yaw_rad=yaw) for t_ns, yaw in _cells(table, "heading")]


def _twist_rows(table: Table, name: str) -> list[Reading]:
    return [Reading.twist(row[0], name, *row[1:]) for row in _cells(table, "twist")]


def _gnss_rows(table: Table, name: str) -> list[Reading]:
    table.require("lat", "lon")
    rows = []
    for t_ns, lat, lon, alt, *more in _cells(table, "gnss"):
        status, east, north, up, ve, vn = (None if v != v else v for v in more)
        sigmas: Any = (east or north, north or east, up or 0.0) if east or north else ()
        rows.append(
            Reading.gnss(
                t_ns,
                name,
                lat,
                lon,
                alt,
                sigma_enu_m=sigmas,
                status=status or 0,
                velocity_en_mps=(ve, vn),
            )
        )
    return rows


def _range_rows(table: Table, name: str) -> list[Reading]:
    table.require("range")
    beacons = map(_beacon_name, table.texts("beacon") or [""] * len(table.lines))
    rows = zip(table.times_ns(), table.numbers("range"), beacons)
    return [Reading.range(t_ns, name, range_m, beacon) for t_ns, range_m, beacon in rows]


def _pose_rows(table: Table, name: str) -> list[Reading]:
    table.require("x", "y")
    return [Reading.pose(row[0], name, row[1:4], row[4]) for row in _cells(table, "pose")]


def _user_rows(table: Table, name: str) -> list[Reading]:
    """Columns value, value2, value3 and so on."""
    names = sorted((c for c in table.columns if c.startswith("value")), key=lambda c: (len(c), c))
    return [
        Reading(row[0], name, row[1:]) for row in zip(table.times_ns(), *map(table.numbers, names))
    ]


_ROWS = {
    "imu": _imu_rows,
    "heading": _heading_rows,
    "twist": _twist_rows,
    "gnss": _gnss_rows,
    "range": _range_rows,
    "pose": _pose_rows,
}


def is_csv_log(path: Path) -> bool:
    return path.is_dir() and any(f.suffix.lower() == ".csv" for f in path.iterdir())
