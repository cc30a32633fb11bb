"""The assembled system: a motion model, plus the states and parts that its sensors declare."""

import math
from functools import cached_property
from typing import TypeVar

import numpy as np

from kf_ros.config import Config, Settings
from kf_ros.core.arrays import Array, identity
from kf_ros.core.processes import NoiseProcess
from kf_ros.core.state import Block, Layout
from kf_ros.errors import InputError, nearest
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import Channel, Inputs, Source
from kf_ros.fusion.guard import Guard
from kf_ros.models.base import Model
from kf_ros.models.measurement import View

FIRST_AID = 10_000  # parts are processed in order, and controls go first
#: The time constant and the steady variance of each Gauss-Markov element, by index.
Processes = dict[int, tuple[float, float]]
AnyAid = TypeVar("AnyAid", bound=Aid)


class System:
    def __init__(self, config: Config, model: Model) -> None:
        self.config, self.model = config, model
        self.layout = Layout(model.blocks)
        self.model_size = self.layout.size
        self.channels: dict[int, Channel] = {}
        self.aids: dict[int, Aid] = {}
        self.sources: list[list[Source]] = [[] for _ in model.controls]
        self._is_speed = [control.startswith("v") for control in model.controls]
        self.units: dict[str, str] = {}
        self.guard: Guard | None = None
        self.delay_indices: list[int] = []
        self.user_locates = False  # a user's sensor measures position, from the block's own prior
        self.is_absolute = "position" in config.named["initial"]
        self.processes: Processes = {}
        self._walk = np.zeros((self.model_size, self.model_size))  # variance added per second
        self.disturbed: list[tuple[int, int]] = []
        for name, settings in config.named["disturbances"].items():
            self._add_disturbance(name, settings)

    def add_error(
        self, name: str, process: NoiseProcess | None, size: int = 1, unit: str = ""
    ) -> int | None:
        """Append a block that follows `process`. Returns its index; None if there is no process."""
        if process is None:
            return None
        for index in range(self.layout.size, self.layout.size + size) if process.tau_s else ():
            self.processes[index] = (process.tau_s, process.sigma**2)
        self._walk = np.diag([*self._walk.diagonal(), *[process.walk**2] * size])
        self.units[name] = unit
        return int(self.layout.append(Block(name, size, process.sigma)).start)

    def add_channel(self, sensor: str, timing: str) -> Channel:
        timing = timing if self.model.integrates_controls else "command"
        channel = Channel(sensor, self.config.sensors[sensor], len(self.channels), timing)
        self.channels[channel.part] = channel
        return channel

    def add_aid(self, aid: AnyAid) -> AnyAid:
        aid.part = FIRST_AID + len(self.aids)
        self.aids[aid.part] = aid
        self.is_absolute |= bool(aid.role)
        return aid

    @cached_property
    def compass(self) -> Aid | None:
        """The only source of heading, if its zero is estimated and positions can test it."""
        headings = [aid for aid in self.aids.values() if aid.role == "heading"]
        testable = any(aid.role == "position" for aid in self.aids.values())
        if len(headings) == 1 and headings[0].bias_index is not None and testable:
            return headings[0]
        return None

    def _add_disturbance(self, name: str, settings: Settings) -> None:
        target = _block(self.model.layout, f"{settings.prefix}state", settings["state"])
        index = self.add_error(f"disturbance.{name}", settings.process(""), len(target))
        if index is not None:
            self.disturbed += [(row, index + axis) for axis, row in enumerate(target)]

    def prior(self) -> tuple[Array, Array]:
        """The state before any reading: each block's own belief, or the `initial` parameters."""
        x, sigma = np.zeros(self.layout.size), np.zeros(self.layout.size)
        for block in self.layout.blocks:
            x[self.layout[block.name]], sigma[self.layout[block.name]] = block.mean, block.sigma
        for name, settings in self.config.named["initial"].items():
            where = _block(self.model.layout, settings.prefix[:-1], name)
            for key, target in (("mean", x), ("sigma", sigma)):
                if settings[key] is not None:
                    if len(settings[key]) not in (1, len(where)):
                        raise InputError(f"'{settings.prefix}{key}' needs {len(where)} number(s)")
                    target[where] = settings[key]
        return x, np.diag(sigma**2)

    def control(self, state: list[float], inputs: Inputs) -> Array:
        """The control with each sensor's errors removed. A lost one is zero."""
        values = [0.0] * len(inputs.variances)
        for i, weight, value, bias, scale in inputs.terms:
            if bias is not None:
                value -= state[bias]
            if scale is not None:
                value /= 1 + state[scale] if state[scale] > -0.9 else 0.1
            values[i] += weight * value
        return np.array(values)

    def calibrate(
        self, x: Array, inputs: Inputs, coast_s: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """The control, its Jacobian by x, and its variances."""
        state, variances = x.tolist(), inputs.variances
        u, by_state = self.control(state, inputs), np.zeros((len(variances), len(state)))
        for i, weight, value, bias, scale in inputs.terms:
            if scale is not None:
                factor = 1 + state[scale] if state[scale] > -0.9 else 0.1
                weight /= factor
                value -= 0.0 if bias is None else state[bias]
                # Noise round zero would pass for a scale error. Wheels at rest have none.
                if value * value > 9 * variances[i] or self._is_speed[i]:
                    by_state[i, scale] = -weight * value / factor
            if bias is not None:
                by_state[i, bias] = -weight
        variance = np.array(variances)
        if inputs.lost:
            idle = self.model.idle_control(x, u, coast_s)
            for i, last, spread in inputs.lost:
                u[i] = idle[i]
                variance[i] = spread * self.model.lost_sigma(self.model.controls[i], last, x) ** 2
        return u, by_state, variance

    def view(self, x: Array, P: Array, inputs: Inputs) -> View:
        return View(self.model, x, P, *self.calibrate(x, inputs))

    def step(
        self, x: Array, inputs: Inputs, dt_s: float, processes: Processes, aided: bool
    ) -> tuple[Array, Array, Array]:
        """The next state, F, and the noise B Qu Bᵀ + Q."""
        n = self.model_size
        u, u_by_state, variance = self.calibrate(x, inputs, 0.0 if aided else dt_s)
        own, own_F, B = self.model.linearise(x[:n], u, dt_s)
        own_Q = (B * variance).dot(B.T)
        extra = self.model.process_noise(x[:n], u, dt_s)
        if extra is not None:
            own_Q += extra

        after, F, Q = x.copy(), identity(len(x)).copy(), self._walk * dt_s
        for index, (tau_s, steady) in processes.items():
            F[index, index] = Phi = math.exp(-dt_s / tau_s)
            Q[index, index] = steady * (1 - Phi * Phi)
            after[index] *= Phi
        after[:n], F[:n], Q[:n, :n] = own, B.dot(u_by_state), own_Q
        F[:n, :n] = own_F
        if self.disturbed:
            # By the trapezoid rule: half of the push comes before the step, half after it.
            push = np.zeros((n, len(x)))
            for row, column in self.disturbed:
                push[:, column] = own_F[:, row] * (dt_s / 2)
                push[row, column] += F[column, column] * dt_s / 2
            F[:n] += push
            after[:n] = self.model.retract(own, push.dot(x))
        return after, F, Q


def _block(layout: Layout, key: str, name: str) -> list[int]:
    if name not in layout:
        raise InputError(
            f"'{key}': the model has no block '{name}'; "
            f"did you mean '{nearest(name, layout.slices)}'?"
        )
    return layout.indices(name)
