"""An odometer's speed as a measurement, for a model that it does not drive."""

import math
from dataclasses import dataclass

import numpy as np

from kf_ros.core.arrays import Array, identity
from kf_ros.core.rotation import skew
from kf_ros.models.measurement import View
from kf_ros.sensors.control import LEAST_GAIN, Sample
from kf_ros.sensors.measurement import Measurement

NOISE_SIGMAS = 3.0
#: Tyres slip by about this share of the speed for each m/s² that they push or brake.
CREEP_S2PM = 0.01
JERK_MPS3 = 1.0  # a lag is allowed for to first order, and this is the second


@dataclass(eq=False)
class Speed(Measurement):
    """speed = (reading − bias) × gain + slip, just as for a control.

    That is linear in the speed and the gain together. So it holds for a mode far from the rest,
    and for a first reading, which meets a speed that is still unknown.
    """

    slip_index: int | None = None
    #: The states of how late it is stamped, and of the forward acceleration over that time.
    lag_indices: tuple[int, int] | None = None
    askew_index: int | None = None  # of the small pitch and yaw by which it looks off base_link's x
    creeps: bool = False  # it comes from tyres, and the first control is the forward force

    def unmodelled_variance(self, view: View, sample: Sample, is_lone: bool) -> float:
        creep_mps = CREEP_S2PM * view.u.item(0) * sample.values[0] if self.creeps else 0.0
        lag_s = 0.0 if self.lag_indices is None else view.x.item(self.lag_indices[0])
        return creep_mps**2 + (JERK_MPS3 * lag_s**2 / 2) ** 2

    def linearise(self, view: View, sample: Sample) -> tuple[Array, Array]:
        x, size = view.x, self.model.size
        speed, H = self.model.predict(view, sample.source)
        gain = 1.0 if self.scale_index is None else 1 - x.item(self.scale_index)
        reading, speed, H = np.array(sample.values), speed.copy(), H.copy()
        if (at := self.askew_index) is not None:
            turn = (identity(3) - skew([0.0, *x[at : at + 2].tolist()]))[:size, :size]
            by_angles = skew([*speed.tolist(), 0.0][:3])[:size, 1:]
            speed, H = turn.dot(speed), turn.dot(H)
            H[:, at : at + 2] += by_angles
        if (at := self.slip_index) is not None:
            speed -= x[at : at + size]
            H[:, at : at + size] -= identity(size)
        if self.lag_indices is not None:
            lag, surge = self.lag_indices
            speed[0] -= x[lag] * x[surge]
            H[0, lag] = -x[surge]
        if (at := self.bias_index) is not None:
            reading -= x[at : at + size]
            H[:, at : at + size] += identity(size) * gain
        per_gain = math.copysign(1 / max(abs(gain), LEAST_GAIN), gain)  # back to the reading's unit
        innovation = (reading * gain - speed) * per_gain
        if self.scale_index is not None:
            # Gains near zero would hide the noise, so what may be noise is left out of the slope.
            reach = NOISE_SIGMAS * math.sqrt(self.stated(sample).item(0))
            H[:, self.scale_index] = reading - innovation.clip(-reach, reach)
        return innovation, H * per_gain
