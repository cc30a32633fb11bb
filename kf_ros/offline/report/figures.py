"""The pictures of the demo and the report. Names from a log go in only as plain text."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kf_ros.core.arrays import Array
from kf_ros.core.gaussian import Gaussian
from kf_ros.offline.report.scoring import Comparison, Track

ESTIMATE, TRUTH, FIX, REFUSED = "#1f63c6", "#2a9d54", "#e8a33d", "#d62728"
AXES = ("#1f63c6", "#e07b1a", "#7a4fb5")
ELLIPSES = 30


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def plain(name: str) -> str:
    return name.encode("ascii", "replace").decode().replace("$", "?")[:24]


def draw_track(axes: Any, track: Track, true_xy_m: Array | None) -> None:
    if true_xy_m is not None:
        axes.plot(*true_xy_m.T, color=TRUTH, linewidth=3, alpha=0.6, label="truth")
    axes.plot(*track.xy_m.T, color=ESTIMATE, linewidth=1, label="estimate")
    extent_m = max(np.ptp(track.xy_m, axis=0).max(), 1.0)
    label = "95% ellipses"
    for i in np.unique(np.linspace(0, len(track.t_s) - 1, ELLIPSES).astype(int)):
        major, minor, angle = Gaussian(track.xy_m[i], track.covariance[i]).ellipse()
        if major < extent_m:
            shape = Ellipse(tuple(track.xy_m[i]), 2 * major, 2 * minor, angle=math.degrees(angle))
            shape.set(facecolor=ESTIMATE + "20", edgecolor=ESTIMATE + "90", label=label, zorder=3)
            axes.add_patch(shape)
            label = ""
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.3)


def draw_beacons(axes: Any, beacons_m: Array) -> None:
    if len(beacons_m):
        axes.plot(*beacons_m[:, :2].T, "^", color="black", markersize=8, label="beacons", zorder=4)


def draw_error(axes: Any, comparison: Comparison, axis: int) -> None:
    track, error = comparison.track, comparison.error_m[:, axis]
    bound = 3 * np.sqrt(track.covariance[:, axis, axis])
    axes.fill_between(track.t_s, -bound, bound, color=ESTIMATE, alpha=0.15, label="3 sigma")
    axes.plot(track.t_s, error, color=ESTIMATE, linewidth=1, label="error")
    settled = slice(len(bound) // 5, None)
    reach = max(1.5 * np.percentile(bound[settled], 90), 1.1 * abs(error[settled]).max(), 0.01)
    axes.set(ylim=(-reach, reach), xlabel="time (s)", ylabel=f"error in {'xy'[axis]} (m)")
    axes.grid(alpha=0.3)


def draw_innovations(axes: Any, table: Array) -> None:
    t_s, white, refused = table[:, 0], np.clip(table[:, 1:3], -8, 8), table[:, 3] > 0
    axes.axhspan(-2, 2, color="grey", alpha=0.15)
    for axis, colour in enumerate(AXES[:2]):
        axes.plot(t_s[~refused], white[~refused, axis], ".", color=colour, markersize=2)
    axes.plot(t_s[refused], white[refused], "x", color=REFUSED, markersize=4)
    axes.set(ylim=(-8.5, 8.5), xlabel="time (s)", ylabel="innovation (sigma)")


def draw_doubts(axes: Any, table: Array, names: list[str]) -> None:
    """A strip for each sensor, as full as it was doubted."""
    t_s, count = table[:, 0], table.shape[1] - 1
    for row, doubts in enumerate(table[:, 1:].T):
        axes.axhspan(row + 0.55, row + 1.45, color="grey", alpha=0.12, linewidth=0)
        axes.fill_between(t_s, row + 1.45, row + 1.45 - 0.9 * doubts, color=REFUSED, step="mid")
    axes.set(xlim=(t_s[0], t_s[-1] + 1e-9), ylim=(count + 0.5, 0.5), xlabel="time (s)")
    axes.set_yticks(range(1, count + 1), list(map(plain, names)))


def draw_calibration(axes: Any, table: Array, unit: str) -> None:
    t_s, (means, sigmas) = table[:, 0], np.split(table[:, 1:], 2, axis=1)
    for axis, (mean, sigma) in enumerate(zip(means.T, sigmas.T)):
        colour = AXES[axis % len(AXES)]
        axes.fill_between(t_s, mean - 2 * sigma, mean + 2 * sigma, color=colour, alpha=0.15)
        axes.plot(t_s, mean, color=colour, linewidth=1)
    late = slice(len(t_s) // 10, None)
    low, high = (means - 3 * sigmas)[late].min(), (means + 3 * sigmas)[late].max()
    axes.set(ylim=(low - 1e-9, high + 1e-9), xlabel="time (s)", ylabel=unit if unit != "1" else "")
    axes.grid(alpha=0.3)


def save_demo_picture(
    path: Path, title: str, comparison: Comparison, beacons_m: Array, bias: Array
) -> None:
    """`bias` has rows of time, mean and sigma; it takes the place of a track along one line."""
    figure = new_figure(11, 4.6)
    found = comparison.track.covariance[:, 0, 0] < 1e5  # from the first position on
    comparison = comparison.after(comparison.track.t_s[found.argmax()])
    if len(bias) and not np.ptp(comparison.true_xy_m[:, 1]):
        panels = figure.subplot_mosaic([["x", "bias"]])
        draw_calibration(panels["bias"], bias, "accelerometer's bias, with 2 sigma (m/s²)")
    else:
        panels = figure.subplot_mosaic([["track", "x"], ["track", "y"]])
        draw_track(panels["track"], comparison.track, comparison.true_xy_m)
        draw_beacons(panels["track"], beacons_m)
        draw_error(panels["y"], comparison, 1)
        panels["track"].legend(loc="best")
    draw_error(panels["x"], comparison, 0)
    panels["x"].legend(loc="upper right", ncol=2)
    figure.suptitle(f"kf_ros demo {title}")
    figure.savefig(path)
