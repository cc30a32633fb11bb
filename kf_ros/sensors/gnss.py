"""A satellite receiver: position, height and velocity."""

import math
from collections import deque
from functools import partial
from typing import Any, NamedTuple

from kf_ros.core.geodesy import Datum, is_on_earth
from kf_ros.models.velocity import MapVelocity
from kf_ros.readings import Reading
from kf_ros.sensors import height, leaving_out, place
from kf_ros.sensors.base import BaseSensor, Unusable, require_finite
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import CALM_S, Fault, Rates, Situation, passing_pace
from kf_ros.sensors.measurement import LOOSE_M, Drift, Fix, Measurement

STATUS_UNKNOWN = -2
MOST_SHOWN = 200
HIGHEST_M = 1e5
HEIGHT_NOISE_RATIO = 2.0  # satellites are all above, so height is the weakest axis
#: An error that keeps its direction more often than this has been filtered by the receiver.
JITTERY, SMOOTH = 0.45, 0.65
CODE_SIGMA_M = 0.3  # a better fix is from carrier phase, which may step but hardly wanders
#: A step of up to about this many stated sigmas can come from reflections, and last this long.
BELIEVABLE_SIGMAS, BELIEVABLE_S = 12.0, 60.0


class Reflection(NamedTuple):
    """A drift far beyond the stated noise: its size in stated sigmas, and how soon it passes."""

    rates: Rates
    sigmas: float
    fade_s: float


#: Mild and severe. A filter for each runs at all times, since the first fixes may be the worst.
WANDERING = (
    Reflection(Rates(0.005, 0.04, 0.05), 1.7, 12.0),
    Reflection(Rates(6e-4, 0.02, 0.02), 3.3, 7.0),
)
WANDERING_MEMORY_S = 800.0
NEAR_SIGMAS = 1.5  # the usual length of a sound receiver's error
#: A satellite comes or goes, and the fixes step by this many stated sigmas, or twice that if they
#: are far off already. Where wheels do not drive the model, such an offset would hide a runaway.
STEP, STEP_SIGMAS, STEP_SIGMAS_UNDRIVEN = Rates(0.001, 0.4), 7.0, 3.5
#: A reflection ends: an error of over so many stated sigmas falls back to about so many.
RETURN, FAR_SIGMAS, RETURN_SIGMAS = Rates(0.006, 2.0), 1.0, 1.0
#: The same after a pull. It is left slowly, or its spread would pass on before a fix has judged it.
SNAP_BACK = Rates(0.004, 0.15)
#: A receiver's own filter turns a step into a ramp: stated sigmas per second, and their walk.
RAMP, RAMP_JUMP, RAMP_WALK = Rates(0.01, 0.15), 0.6, 0.3
BLIND_RAMP_S = 1.0  # for which one goes on once no speed holds it in check
#: Passing one wall: a restless offset that is gone afterwards, and of a metre even with RTK.
#: Among many walls it would hide a control's runaway, so it begins only after calm, or
#: after another echo.
ECHO, LEAST_ECHO_M = Reflection(Rates(5e-4, 0.15), 8.0, 30.0), 1.0
#: A receiver's velocity trails its own fixes, so it has a delay of its own.
VELOCITY_LAG_S = 0.2
OFF_COURSE = (
    "its velocity does not fit its own fixes, and is set aside; it must be east and north, in m/s"
)
REFLECTIONS = (
    "its fixes wander far more than it states, as among buildings or trees; "
    "give the antenna a clear sky"
)


def _wandering_m(position: Measurement, situation: Situation) -> float:
    """The stated sigma, in so far as such a fix can wander."""
    sigma_m = situation.stated_sigmas.get(position.part, 0.0)
    return sigma_m * position.wandering_share(sigma_m)


class SatelliteFix(Fix):
    shares_offset = True

    def wandering_share(self, stated_sigma: float) -> float:
        return min(stated_sigma / CODE_SIGMA_M, 1.0)

    def believable_s(self, gap: float, stated_sigma: float) -> float:
        lasting_s = BELIEVABLE_S * math.exp(-((gap / stated_sigma / BELIEVABLE_SIGMAS) ** 2) / 2)
        return max(super().believable_s(gap, stated_sigma), lasting_s)


class SatelliteVelocity(Measurement):
    is_course = True
    steady_ns = 600_000_000  # it is often rounded


