"""The scenarios, by name."""

from typing import Any

from kf_ros.errors import InputError, nearest
from kf_ros.schema import Parameter
from kf_ros.sim.drone import Drone
from kf_ros.sim.scenario import Scenario
from kf_ros.sim.tracker import Tracker
from kf_ros.sim.vacuum import Vacuum
from kf_ros.sim.vehicles import Car, Road, Rover

#: The parameters of `fake_sensors`, besides the options of its scenario.
PLAYER = {
    "scenario": Parameter("text", "car", "", "car, vacuum, rover, road, drone or tracker."),
    "log": Parameter("text", "", "", "A folder of CSV files, to publish instead of a scenario."),
    "config": Parameter("text", "", "", "The filter's parameter file, which names the topics."),
    "seed": Parameter("size", 0.0, "", "The same seed gives the same readings."),
    "speed": Parameter("positive", 1.0, "", "Times real time. Other than 1 publishes /clock."),
    "duration": Parameter("positive", 600.0, "s", "Of a scenario."),
    "dropouts": Parameter("size", 0.0, "", "Share of fixes, ranges and poses that is lost."),
    "outliers": Parameter("size", 0.0, "", "Share of them that is 15 to 60 m off."),
    "latency": Parameter("size", 0.0, "s", "How long after their stamps they arrive."),
    "wait": Parameter("size", 10.0, "s", "How long to wait for subscribers before starting."),
    "wait_for_truth": Parameter("flag", False, "", "Wait for one on ground_truth too."),
}

SCENARIOS: dict[str, type[Scenario]] = {
    scenario.name: scenario for scenario in (Car, Vacuum, Rover, Road, Drone, Tracker)
}


def make_scenario(name: str, seed: int = 0, **options: Any) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(
            f"there is no scenario '{name}'; did you mean '{nearest(name, SCENARIOS)}'? "
            f"The choices are {', '.join(SCENARIOS)}"
        )
    return SCENARIOS[name](seed, **options)
