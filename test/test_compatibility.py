"""What was written against a release keeps working."""

from pathlib import Path

import pytest
import yaml

from kf_ros import Config, Estimator

RELEASED = yaml.safe_load((Path(__file__).parent / "support/released_configs.yaml").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_parameter_file_still_builds_its_filter(tmp_path, name):
    path = tmp_path / "robot.yaml"
    path.write_text(yaml.safe_dump(RELEASED[name]))
    estimator = Estimator(Config.load(path))
    assert estimator.sensors and all(each.roles for each in estimator.sensors.values())
