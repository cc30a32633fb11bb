"""Reads parameters and checks them against the schema."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kf_ros import schema
from kf_ros.core.processes import NoiseProcess
from kf_ros.errors import InputError, nearest
from kf_ros.parameter_file import flatten, node_parameters, read_yaml
from kf_ros.schema import Parameter

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_LARGEST = 4e9  # keeps squares, and nanoseconds, in range


class Settings:
    """One group of parameters, with defaults for those not given."""

    def __init__(self, prefix: str, parameters: Mapping[str, Parameter]) -> None:
        self.prefix, self.parameters = prefix, dict(parameters)
        self.given: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        return self.given[key] if key in self.given else self.parameters[key].default

    def get(self, key: str, otherwise: Any) -> Any:
        return self[key] if key in self.parameters else otherwise

    def set(self, key: str, value: Any, others: tuple[str, ...] = ()) -> None:
        if key.startswith("beacons.") and "beacons.NAME" in self.parameters:
            self.parameters[key] = self.parameters["beacons.NAME"]
        elif key.startswith(("options.", "model_options.")) and self._takes_options(key):
            self.parameters[key] = Parameter("any", None, "", "Passed to the user's class.")
        if key not in self.parameters:
            inner = [name for name in self.parameters if name.startswith(f"{key}.")]
            hint = self.prefix + (inner[0] if inner else nearest(key, [*self.parameters, *others]))
            if inner:
                raise InputError(
                    f"'{self.prefix}{key}' is a group; set its parts, such as '{hint}'"
                )
            raise InputError(f"unknown parameter '{self.prefix}{key}'; did you mean '{hint}'?")
        if self.parameters[key].default is None and (
            value is None or isinstance(value, str) and not value
        ):
            return  # unset, as `ros2 param dump` writes it
        if key in ("model", "type") and isinstance(value, str) and ":" not in value:
            value = value.lower()
        self.given[key] = coerce(self.prefix + key, self.parameters[key], value)

    def _takes_options(self, key: str) -> bool:
        chooser = "model" if key.startswith("model_") else "type"
        return ":" in self.given.get(chooser, "")

    def in_effect(self, key: str) -> Any:
        """The value that means the same when every parameter is given, as in a dump."""
        name, _, part = key.rpartition(".")
        if part in ("tau", "walk") and f"{name}.sigma" in self.parameters:
            process = self.process(name, unset_sigma=1.0)
            if process or part == "walk":
                return getattr(process, "tau_s" if part == "tau" else "walk", 0.0)
        return self[key]

    def under(self, group: str) -> dict[str, Any]:
        """What was given below `group`, by the rest of its name."""
        prefix = f"{group}."
        return {k.removeprefix(prefix): v for k, v in self.given.items() if k.startswith(prefix)}

    def process(self, name: str, unset_sigma: float = 0.0) -> NoiseProcess | None:
        """The noise process `name`, or None if it is off."""
        key = f"{name}." if name else ""
        sigma, tau_s, walk = (self[key + part] for part in ("sigma", "tau", "walk"))
        if self.given.get(f"{key}walk"):
            if self.given.get(f"{key}tau"):
                raise InputError(f"{self.prefix}{key}tau and .walk exclude each other; remove one")
            return NoiseProcess(sigma or 0.0, walk=walk)
        sigma = unset_sigma if sigma is None else sigma
        return NoiseProcess(sigma, tau_s, 0.0 if tau_s else walk) if sigma else None


class Config(Settings):
    """Checked parameters. `Config(mapping)` takes what stands under `ros__parameters`."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        if not hasattr(parameters, "items"):
            raise InputError(f"{parameters!r} holds no parameters; for a file, use Config.load")
        super().__init__("", schema.GENERAL)
        self.sensors: dict[str, Settings] = {}
        self.named: dict[str, dict[str, Settings]] = {group: {} for group in schema.NAMED}
        flat = flatten(parameters)
        for key in sorted(flat, key=lambda key: key != "model"):
            group, _, rest = key.partition(".")
            name, _, leaf = rest.partition(".")
            if group == "sensors" and leaf:
                self._sensor(name, flat).set(leaf, flat[key])
            elif group in schema.NAMED and leaf:
                fresh = Settings(f"{group}.{name}.", schema.NAMED[group])
                self.named[group].setdefault(name, fresh).set(leaf, flat[key])
            elif group == "sensors":
                raise InputError(f"'{key}' must hold named sensors, as in {_EXAMPLE}")
            elif f"{group}.type" in flat:
                raise InputError(f"'{group}' looks like a sensor; indent it under 'sensors'")
            elif group not in _ROS_OWN:
                others = (f"{known}.{rest or 'NAME'}" for known in ("sensors", *schema.NAMED))
                self.set(key, flat[key], tuple(others))
        # ROS hands parameters over in no fixed order, and results must not depend on it.
        self.sensors = dict(sorted(self.sensors.items()))
        self._check()

    @classmethod
    def load(cls, path: str | Path) -> "Config":
        """Read a ROS parameter file."""
        parameters = node_parameters(read_yaml(Path(path)), Path(path))
        try:
            return cls(parameters)
        except InputError as error:
            # What `kf_ros init` could not know.
            open_points = re.findall("# FILL IN: (.*)", Path(path).read_text("utf-8", "replace"))
            if open_points and parameters.get("sensors", True) is None:
                raise InputError(f"{path} is not filled in: {'; '.join(open_points)}") from None
            raise InputError(f"{path}: {error}") from None

    def groups(self) -> Iterator[Settings]:
        yield self
        yield from self.sensors.values()
        for group in self.named.values():
            yield from group.values()

    def flat(self) -> dict[str, Any]:
        """All that was given, by dotted name."""
        return {g.prefix + key: value for g in self.groups() for key, value in g.given.items()}

    def values(self) -> dict[str, Any]:
        """Every parameter, given or not, by dotted name."""
        return {g.prefix + key: g[key] for g in self.groups() for key in g.parameters}

    def changed(self, changes: Mapping[str, Any]) -> "Config":
        """A copy with these parameters set."""
        return Config({**self.flat(), **flatten(changes)})

    def as_yaml(self) -> str:
        """A parameter file that gives this configuration."""
        import yaml

        return yaml.safe_dump({"/**": {"ros__parameters": self.flat()}}, sort_keys=False)

    def topic(self, sensor: str) -> str:
        return str(self.sensors[sensor]["topic"] or sensor)

    def _sensor(self, name: str, flat: Mapping[str, Any]) -> Settings:
        if name not in self.sensors:
            prefix = f"sensors.{name}."
            kind = flat.get(f"{prefix}type")
            if not isinstance(kind, str):
                near = nearest(f"{prefix}type", [key for key in flat if key.startswith(prefix)])
                choices = schema.EVERY_SENSOR["type"].help
                raise InputError(f"'{prefix}type' is missing (nearest: '{near}'); set {choices}")
            kind = kind if ":" in kind else kind.lower()
            _check_choice(f"{prefix}type", kind, tuple(schema.SENSOR_TYPES))
            self.sensors[name] = Settings(prefix, schema.sensor_parameters(kind))
            self.sensors[name].set("type", kind)
        return self.sensors[name]

    def _check(self) -> None:
        _check_choice("model", self["model"], (*schema.MODELS, "pkg.module:Class"))
        if not 0 < len(self.sensors) <= schema.MOST_SENSORS:
            raise InputError(
                f"'sensors' must hold 1 to {schema.MOST_SENSORS} sensors, indented under "
                "'ros__parameters', as in " + _EXAMPLE
            )
        for key, limit in (("datum.latitude", 90), ("datum.longitude", 180)):
            if self.under("datum") and (self[key] is None or abs(self[key]) > limit):
                raise InputError(f"'{key}' must be given, in degrees from -{limit} to {limit}")
        if not 0.01 <= self["frequency"] <= 1000:
            raise InputError("'frequency' must lie between 0.01 and 1000 Hz")
        if abs(self["transform_time_offset"]) > 60:
            raise InputError("'transform_time_offset' must lie between -60 and 60 s")
        frames = [self[f"{name}_frame"].lstrip("/") for name in ("map", "odom", "base_link")]
        if len(set(frames)) < 3 or not all(frames):
            raise InputError("map_frame, odom_frame and base_link_frame must be 3 different names")
        for settings in self.sensors.values():
            if settings["type"] == "gnss" and "x" not in (settings["axes"] or "x"):
                raise InputError(
                    f"'{settings.prefix}axes' must list x and y; only z may be left out"
                )
        for settings in self.named["disturbances"].values():
            for key in ("state", "sigma"):
                if settings[key] is None:
                    raise InputError(f"'{settings.prefix}{key}' is missing; add it")


