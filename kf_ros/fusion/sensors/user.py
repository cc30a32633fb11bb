"""A sensor of the user's own class."""

import numpy as np

from kf_ros.errors import InputError
from kf_ros.fusion.build import load_class
from kf_ros.fusion.controls import Entry
from kf_ros.fusion.sensors.base import Intake, require_finite
from kf_ros.models.measurement import Sensor, UserMeasurement, View
from kf_ros.readings import Reading


class UserSensor(Intake):
    def declare(self) -> None:
        path = self.settings["type"]
        self.sensor = load_class(self.key("type"), path, Sensor, self.settings.under("options"))
        self.value_count = len(self.sensor.controls) or self.sensor.size
        if self.sensor.controls:
            self.supply(self.sensor.controls, range(self.value_count), "", rank=0)
            return
        measurement, model = UserMeasurement(self.sensor), self.system.model
        x, P = self.system.prior()
        u = np.zeros(len(model.controls))
        try:
            # A little off the initial state too, where symmetry cannot hide what it depends on.
            for at in (x, x + 0.01):
                _, H = measurement.predict(View(model, at, P, u, np.zeros((len(u), len(x))), u), 0)
        except Exception as error:
            text = f"{path} fails on the initial state ({type(error).__name__}: {error})"
            blocks = ", ".join(model.layout.slices)
            raise InputError(f"'{self.key('type')}': {text}; the blocks are {blocks}") from None
        if H[:, model.position_indices].any():
            self.system.is_absolute = self.system.user_locates = True
        self.aid(
            "value",
            measurement,
            bias_index=self.error("bias", self.value_count),
            scale_index=self.error("scale"),
            patience_s=5.0,
        )

    def entries(self, t_ns: int, reading: Reading) -> list[Entry]:
        require_finite(reading.values, 1e15, "a value")
        size, values = self.value_count, tuple(reading.values)
        if self.channel:
            variances = self.variances(reading.covariance, size, range(size), "noise")
            return [(t_ns, self.channel.part, 0, values, tuple(variances))]
        noise = self.stated(reading.covariance, size, range(size), "noise")
        return [(t_ns, self.aids[0].part, 0, values, noise)]
