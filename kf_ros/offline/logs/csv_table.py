"""Reads a CSV file as people and spreadsheets really save it."""

import codecs
import csv
import io
import math
import re
from collections.abc import Collection, Sequence
from datetime import datetime, timezone
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from kf_ros.errors import InputError

_ALIASES = {
    "time": "t",
    "timestamp": "t",
    "stamp": "t",
    "latitude": "lat",
    "longitude": "lon",
    "altitude": "alt",
}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_ISO_8601 = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?", re.I
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_NOT_SI = re.compile(r"[muµn]s(ec)?|min|(deg|°).*|dps|rpm|m?g|[mck]m(/.*)?|kph|mph|kn(ots)?|ft.*")
_HEADER_SEARCH_LINES = 50
_LATEST_S = 2**32


def _decode(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # only titles and beacon names can differ


def _column_name(cell: str) -> str:
    name = re.sub(r"\s*[(\[].*", "", cell.strip().lstrip("#").strip()).lower().replace(" ", "_")
    return _ALIASES.get(name, name)


class Table:
    """The rows below the first line that names the `key` column and one of the `known` ones."""

    def __init__(self, path: Path, key: str, known: Collection[str]) -> None:
        self.path, self._known = path, {key, *known}
        lines = io.StringIO(_decode(path).replace("\0", "").rstrip("\x1a"), None).readlines()
        start, self._delimiter, header = self._find_header(lines, key, known)
        self.lines: list[int] = []
        self.cut_short = False
        rows: list[list[str]] = []
        reader = csv.reader(lines[start + 1 :], delimiter=self._delimiter, skipinitialspace=True)
        width = max(i for i, name in enumerate(header) if name) + 1
        try:
            for row in reader:
                line = start + 1 + reader.line_num
                if not (row and row[0].strip() or "".join(row).strip()) or (
                    row[0].startswith("#") and len(row) != width
                ):
                    continue
                if len(row) != width:
                    if "".join(row[len(header) :]).strip():
                        text = f"{len(row)} cells under {width} column names"
                        raise self.error(line, f"{text}; quote cells, or use decimal points")
                    if len(row) < width and line == len(lines) and not lines[-1].endswith("\n"):
                        self.cut_short = True  # the logger stopped in mid-line
                        continue
                    row = (row + [""] * width)[:width]
                if not rows and key == "t" and self._is_units(line, header, row):
                    continue
                rows.append(row)
                self.lines.append(line)
        except csv.Error as error:
            raise self.error(start + 1 + reader.line_num, f"{error}; check the quotes") from None
        for name in (key, *known):
            if header.count(name) > 1:
                raise self.error(start + 1, f"two columns are called '{name}'; remove one")
        columns = zip(*rows) if rows else [()] * width
        self.columns: dict[str, Sequence[str]] = dict(zip(header, columns))
        self._commas: bool | None = None
        self._numeric = [
            name for name in (key, *known) if name in self.columns and name != "beacon"
        ]

    def _is_units(self, line: int, header: list[str], row: list[str]) -> bool:
        units = [cell.strip().strip("[]()").strip().lower() for cell in row]
        if any(re.match(r"[+-]?[.,]?\d", unit) and unit not in ("1", "1/s") for unit in units):
            return False
        for name, unit in zip(header, units):
            if _NOT_SI.fullmatch(unit) and name in self._known and name not in ("lat", "lon"):
                raise self.error(line, f"{name} is in {unit}; convert it to SI units and radians")
        return True

    def _find_header(
        self, lines: list[str], key: str, known: Collection[str]
    ) -> tuple[int, str, list[str]]:
        for start, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
            for delimiter in ",;\t| ":
                cells = next(
                    csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True)
                )
                header = [_column_name(cell) for cell in cells]
                if key in header and set(header) & (set(known) - {key}):
                    return start, delimiter, header
        wanted = ",".join(dict.fromkeys((key, *known)))
        raise self.error(1, f"found no header; name the columns, from {wanted}")

    def error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {text}")

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.columns:
                raise self.error(1, f"there is no column '{name}'; add it to the header")

    def texts(self, name: str) -> list[str] | None:
        return [cell.strip() for cell in self.columns[name]] if name in self.columns else None

    def numbers(self, name: str) -> list[Any]:
        """NaN for an empty cell; None throughout for an absent or wholly empty column."""
        cells = self.columns.get(name)
        if cells is None:
            return [None] * len(self.lines)
        try:
            return list(map(float, cells))
        except ValueError:
            if all(cell.strip().lower() in _MISSING for cell in cells):
                return [None] * len(cells)
        numbers = []
        for line, cell in zip(self.lines, cells):
            try:
                missing = cell.strip().lower() in _MISSING
                numbers.append(math.nan if missing else float(self._plain(line, cell)))
            except ValueError as error:
                if isinstance(error, InputError):
                    raise
                raise self.error(line, f"{name} is '{cell}'; write a plain number") from None
        return numbers

    def times_ns(self) -> list[int]:
        """Column t, from seconds or ISO 8601. A time with no zone is UTC."""
        times = []
        for line, cell in zip(self.lines, self.columns["t"]):
            if ":" in cell and (t_ns := _from_iso(cell.strip())) is not None:
                times.append(t_ns)
                continue
            try:
                seconds = Decimal(
                    cell if "." in cell and "," not in cell else self._plain(line, cell)
                )
                if abs(seconds) >= _LATEST_S:
                    raise self.error(line, f"t is {cell}, too large for seconds; convert it")
                times.append(round(seconds.scaleb(9)))
            except InvalidOperation:
                text = f"t is '{cell}'; write seconds, or ISO 8601 as in 2025-01-31T12:00:00.5Z"
                raise self.error(line, text) from None
        return times

    def _plain(self, line: int, cell: str) -> str:
        """The cell as Python writes numbers."""
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        if "," not in cell:
            return cell
        if self._commas is None:
            cells = [c for name in self._numeric for c in self.columns[name] if ":" not in c]
            grouped = all(_GROUPED.fullmatch(c.strip()) for c in cells if "," in c)
            self._commas = not any("." in c for c in cells) and not (
                grouped and self._delimiter != ";"
            )
        if not self._commas:
            text = f"in '{cell}' the comma may be a decimal mark or may group thousands"
            raise self.error(line, f"{text}; use one decimal mark throughout, and no grouping")
        return cell.replace(",", ".")


def _from_iso(cell: str) -> int | None:
    match = _ISO_8601.fullmatch(cell)
    if match is None:
        return None
    day, time, fraction, zone = match.groups()
    digits = (zone or "").replace(":", "")
    offset = f"{digits[:3]}:{digits[3:] or '00'}" if digits[:1] in ("+", "-") else "+00:00"
    try:
        moment = datetime.fromisoformat(f"{day}T{time}{offset}").astimezone(timezone.utc)
    except ValueError:
        return None
    return round(moment.timestamp()) * 1_000_000_000 + int((fraction or "").ljust(9, "0")[:9])
