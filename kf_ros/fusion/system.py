"""The assembled system: the motion model, with the calibration and errors of its sensors."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kf_ros.config import Config
from kf_ros.core.arrays import Array, identity
from kf_ros.fusion.controls.inputs import Gain, Inputs
from kf_ros.fusion.controls.lost import StandIns
from kf_ros.models.base import Model, Motion
from kf_ros.models.measurement import View
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.parts import Parts

SURGE_S = 0.2  # smooths out vibration, and is half of a typical bus's or filter's lag


class GaussMarkov(NamedTuple):
    tau_s: float
    variance: float


Processes = dict[int, GaussMarkov]  # by state index


class Prediction(NamedTuple):
    x: Array
    F: Array
    Q: Array  # B Qu Bᵀ included
    B: Array  # of the model's own states


class System(Parts):
    def __init__(self, config: Config, model: Model) -> None:
        super().__init__(config, model)
        self.stand_ins = StandIns(self)
        self.disturbed: list[tuple[int, int]] = []
        for name, settings in config.named["disturbances"].items():
            target = self.model_block(f"{settings.prefix}state", settings["state"])
            if process := settings.process(""):
                index = self.add_error(f"disturbance.{name}", process, len(target))
                self.disturbed += [(row, index + axis) for axis, row in enumerate(target)]

    @cached_property
    def processes(self) -> Processes:
        return {
            index: GaussMarkov(process.tau_s, process.sigma**2)
            for name, process in self.errors.items()
            for index in self.layout.indices(name)
            if process.tau_s
        }

    @cached_property
    def _walk(self) -> Array:
        """The variance added per second."""
        walks = np.zeros(self.layout.size)
        for name, process in self.errors.items():
            walks[self.layout[name]] = process.walk
        return np.diag(walks**2)

    @cached_property
    def compass(self) -> Measurement | None:
        """The only source of heading, if its zero is estimated and the motion can test it."""
        headings = [each for each in self.measurements.values() if each.orients]
        if len(headings) == 1 and headings[0].settings["heading_bias.sigma"] and self.tests_heading:
            return headings[0]
        return None

    @cached_property
    def may_fall_back(self) -> bool:
        """Whether controls that may fail drive a robot of a known kind."""
        is_known = self.model.rolls or self.model.is_strapdown
        return is_known and any(each.settings["may_fail"] for each in self.channels.values())

    def gains_at(self, state: list[float], inputs: Inputs) -> list[Gain]:
        """The calibration in this state, for readings that have yet to come."""
        found = []
        for i, weight, _, source, _ in inputs.terms:
            bias, gain, error = source.calibration(state)
            found.append(
                Gain(i, source.part, source.axis, weight * gain, weight * (error - bias * gain))
            )
        for control, index, sign in self.swings:
            if arm_m := state[index] * sign:
                turns = [each for each in found if each.control == 2]
                found += [Gain(control, p, k, arm_m * a, arm_m * b) for _, p, k, a, b in turns]
        return found

    def calibrate(
        self, x: Array, inputs: Inputs, coast_s: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """The control, its Jacobian by x, and its variances."""
        state, variances = x.tolist(), inputs.variances
        values, by_state = [0.0] * len(variances), np.zeros((len(variances), len(state)))
        for i, weight, reading, source, slope in inputs.terms:
            bias, gain, error = source.calibration(state)
            if slope and source.lag_index is not None:
                reading += slope * state[source.lag_index]
                by_state[i, source.lag_index] = weight * slope * gain
            value = reading - bias
            values[i] += weight * (value * gain + error)
            if source.bias_index is not None:
                by_state[i, source.bias_index] = -weight * gain
            # Noise round zero would pass for a scale error. Wheels at rest have none.
            if source.scale_index is not None and (
                value**2 > 9 * variances[i] or i in self.stand_ins.speeds
            ):
                by_state[i, source.scale_index] = -weight * value
            if source.error_index is not None:
                by_state[i, source.error_index] = weight
        if self.swings:  # the turn rate is the last control
            arms_m = [0.0, 0.0]
            for control, index, sign in self.swings:
                arms_m[control] += state[index] * sign
                by_state[control, index] = sign * values[2]
            if any(arms_m):
                swung = np.array((1.0, 0.0, arms_m[0], 0.0, 1.0, arms_m[1], 0.0, 0.0, 1.0))
                by_state = swung.reshape(3, 3).dot(by_state)
                values[:2] = (value + arm_m * values[2] for value, arm_m in zip(values, arms_m))
        u, variance = np.array(values), np.array(variances)
        if inputs.lost:
            self.stand_ins.fill(x, inputs.lost, coast_s, u, by_state, variance)
        return u, by_state, variance

    def motion(self, x: Array, inputs: Inputs) -> Motion:
        return self.model.motion(
            x[: self.model_size].tolist(), self.calibrate(x, inputs)[0].tolist()
        )

    def view(self, x: Array, P: Array, inputs: Inputs) -> View:
        return View(self.model, x, P, *self.calibrate(x, inputs))

    def predict(
        self, x: Array, inputs: Inputs, dt_s: float, processes: Processes, aided: bool
    ) -> Prediction:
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
        for index, rate_index in self.rates:
            F[index, rate_index] = dt_s
            after[index] += x.item(rate_index) * dt_s
        if (surge := self.surge_index) is not None and dt_s:
            was, now = (self.model.motion(s.tolist(), u.tolist())[2][0] for s in (x[:n], own))
            after[surge] += ((now - was) / dt_s - x[surge]) * -math.expm1(-dt_s / SURGE_S)
            F[surge, surge] = 0.0
        after[:n], F[:n], Q[:n, :n] = own, B.dot(u_by_state), own_Q
        F[:n, :n] += own_F
        if self.disturbed:
            # By the trapezoid rule: half of the push comes before the step, half after it.
            push = np.zeros((n, len(x)))
            for row, column in self.disturbed:
                push[:, column] = own_F[:, row] * (dt_s / 2)
                push[row, column] += F[column, column] * dt_s / 2
            F[:n] += push
            after[:n] = self.model.retract(own, push.dot(x))
        self.stand_ins.carry(x, inputs.lost, dt_s, after, F, Q)
        return Prediction(after, F, Q, B)
