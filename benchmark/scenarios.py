"""The vacuum robot's figures, at its full 1 kHz: finding itself, and docking."""

import numpy as np
from joblib import Parallel, delayed

from kf_ros import Estimator
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.trial import run_docking, run_trial


def final_error_m(seed: int) -> float:
    vacuum = make_scenario("vacuum", seed)
    return run_trial(Estimator(vacuum.config()), vacuum.events(50), 5).horizontal_m[-1]


if __name__ == "__main__":
    errors = np.array(Parallel(-1)(delayed(final_error_m)(seed) for seed in range(200)))
    print(
        f"200 seeds, at 50 s: {np.sqrt(np.mean(errors**2)):.3f} m RMS, worst {errors.max():.2f} m"
    )
    robots = (make_scenario("vacuum", seed, dock=True) for seed in range(100))
    stops = np.array(Parallel(-1)(delayed(run_docking)(robot) for robot in robots))
    print(f"docking, 100 seeds: {np.sum(stops < 0.15)} within 0.15 m, worst {stops.max():.2f} m")
