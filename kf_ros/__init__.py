"""kf_ros: where a robot is, and how sure it may be. The names in `__all__` are the public API."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from kf_ros.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # On demand, so that the executables can limit BLAS threads before NumPy loads.
    if name == "__all__" or not (name.startswith("_") or find_spec(f"kf_ros.{name}")):
        api = import_module("kf_ros.api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'kf_ros' has no attribute '{name}'")


def __dir__() -> list[str]:
    return ["__version__", *import_module("kf_ros.api").__all__]