class Gnss(BaseSensor):
    value_count = 6

    def declare(self) -> None:
        self._position, self._height = place.measure_position(self, SatelliteFix)
        if (position := self._position) is None:
            return
        model = MapVelocity(slice(0, position.model.size))
        model.arms = position.model.arms
        if position.model.delay_index is not None:
            model.delay_index = self.parts.add_hidden(f"{self.name}.lag", sigma=VELOCITY_LAG_S)
        velocity = SatelliteVelocity(self.name, "velocity", self.settings, model, "velocity_noise")
        self._velocity, velocity.least_factor = self.measure(velocity), 0.25
        if self.settings["velocity_topic"] is None:
            self.roles.pop()
        if position.drift and position.drift.tau_s and self.settings["may_fail"]:
            self._declare_reflections(position, position.drift)
            self._declare_echo(position)
            if self.parts.model.rolls:  # a strapdown is always being pulled, and rightly
                self._declare_snap_back(position, position.drift)

    def declare_witnessed(self) -> None:
        if self._position is not None:
            leaving_out.of_measurement(self, self._velocity, "velocity", OFF_COURSE)
        if self._height is not None:
            height.declare_witnessed(self, self._height)

    def _passing_s(self, usual_s: float, now: Situation) -> float:
        if self.parts.rests_on_imu or now.is_blind:  # then the speed comes from the fixes
            return usual_s
        return usual_s / passing_pace(now.recent_speed_mps)

    def _declare_reflections(self, position: Measurement, drift: Drift) -> None:
        part, size, stated = position.part, position.model.size, partial(_wandering_m, position)
        rolls = self.parts.model.rolls

        def smoothed(situation: Situation) -> float:
            if not situation.trusts_speed:  # then the motion itself would pass for a ramp
                return 0.0
            trend = min(max(situation.trends.get(part, 0.0), JITTERY), SMOOTH)
            return stated(situation) * (trend - JITTERY) / (SMOOTH - JITTERY)

        def lasting_s(now: Situation) -> float:
            return math.inf if now.trusts_speed else BLIND_RAMP_S

        def far_off(situation: Situation) -> float:
            wander_m, sigma_m = math.hypot(*situation.x[drift.at].tolist()), stated(situation)
            return sigma_m * (wander_m > FAR_SIGMAS * sigma_m)

        def stepping(situation: Situation) -> float:
            return stated(situation) + far_off(situation) * rolls

        def within_stated(sigmas: float, now: Situation) -> bool:
            """A strapdown's mode can also win by its attitude, with no drift to speak of."""
            sigma_m = now.stated_sigmas.get(part, 0.0)
            is_near = math.hypot(*now.x[drift.at].tolist()) < NEAR_SIGMAS * sigma_m
            return is_near and self.parts.model.is_strapdown or sigmas * stated(now) < sigma_m

        fault = partial(self.fault, "reflections", words=REFLECTIONS, size=stated)
        for rates, sigmas, fade_s in WANDERING:
            walk = sigmas * math.sqrt(2 / fade_s + 2 / drift.tau_s)
            fault(
                rates,
                walks=self.jumps(position_drift=walk, height_drift=2 * walk),
                start_jumps=self.jumps(position_drift=sigmas),
                fades=drift.at,
                fade_s=partial(self._passing_s, fade_s),
                memory_s=WANDERING_MEMORY_S,
                is_harmless=partial(within_stated, sigmas),
            )
        step_sigmas = STEP_SIGMAS if rolls else STEP_SIGMAS_UNDRIVEN
        fault(STEP, jumps=self.jumps(position_drift=step_sigmas), size=stepping)
        self._declare_return(RETURN, drift, size=far_off)
        if not self.parts.rests_on_imu:  # only a measured speed tells a ramp from a runaway
            rate = self.parts.add_transient(f"{self.name}.ramp", size)
            self.parts.rates += [(index, rate + k) for k, index in enumerate(drift.indices)]
            jumps, walks = self.jumps(ramp=RAMP_JUMP), self.jumps(ramp=RAMP_WALK)
            own = slice(rate, rate + size)
            fault(RAMP, jumps=jumps, walks=walks, size=smoothed, fades=own, fade_s=lasting_s)

    def _declare_snap_back(self, position: Measurement, drift: Drift) -> None:
        def pulled_off(now: Situation) -> float:
            sigma_m = now.stated_sigmas.get(position.part, 0.0)
            return sigma_m * (now.pulled_m > FAR_SIGMAS * sigma_m)

        self._declare_return(SNAP_BACK, drift, size=pulled_off, undoes_pull=True, is_sudden=True)

    def _declare_return(self, rates: Rates, drift: Drift, **how: Any) -> None:
        jumps = self.jumps(position_drift=RETURN_SIGMAS)
        self.fault("reflections", rates, words=REFLECTIONS, jumps=jumps, returns=drift.at, **how)

    def _declare_echo(self, position: Measurement) -> None:
        def after_calm(now: Situation) -> bool:
            return now.calm_s > CALM_S or now.last_trouble in echoes

        def echo(sigmas: list[float]) -> Fault:
            jumps = dict(enumerate(sigmas, at))
            return self.fault(
                "reflections",
                ECHO.rates._replace(enter_per_s=ECHO.rates.enter_per_s / len(shapes)),
                words=REFLECTIONS,
                jumps=jumps,
                walks={index: sigma * math.sqrt(2 / ECHO.fade_s) for index, sigma in jumps.items()},
                size=lambda now: ECHO.sigmas * _wandering_m(position, now) + LEAST_ECHO_M,
                may_begin=after_calm,
                fades=slice(at, at + len(sigmas)),
                fade_s=partial(self._passing_s, ECHO.fade_s),
            )

        # With the height and without: the IMU would be blamed for a climb that no mode allows,
        # and sound heights would speak against a common one.
        level = [1.0] * position.model.size
        shapes = [level] if self._height is None else [level, [*level, HEIGHT_NOISE_RATIO]]
        position.offset_index = at = self.parts.add_transient(f"{self.name}.echo", len(shapes[-1]))
        if self._height is not None:
            self._height.offset_index = at + len(level)
        echoes = [echo(sigmas) for sigmas in shapes]

    def forget(self) -> None:
        super().forget()
        self._altitude_m: float | None = None  # the last one given
        self.latest: deque[tuple[float, float, float]] = deque(maxlen=MOST_SHOWN)  # for display

    def lacks_mount(self, frame: str) -> bool:
        return frame.lstrip("/") != self.parts.config["map_frame"] and super().lacks_mount(frame)

    def take(self, reading: Reading) -> list[Sample]:
        if reading.values[:1] == (None,):  # a velocity's frame is not the antenna's
            reading = reading._replace(frame=self.frame or "")
        return super().take(reading)

    def uses(self, axis: str) -> bool:
        """Without z, the altitude is absent, but the height is still held loosely."""
        return True

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        assert self._position is not None
        latitude, longitude, altitude, status, *velocity = reading.values
        altitude = altitude if super().uses("z") else None
        size, found = self._position.model.size, []
        if latitude is not None or longitude is not None or None in velocity:
            self._check(latitude, longitude, status)
            found += self._fix(t_ns, latitude, longitude, altitude, reading.covariance)
        if None not in velocity and (not found or math.hypot(*velocity) < 1e3):
            require_finite(velocity, 1e3, "the velocity")
            found.append(Sample(t_ns, self._velocity.part, 0, tuple(velocity[:size])))
        return found

    def _check(self, latitude: Any, longitude: Any, status: Any) -> None:
        if status == STATUS_UNKNOWN and not self.settings["accept_unknown_status"]:
            text = "its status is -2 (never set); mend the driver, or set "
            raise Unusable("status", f"{text}{self.key('accept_unknown_status')}: true")
        if status is not None and status != STATUS_UNKNOWN and not status >= 0:
            raise Unusable("no fix", "the receiver has no fix; give the antenna a view of the sky")
        require_finite((latitude, longitude), 1e3, "the latitude or longitude")
        if not is_on_earth(latitude, longitude) or latitude == longitude == 0:
            text = f"({latitude:g}, {longitude:g}) is no fix; the driver must send degrees"
            raise Unusable("invalid", text)

    def _fix(
        self, t_ns: int, latitude: float, longitude: float, altitude: Any, covariance: Any
    ) -> list[Sample]:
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
        found = [Sample(t_ns, self._position.part, 0, (east, north)[:size], self._noise)]
        if self._height is not None:
            noise = self._height_noise or (
                (HEIGHT_NOISE_RATIO * self.settings["noise"]) ** 2 + 1e-12,
            )
            if altitude is None or self.unmeasured(covariance, 3, 2):
                noise = (LOOSE_M**2,)
            found.append(Sample(t_ns, self._height.part, 0, (up,), noise))
        return found
