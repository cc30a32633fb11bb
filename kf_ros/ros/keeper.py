"""Restores the saved state at the start, and saves it in a thread so that no tick waits."""

import time
from pathlib import Path
from threading import Thread

from kf_ros import saved_state
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.odometry import Pose
from kf_ros.health.status import calibration, waiting_for

LAST_SAVE_S = 3.0  # the longest that a shutdown waits for the disk


class Keeper:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, given = estimator, estimator.config["state_file"]
        self._path = Path(given).expanduser() if given else None
        self._due_s, self._failure = time.monotonic() + saved_state.PERIOD_S, ""
        self._thread: Thread | None = None

    def restore(self) -> saved_state.Saved | None:
        try:
            saved = saved_state.read(self._path, self._estimator.config) if self._path else None
        except InputError as error:
            text = f"state_file {self._path} {error}, so it is neither used nor overwritten; "
            self._estimator.notices.post(
                "filter", "state", text + "remove it to save again", once=True
            )
            self._path = saved = None
        if saved is not None:
            self._estimator.restart(saved)
        return saved

    def save(self, estimate: Estimate | None, odom: Pose, is_last: bool = False) -> None:
        estimator, path = self._estimator, self._path
        if is_last and self._thread is not None:
            self._thread.join(LAST_SAVE_S)
        self._tell_of_failure()
        busy = self._thread is not None and self._thread.is_alive()
        if (
            path is None
            or estimate is None
            or busy
            or time.monotonic() < self._due_s
            and not is_last
        ):
            return
        self._due_s = time.monotonic() + saved_state.PERIOD_S
        known = estimator.is_absolute and not waiting_for(estimator.filter)
        saved = saved_state.Saved(
            estimator.datum,
            {
                name: (each.means, each.sigmas)
                for name, each in calibration(estimator.filter).items()
            },
            odom,
            saved_state.pose_numbers(estimate, saved_state.PERIOD_S) if known else (),
            not estimator.system.is_absolute,
        )
        self._thread = Thread(target=self._write, args=(path, saved), daemon=True)
        self._thread.start()
        if is_last:
            self._thread.join(LAST_SAVE_S)
            self._tell_of_failure()

    def _write(self, path: Path, saved: saved_state.Saved) -> None:
        try:
            saved_state.write(path, saved, self._estimator.config)
        except (OSError, ValueError) as error:
            self._failure = getattr(error, "strerror", None) or str(error)

    def _tell_of_failure(self) -> None:
        if self._failure:
            text = f"cannot write state_file {self._path} ({self._failure}), and goes on without; "
            self._failure = ""
            self._estimator.notices.post("filter", "save", text + "check the disk and the folder")
