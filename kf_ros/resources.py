"""Finds the files that are installed beside the code."""

from pathlib import Path

from kf_ros.errors import InputError


def config_file(name: str) -> Path:
    """A file of `config/`: in the checkout, or under `share` in a pip or colcon prefix."""
    package = Path(__file__).parent
    places = [package.parent, *(folder / "share" / "kf_ros" for folder in package.parents)]
    for place in [*places, package.resolve().parent]:
        if (place / "config" / name).is_file():
            return place / "config" / name
    raise InputError(f"config/{name} is not installed beside {package}; reinstall kf_ros")