_OTHER_NAMES = {
    "gps": "gnss",
    "navsatfix": "gnss",
    "odom": "twist",
    "odometry": "twist",
    "uwb": "range",
}
_EXAMPLE = "sensors: {gps: {type: gnss, topic: fix}}"


def _check_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices and not (":" in value and "pkg.module:Class" in choices):
        near = nearest(_OTHER_NAMES.get(value.lower(), value.lower()), choices)
        raise InputError(
            f"'{key}' cannot be '{value}'; did you mean '{near}'? "
            f"The choices are {', '.join(choices)}"
        )


def coerce(key: str, parameter: Parameter, value: Any) -> Any:
    """The value in the parameter's own type."""
    kind = parameter.kind
    if kind == "any":
        return value
    if value is None:
        raise InputError(f"'{key}' is empty; give it a value, or remove it")
    if kind == "flag":
        if not isinstance(value, bool):
            raise InputError(f"'{key}' must be true or false, not {value!r}")
        return value
    if kind == "text":
        if not isinstance(value, str):
            raise InputError(f"'{key}' must be text, not {value!r}; put it in quotes")
        if parameter.choices:
            _check_choice(key, value := value.lower(), parameter.choices)
        return value
    if kind == "names":
        names = value.replace(",", " ").split() if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not names:
            raise InputError(f"'{key}' must list some of {', '.join(parameter.choices)}")
        names = [str(name).lower() for name in names]
        for name in names:
            _check_choice(key, name, parameter.choices)
        if ("x" in names) != ("y" in names):
            raise InputError(f"'{key}' must list x and y together, or neither")
        return names
    if kind in ("vector", "numbers", "sizes"):
        items = (
            list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
        )
        if kind == "vector" and len(items) != 3:
            raise InputError(f"'{key}' must be three numbers, as in [0.0, 0.0, 0.0], not {value!r}")
        if key.endswith("_rpy") and max(abs(_number(key, kind, item)) for item in items) > 7:
            raise InputError(f"'{key}' is in radians, and {value!r} looks like degrees; convert it")
        return [_number(key, "size" if kind == "sizes" else "number", item) for item in items]
    return _number(key, kind, value)


def _number(key: str, kind: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) <= _LARGEST:
        raise InputError(f"'{key}' must be a number (at most {_LARGEST:g}), not {value!r}")
    if (kind == "size" and number < 0) or (kind == "positive" and number <= 0):
        wanted = "zero or more" if kind == "size" else "more than zero"
        raise InputError(f"'{key}' must be {wanted}, not {value!r}")
    return number
