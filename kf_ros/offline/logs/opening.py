"""Opens a log of either kind."""

from pathlib import Path

from kf_ros.errors import InputError
from kf_ros.offline.logs.csv_log import CsvLog, is_csv_log
from kf_ros.offline.logs.log import Log

_BAG_SUFFIXES = {".mcap", ".db3", ".bag"}


def open_log(path: Path) -> Log:
    if not path.exists():
        raise InputError(f"{path} does not exist; give a bag, or a folder of CSV files")
    candidates = list(path.iterdir()) if path.is_dir() else [path]
    if path.name == "metadata.yaml" or any(
        _BAG_SUFFIXES & set(f.suffixes[-2:]) for f in candidates
    ):
        from kf_ros.offline.logs.bag_file import storage_files
        from kf_ros.offline.logs.bag_log import BagLog

        return BagLog(path, storage_files(path))
    if is_csv_log(path):
        return CsvLog(path)
    hint = "give the folder that holds it" if path.suffix.lower() == ".csv" else "check the path"
    raise InputError(f"{path} is no bag (.mcap, .db3, .bag) and no folder of CSV files; {hint}")
