"""A sensor of the user's own class."""

import numpy as np

from kf_ros.errors import InputError
from kf_ros.models.build import load_class
from kf_ros.models.measurement import Sensor, UserMeasurement, View
from kf_ros.readings import Reading
from kf_ros.sensors import height, straying
from kf_ros.sensors.base import BaseSensor, require_finite
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Rates, Situation
from kf_ros.sensors.measurement import Measurement

PATIENCE_S = 5.0
WRONG = Rates(0.003, 0.3)
WRONG_NOISE = 10.0  # per √Hz, in sigmas of one reading
STEP_SIGMAS = 20.0
WORDS = "its readings stray from the positions, and count for little; check it and its measure()"


class UserSensor(BaseSensor):
    def declare(self) -> None:
        path = self.settings["type"]
        self.sensor = load_class(self.key("type"), path, Sensor, self.settings.under("options"))
        self.value_count = len(self.sensor.controls) or self.sensor.size
        if self.sensor.controls:
            self.supply(self.sensor.controls, range(self.value_count), "", rank=0)
            self.fault(
                "wrong",
                WRONG,
                words="its readings do not fit the motion; check the sensor",
                channel=self.channel and self.channel.part,
                shows_in_signal=True,
                noise=dict.fromkeys(range(self.value_count), WRONG_NOISE * self.settings["noise"]),
            )
            return
        measurement, model = UserMeasurement(self.sensor), self.parts.model
        x, P = self.parts.prior()
        u = np.zeros(len(model.controls))
        try:
            # A little off the initial state too, where symmetry cannot hide what it depends on.
            for at in (x, x + 0.01):
                _, H = measurement.predict(View(model, at, P, u, np.zeros((len(u), len(x))), u), 0)
        except Exception as error:
            text = f"{path} fails on the initial state ({type(error).__name__}: {error})"
            blocks = ", ".join(model.layout.slices)
            raise InputError(f"'{self.key('type')}': {text}; the blocks are {blocks}") from None
        if reads := tuple(index for index in model.position_indices if H[:, index].any()):
            self.parts.is_absolute = self.parts.user_locates = True
        bias, scale = self.error("bias", self.value_count), self.error("scale")
        value = Measurement(self.name, "value", self.settings, measurement, patience_s=PATIENCE_S)
        value.reads, value.bias_index, value.scale_index = reads, bias, scale
        self.measure(value)
        self._depends_on = set(np.flatnonzero(H.any(axis=0)).tolist())

    def declare_witnessed(self) -> None:
        """Only what the sensors of position show can be held against it."""
        if not self.measurements:
            return
        layout, value = self.parts.model.layout, self.measurements[0]
        place, speed = layout.indices("position"), layout.indices("velocity")
        level, up = {*place[:2], *speed[:2]}, {*place[2:], *speed[2:]}
        others = [each for each in self.parts.measurements.values() if each.is_whole]
        if self._depends_on & up:
            heights = height.sources(self.parts)
            others = heights + others * bool(heights and self._depends_on & level)

        def step(now: Situation) -> float:
            return (
                STEP_SIGMAS
                * now.stated_sigmas.get(value.part, 0.0)
                * bool(value.leaders(now.stated_sigmas))
            )

        if self._depends_on <= level | up:
            straying.declare(self, value, others, WORDS, step)

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        require_finite(reading.values, 1e15, "a value")
        size, values = self.value_count, tuple(reading.values)
        if self.channel:
            variances = self.variances(reading.covariance, size, range(size), "noise")
            return [Sample(t_ns, self.channel.part, 0, values, tuple(variances))]
        noise = self.stated(reading.covariance, size, range(size), "noise")
        return [Sample(t_ns, self.measurements[0].part, 0, values, noise)]
