"""What the sensors declare: their error states, channels, measurements and faults."""

from collections import Counter
from typing import NamedTuple, TypeVar

import numpy as np

from kf_ros.config import Config
from kf_ros.core.arrays import Array
from kf_ros.core.processes import NoiseProcess
from kf_ros.core.state import Block, Layout
from kf_ros.errors import InputError, nearest
from kf_ros.models.base import Model
from kf_ros.models.measurement import Arms, sum_of_arms
from kf_ros.sensors.control import Channel, Source
from kf_ros.sensors.fault import Fault
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.tags import find_tags

FIRST_MEASUREMENT = 10_000  # parts are processed in order, and controls go first
SAVED_SHARE = 0.3  # of the prior's sigma
MOST_FAULTS = 36  # each costs a covariance matrix at every step
AnyMeasurement = TypeVar("AnyMeasurement", bound=Measurement)


class Swing(NamedTuple):
    """A turn adds its rate, times this state and sign, to the speed of the tracked point."""

    control: int
    state: int
    sign: float


class Parts:
    def __init__(self, config: Config, model: Model) -> None:
        self.config, self.model = config, model
        self.layout = Layout(model.blocks)
        self.model_size = self.layout.size
        self.channels: dict[int, Channel] = {}
        self.measurements: dict[int, Measurement] = {}
        self.sources: list[list[Source]] = [[] for _ in model.controls]
        self.faults: list[Fault] = []
        self.errors: dict[str, NoiseProcess] = {}
        self.units: dict[str, str] = {}
        #: States that are zero unless a fault is under way.
        self.transient: list[int] = []
        self._dormant: set[str] = set()
        self._hidden: set[str] = set()
        self.rates: list[tuple[int, int]] = []  # an error, and the state that is its rate
        self.gains: set[str] = set()  # the names of the scales that are held as 1 − gain
        #: The state, with no variance, that holds the recent forward acceleration.
        self.surge_index: int | None = None
        self.delay_indices: list[int] = []
        self.arm_indices: list[int] = []
        #: Hypotheses that differ in these states are not merged, however near they are.
        self.telling_indices: list[int] = []
        self.swings: list[Swing] = []
        #: The arms that lead from the point that is tracked to base_link.
        self.base_arms: Arms = ()
        #: Nobody has said where the IMU is, so that base_link is sought where the wheels turn.
        self.seeks_base = False
        #: The means and sigmas of calibrations from an earlier run, by name.
        self.saved: dict[str, tuple[list[float], list[float]]] = {}
        self.user_locates = False  # a user's sensor measures position, from the block's own prior
        self.is_absolute = "position" in config.named["initial"]
        self._tags = find_tags(config)
        sensors = [s for name, s in config.sensors.items() if self.tag_of(name)[0] == name]
        self.devices = len(sensors)
        self.odometers = sum(s["type"] == "twist" or s.get("differential", False) for s in sensors)
        self.imus = sum(s["type"] == "imu" for s in sensors)
        self.position_sensors = sum(
            s["type"] in ("gnss", "range", "pose") and not s.get("differential", False)
            for s in sensors
        )
        #: A strapdown on wheels, until it is seen to rock as a free body does.
        self.rides: bool = model.is_strapdown and config["ground_vehicle"]
        #: No sensor gives the speed, so that it can run away.
        self.rests_on_imu = model.is_strapdown and not self.odometers

    @property
    def tests_heading(self) -> bool:
        """Whether there are enough known places for the motion to show the heading."""
        return sum(each.landmarks for each in self.measurements.values()) > 1

    def tag_of(self, sensor: str) -> tuple[str, ...]:
        """The sensors that are one device with it, itself included."""
        return self._tags.get(sensor, (sensor,))

    def share_errors(self, owner: str, sensor: str) -> None:
        """The owner's errors go by the sensor's name as well."""
        for name in [each for each in self.errors if each.startswith(f"{owner}.")]:
            alias = sensor + name.removeprefix(owner)
            self.layout.slices[alias] = self.layout[name]
            self.errors[alias], self.units[alias] = self.errors[name], self.units[name]
            self._dormant |= {alias} if name in self._dormant else set()

    def add_error(self, name: str, process: NoiseProcess, size: int = 1, unit: str = "") -> int:
        """Append a block that follows `process`. Returns its index."""
        self.errors[name], self.units[name] = process, unit
        return int(self.layout.append(Block(name, size, process.sigma)).start)

    def add_hidden(self, name: str, size: int = 1, sigma: float = 0.0) -> int:
        """A block that the filter works with, and does not show."""
        self._hidden.add(name)
        return int(self.layout.append(Block(name, size, sigma)).start)

    def add_transient(self, name: str, size: int = 1) -> int:
        index = self.add_hidden(name, size)
        self.transient += range(index, index + size)
        return index

    def add_dormant(self, name: str, size: int, unit: str) -> int:
        """A calibration that is a certain zero until a fault of that name is believed."""
        self._dormant.add(name)
        return self.add_error(name, NoiseProcess(0.0), size, unit)

    def need_surge(self) -> int:
        if self.surge_index is None:
            self.surge_index = self.add_hidden("surge")
        return self.surge_index

    def is_dormant(self, name: str, P: Array) -> bool:
        index = self.layout[name].start
        return name in self._hidden or name in self._dormant and not P[index, index]

    def blocks(self, x: Array, P: Array) -> dict[str, tuple[Array, Array]]:
        """The mean and covariance of each block in use. A scale is reading / truth − 1."""
        found = {}
        for name, at in self.layout.slices.items():
            if name in self.gains:
                factor = _inverse(1 - x[at])
                found[name] = factor - 1, P[at, at] * np.outer(factor, factor) ** 2
            elif not self.is_dormant(name, P):
                found[name] = x[at], P[at, at]
        return found

    def base_arm_m(self, x: Array) -> Array | None:
        return sum_of_arms(self.base_arms, x)

    def add_channel(self, sensor: str, timing: str) -> Channel:
        timing = timing if self.model.integrates_controls else "command"
        channel = Channel(sensor, self.config.sensors[sensor], len(self.channels), timing)
        self.channels[channel.part] = channel
        return channel

    def add_measurement(self, measurement: AnyMeasurement) -> AnyMeasurement:
        measurement.part = FIRST_MEASUREMENT + len(self.measurements)
        self.measurements[measurement.part] = measurement
        self.is_absolute |= measurement.locates
        return measurement

    def add_fault(self, fault: Fault) -> None:
        if fault.jumps or fault.walks or fault.noise or fault.voids or fault.leaves_out:
            self.faults.append(fault)

    def limit_faults(self) -> None:
        """Each type of sensor has an equal claim, so that many beacons leave the wheels theirs."""
        types = {name: settings["type"] for name, settings in self.config.sensors.items()}
        alike, turns, taken = Counter(types.values()), {}, Counter[str]()
        for fault in sorted(self.faults, key=lambda each: not each.words):  # calibrations last
            taken[fault.sensor] += 1
            turns[fault] = taken[fault.sensor] * alike[types[fault.sensor]]
        kept = sorted(self.faults, key=turns.__getitem__)[:MOST_FAULTS]
        self.faults = [each for each in self.faults if each in kept]

    def prior(self) -> tuple[Array, Array]:
        """The state before any reading: each block's own belief, or the `initial` parameters."""
        x, sigma = np.zeros(self.layout.size), np.zeros(self.layout.size)
        for block in self.layout.blocks:
            x[self.layout[block.name]], sigma[self.layout[block.name]] = block.mean, block.sigma
        for name, settings in self.config.named["initial"].items():
            where = self.model_block(settings.prefix[:-1], name)
            for key, target in (("mean", x), ("sigma", sigma)):
                if settings[key] is not None:
                    if len(settings[key]) not in (1, len(where)):
                        raise InputError(f"'{settings.prefix}{key}' needs {len(where)} number(s)")
                    target[where] = settings[key]
        for name, (means, sigmas) in self.saved.items():
            if name in self.layout and len(means) == len(self.layout.indices(name)):
                at, factor = self.layout[name], 1 + np.array(means)
                x[at] = 1 - _inverse(factor) if name in self.gains else means
                # A bias differs from one power-up to the next, so what was saved is only a guide.
                sigma[at] = np.maximum(sigmas, SAVED_SHARE * sigma[at])
        return x, np.diag(sigma**2)

    def model_block(self, key: str, name: str) -> list[int]:
        """The indices of the model's block that the parameter `key` names."""
        if name not in self.model.layout:
            raise InputError(
                f"'{key}': the model has no block '{name}'; "
                f"did you mean '{nearest(name, self.model.layout.slices)}'?"
            )
        return self.model.layout.indices(name)


def _inverse(factor: Array) -> Array:
    return 1 / np.copysign(np.maximum(abs(factor), 0.01), factor)
