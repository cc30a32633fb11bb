"""Writes docs/parameters.md from the schema. With --check, fails if the page is out of date."""

import sys
from collections.abc import Mapping
from pathlib import Path

from kf_ros import schema
from kf_ros.sim.catalogue import PLAYER, SCENARIOS

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"
INTRODUCTION = """# Parameters

<!-- Generated from kf_ros/schema.py by tools/parameter_reference.py. -->

Only `sensors`, and each sensor's `type`, must be given. Those marked ✓ under "live" can be set
while the node runs; the rest are read-only. `gyro_bias.sigma: 0.1` and `gyro_bias: {sigma: 0.1}`
are the same thing.

A group with `sigma`, `tau` and `walk` is an error that the filter estimates: a Gauss-Markov process
with `tau`, a random walk with `walk`, and a constant with neither. A user's class takes keyword
arguments from `model_options.NAME`, or a sensor's `options.NAME`.
"""


def table(title: str, parameters: Mapping[str, schema.Parameter], prefix: str = "") -> str:
    lines = [
        f"\n## {title}\n",
        "| name | default | unit | live | meaning |",
        "|---|---|---|---|---|",
    ]
    for name, each in parameters.items():
        default = f"{each.default:g}" if isinstance(each.default, float) else str(each.default)
        default = {"None": "", "True": "true", "False": "false"}.get(default, default)
        choices = f" One of: {', '.join(each.choices)}." if each.choices else ""
        cells = (f"`{prefix}{name}`", default, each.unit, "✓" * each.live, each.help + choices)
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    text = INTRODUCTION + table("The filter", schema.GENERAL)
    text += table("Every sensor", schema.EVERY_SENSOR, "sensors.NAME.")
    for kind, parameters in schema.SENSOR_TYPES.items():
        text += table(f"`type: {kind}`", parameters)
    text += table("Initial state", schema.NAMED["initial"], "initial.BLOCK.")
    text += table("Disturbances", schema.NAMED["disturbances"], "disturbances.NAME.")
    text += table("`fake_sensors`", PLAYER)
    for name, scenario in SCENARIOS.items():
        text += table(f"Scenario `{name}`", scenario.options) if scenario.options else ""
    return text


if __name__ == "__main__":
    if "--check" not in sys.argv:
        PAGE.write_text(page(), "utf-8")
    elif PAGE.read_text("utf-8") != page():
        sys.exit(f"{PAGE} is out of date; run tools/parameter_reference.py")
