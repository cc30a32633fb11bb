"""Sensors as users would write them."""

import numpy as np

from kf_ros import Sensor


class Barometer(Sensor):
    def measure(self, state):
        return 101_325 * np.exp(-state["position"][2] / 8400)


class Wall(Sensor):
    def measure(self, state):
        return 20 - state["position"][0]


class Bearing(Sensor):
    def measure(self, state):
        return np.arctan2(state["position"][1] + 10, state["position"][0] + 15)


class Pitot(Sensor):
    def measure(self, state):
        return np.sum(state["velocity"] ** 2)
