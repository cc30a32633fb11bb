"""A satellite receiver: position, height and velocity."""

import math
from collections import deque
from typing import Any

from kf_ros.core.geodesy import Datum
from kf_ros.fusion.controls import Entry
from kf_ros.fusion.sensors.base import Intake, Unusable, require_finite
from kf_ros.models.velocity import Velocity
from kf_ros.readings import Reading

STATUS_UNKNOWN = -2
OFFSET_RATIO = 1.5
MOST_SHOWN = 200
HIGHEST_M = 1e5
HEIGHT_NOISE_RATIO = 2.0  # satellites are all above, so height is the weakest axis
NO_HEIGHT_SIGMA_M = 50.0


class Gnss(Intake):
    value_count = 6

    def declare(self) -> None:
        self._position, self._height = self.position_aids()
        if self._position is not None:
            self._position.offset_ratio = OFFSET_RATIO
            velocity = Velocity(slice(0, self._position.model.size), in_map=True)
            self._velocity = self.aid(
                "velocity", velocity, noise_key="velocity_noise", least_factor=0.25
            )
            if self.settings["velocity_topic"] is None:
                self.roles.pop()

    def forget(self) -> None:
        super().forget()
        self._altitude_m: float | None = None  # the last one given
        self.latest: deque[tuple[float, float, float]] = deque(maxlen=MOST_SHOWN)  # for display

    def take(self, reading: Reading) -> list[Entry]:
        if reading.values[:1] == (None,):  # a velocity's frame is not the antenna's
            reading = reading._replace(frame=self.frame or "")
        return super().take(reading)

    def entries(self, t_ns: int, reading: Reading) -> list[Entry]:
        assert self._position is not None
        latitude, longitude, altitude, status, *velocity = reading.values
        size, found = self._position.model.size, []
        if latitude is not None or longitude is not None or None in velocity:
            self._check(latitude, longitude, status)
            found += self._fix(t_ns, latitude, longitude, altitude, reading.covariance)
        if None not in velocity and (not found or math.hypot(*velocity) < 1e3):
            require_finite(velocity, 1e3, "the velocity")
            found.append((t_ns, self._velocity.part, 0, tuple(velocity[:size]), ()))
        return found

    def _check(self, latitude: Any, longitude: Any, status: Any) -> None:
        if status == STATUS_UNKNOWN and not self.settings["accept_unknown_status"]:
            text = "its status is -2 (never set); mend the driver, or set "
            raise Unusable("status", f"{text}{self.key('accept_unknown_status')}: true")
        if status is not None and status != STATUS_UNKNOWN and not status >= 0:
            raise Unusable("no fix", "the receiver has no fix; give the antenna a view of the sky")
        require_finite((latitude, longitude), 1e3, "the latitude or longitude")
        if abs(latitude) > 90 or abs(longitude) > 360 or latitude == longitude == 0:
            text = f"({latitude:g}, {longitude:g}) is no fix; the driver must send degrees"
            raise Unusable("invalid", text)

    def _fix(
        self, t_ns: int, latitude: float, longitude: float, altitude: Any, covariance: Any
    ) -> list[Entry]:
        assert self._position is not None
        size = self._position.model.size
        if altitude is not None and not abs(altitude) < HIGHEST_M:
            altitude = None
        self._altitude_m = self._altitude_m if altitude is None else altitude
        if self.site.datum is None:
            self.site.datum = Datum(latitude, longitude, altitude or 0.0)
        # A flat model keeps to the datum's altitude, so a wrong altitude cannot move it sideways.
        point = self.site.datum.to_map(
            latitude, longitude, self._altitude_m if self._height else None
        )
        east, north, up = map(float, point)
        self.latest.append((east, north, up if self._height else 0.0))
        if covariance != self.noise_key:
            self._noise = self.stated(covariance, 3, range(size), "noise")
            self._height_noise: tuple[float, ...] = ()
            if self._height and self._noise and not self.unmeasured(covariance, 3, 2):
                self._height_noise = self.stated(covariance, 3, [2], "noise")
            self.noise_key = covariance
        found = [(t_ns, self._position.part, 0, (east, north)[:size], self._noise)]
        if self._height is not None:
            noise = self._height_noise or (
                (HEIGHT_NOISE_RATIO * self.settings["noise"]) ** 2 + 1e-12,
            )
            if altitude is None or self.unmeasured(covariance, 3, 2):
                noise = (NO_HEIGHT_SIGMA_M**2,)  # loosely, so that the height cannot run away
            found.append((t_ns, self._height.part, 0, (up,), noise))
        return found
