"""The scenarios, by name."""

from typing import Any

from kf_ros.errors import InputError, nearest
from kf_ros.sim.scenario import Scenario
from kf_ros.sim.tracker import Tracker
from kf_ros.sim.vacuum import Vacuum
from kf_ros.sim.vehicles import Car, Road, Rover

SCENARIOS: dict[str, type[Scenario]] = {
    scenario.name: scenario for scenario in (Car, Vacuum, Rover, Road, Tracker)
}


def make_scenario(name: str, seed: int = 0, **options: Any) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(
            f"there is no scenario '{name}'; did you mean '{nearest(name, SCENARIOS)}'? "
            f"The choices are {', '.join(SCENARIOS)}"
        )
    return SCENARIOS[name](seed, **options)
