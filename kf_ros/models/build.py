"""Makes the model that a configuration names, and loads users' classes."""

import importlib
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from kf_ros.config import Config
from kf_ros.core.arrays import as_covariance, as_matrix, as_vector
from kf_ros.errors import InputError
from kf_ros.models.base import Model
from kf_ros.models.constant_velocity import ConstantVelocity
from kf_ros.models.inertial import FREE_STEP_S, Inertial
from kf_ros.models.planar import Planar
from kf_ros.models.point import Point
from kf_ros.models.rail import Rail

Base = TypeVar("Base")


def make_model(config: Config) -> Model:
    name = config["model"]
    if name == "planar":
        return Planar(config.__getitem__)
    if name == "inertial":
        if config["ground_vehicle"]:
            return Inertial(config["mount_sigma"], Inertial.longest_step_s)
        return Inertial(0.0, FREE_STEP_S)
    if name == "constant_velocity":
        return ConstantVelocity(2 if config["two_d_mode"] else 3, config.__getitem__)
    if name in ("rail", "point"):
        return Rail() if name == "rail" else Point()
    model = load_class("model", name, Model, config.under("model_options"))
    try:
        _try_out(model)
    except Exception as error:
        raise InputError(f"'model': {name} fails on its initial state: {error}") from None
    return model


def _try_out(model: Model) -> None:
    if not model.blocks:
        raise ValueError("blocks is empty; list the state as Block(name, size, sigma)")
    x = np.concatenate([np.broadcast_to(b.mean, b.size) for b in model.blocks]).astype(float)
    u, n = np.zeros(len(model.controls)), len(x)
    as_vector("the result of step", model.step(x.copy(), u, 0.01), n)
    F, B = model.jacobians(x, u, 0.01)
    as_matrix("F", F, n, n)
    if len(u):
        as_matrix("B", B, n, len(u))
    if (Q := model.process_noise(x, u, 0.01)) is not None:
        as_covariance("the result of process_noise", Q, n)


def load_class(key: str, path: str, base: type[Base], options: Mapping[str, Any]) -> Base:
    """An instance of `module:Class`, made with `options` as keyword arguments."""
    module, _, name = path.partition(":")
    try:
        made = getattr(importlib.import_module(module), name)
        if not (isinstance(made, type) and issubclass(made, base)):
            raise TypeError(f"it must derive from kf_ros.{base.__name__}")
        return made(**options)
    except ImportError as error:
        raise InputError(f"'{key}': {error}; install it, or add its folder to PYTHONPATH") from None
    except Exception as error:
        raise InputError(f"'{key}': cannot make {path}: {error}") from None
