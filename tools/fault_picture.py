"""Draws docs/faults.png: a simulated rover whose wheels spin and whose IMU freezes."""

from pathlib import Path

import numpy as np

from kf_ros import Estimator
from kf_ros.health.status import doubts
from kf_ros.offline.report import figures
from kf_ros.offline.report.scoring import Comparison, Track
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.scenario import TRUTH

DURATION_S = 60

if __name__ == "__main__":
    scenario = make_scenario("rover", 0, wheel_slip=True, imu_freeze=True)
    estimator, rows, strips = Estimator(scenario.config()), [], []
    for each in scenario.events(DURATION_S):
        if each.sensor != TRUTH:
            estimator.add(each)
        elif (estimate := estimator.estimate(each.t_ns)) and estimate.located:
            spread = estimate.covariance[:2, :2].flat
            rows.append((each.t_ns * 1e-9, *estimate.position_m[:2], *spread, *each.values[:2]))
            strips.append((each.t_ns * 1e-9, *map(doubts(estimator.filter).get, estimator.sensors)))
    table = np.array(rows)
    result = Comparison(
        Track(table[:, 0], table[:, 1:3], table[:, 3:7].reshape(-1, 2, 2)), table[:, 7:]
    )
    figure = figures.new_figure(10, 4)
    top, bottom = figure.subplots(2, sharex=True)
    figures.draw_error(top, result, 0)
    figures.draw_doubts(bottom, np.array(strips), list(estimator.sensors))
    top.set(xlabel="", title="The wheels spin from 25 to 33 s, and the IMU freezes from 43 to 47 s")
    top.legend(loc="upper right", ncol=2)
    bottom.set(ylabel="doubted")
    figure.savefig(Path(__file__).parents[1] / "docs" / "faults.png", metadata={"Software": None})
