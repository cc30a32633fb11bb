"""The replay's report: one HTML file that needs nothing else."""

import base64
import math
from html import escape
from io import BytesIO
from typing import Any

import numpy as np

from kf_ros.estimator import Estimator
from kf_ros.health import status as health
from kf_ros.offline.report import figures
from kf_ros.offline.report.recording import WARM_UP_S, Recording
from kf_ros.offline.report.scoring import Comparison

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em }
h1 { overflow-wrap: anywhere }
img { max-width: 100% }
figure { margin: 0 }
figcaption { font-weight: 600 }
pre { background: #f4f4f4; padding: 1em; overflow: auto }
.grid { display: grid; gap: 1em; grid-template-columns: repeat(auto-fill, minmax(380px, 1fr)) }
td, th { padding: .2em .8em .2em 0; text-align: left; border-bottom: 1px solid #ddd }
"""


def suspicions(estimator: Estimator, comparison: Comparison | None) -> list[str]:
    """Plain sentences on what the replay as a whole shows to be wrong."""
    current, found = estimator.filter, []
    if waiting_for := health.waiting_for(current):
        found.append(f"At the end the filter was still waiting for {waiting_for}.")
    for each, status in health.records(current):
        total = status.fused + status.refused
        if each.sensor != "filter" and status.refused > max(0.05 * total, 2):
            share = f"{status.refused / total:.0%} of its {each.label} readings were refused"
            found.append(f"{each.sensor}: {share}; check its mounting, units and time_offset.")
        elif each.sensor != "filter" and total > 30 and status.mean_nis > 3:
            found.append(
                f"{each.sensor}: its {each.label} is noisier than assumed; run kf_ros tune."
            )
    for name, (means, sigmas, _) in health.calibration(current).items():
        if name.endswith(".delay") and abs(means[0]) > max(3 * sigmas[0], 0.02):
            side = "later" if means[0] > 0 else "earlier"
            found.append(
                f"{name.partition('.')[0]}: its stamps are {abs(means[0]):.2f} s {side} than the "
                "controls'; kf_ros tune sets time_offset."
            )
    if comparison is not None and comparison.after(WARM_UP_S).inside_95 < 0.75:
        found.append("The covariance is too small for the true error; raise the noise parameters.")
    return found


def picture(figure: Any, caption: str) -> str:
    data = BytesIO()
    figure.savefig(data, format="png", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return (
        f"<figure><figcaption>{escape(caption)}</figcaption>"
        f'<img alt="{escape(caption)}" src="{source}"></figure>'
    )


def _grid(pictures: list[str]) -> str:
    return f'<div class="grid">{"".join(pictures)}</div>' if pictures else "<p>None.</p>"


def _small(caption: str, draw: Any, *arguments: Any) -> str:
    figure = figures.new_figure(4.8, 2.4)
    draw(figure.subplots(), *arguments)
    return picture(figure, caption)


def _map(estimator: Estimator, recording: Recording, comparison: Comparison | None) -> str:
    if not len(recording.track().t_s):
        return "<p>The robot was never located.</p>"
    figure = figures.new_figure(10, 7)
    axes = figure.subplots()
    beacons_m = estimator.beacons_m
    figures.draw_beacons(axes, beacons_m)
    figures.draw_track(axes, recording.track(), comparison.true_xy_m if comparison else None)
    for points, style, colour, size, label in (
        (recording.fixes.table(2), ".", figures.FIX, 3, "fixes"),
        (recording.refused.table(2), "x", figures.REFUSED, 6, "refused"),
    ):
        if len(points):
            layer = 1 if label == "fixes" else 4
            axes.plot(*points.T, style, color=colour, markersize=size, label=label, zorder=layer)
    axes.legend(loc="best")
    caption = "In the map frame"
    if not estimator.is_absolute:
        caption = "In the odom frame: dead reckoning from the start"
        axes.set(xlabel="x in odom (m)", ylabel="y in odom (m)")
    return picture(
        figure, caption + ". Refused ranges are where the robot was." * len(beacons_m[:1])
    )


def _doubts(estimator: Estimator, recording: Recording) -> str:
    names = list(estimator.sensors)
    table = recording.doubts.table(1 + len(names))
    if not len(table):
        return ""
    figure = figures.new_figure(10, 0.8 + min(0.35 * len(names), 30))
    figures.draw_doubts(figure.subplots(), table, names)
    return picture(figure, "Which sensor was doubted: a full strip is certainly wrong")


def _sensor_table(estimator: Estimator) -> str:
    rows = [["sensor", "topic", "role", "received", "fused", "refused", "dropped", "mean NIS"]]
    for name, sensor in estimator.sensors.items():
        tally = health.tally(estimator.filter, sensor)
        dropped = ", ".join(f"{count} {why}" for why, count in sensor.dropped.items()) or "0"
        nis = "" if tally.mean_nis is None else f"{tally.mean_nis:.2f}"
        counts = map(str, (sensor.received, tally.fused, tally.refused))
        rows.append(
            [name, estimator.config.topic(name), ", ".join(sensor.roles), *counts, dropped, nis]
        )
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for i, row in enumerate(rows)
        for tag in ["td" if i else "th"]
    )
    return f"<table>{''.join(lines)}</table>"


def render(
    title: str,
    estimator: Estimator,
    recording: Recording,
    comparison: Comparison | None,
    warnings: list[str],
) -> str:
    track, sentences = recording.track(), suspicions(estimator, comparison) + warnings
    parts = [f"<h1>{escape(title)}</h1>"]
    if len(track.t_s):
        sigma_m = math.sqrt(np.median(track.covariance[:, 0, 0] + track.covariance[:, 1, 1]))
        facts = (
            f"Model {estimator.config['model']}, {track.t_s[-1]:.0f} s. "
            f"Typical position sigma {sigma_m:.3g} m."
        )
        parts.append(f"<p>{escape(facts)}</p>")
    items = "".join(f"<li>{escape(text)}</li>" for text in sentences)
    parts += ["<h2>What looks wrong</h2>", f"<ul>{items}</ul>" if items else "<p>Nothing.</p>"]
    parts += [
        _doubts(estimator, recording),
        "<h2>Track</h2>",
        _map(estimator, recording, comparison),
    ]
    if comparison is not None:
        summary = comparison.after(WARM_UP_S).summary()
        parts += ["<h2>Against the truth</h2>", f"<p>Once started: {summary}.</p>"]
        parts.append(
            _grid(
                [
                    _small(name, figures.draw_error, comparison, i)
                    for i, name in enumerate(("East", "North"))
                ]
            )
        )
    parts += ["<h2>Sensors</h2>", _sensor_table(estimator), "<h2>Normalised innovations</h2>"]
    parts.append(
        "<p>With the right noise, 95% lie in the grey band, with no pattern. Red is refused.</p>"
    )
    samples = sorted(recording.innovations.items())
    parts.append(
        _grid([_small(name, figures.draw_innovations, each.table(4)) for name, each in samples])
    )
    parts += [
        "<h2>Calibration</h2>",
        "<p>Each estimate with its 2-sigma band. Axes x, y, z are blue, orange, purple.</p>",
    ]
    pictures = [
        _small(
            name,
            figures.draw_calibration,
            recording.calibration[name].table(1 + 2 * len(means)),
            unit,
        )
        for name, (means, _, unit) in health.calibration(estimator.filter).items()
        if name in recording.calibration
    ]
    parts += [
        _grid(pictures),
        "<h2>Parameters</h2>",
        f"<pre>{escape(estimator.config.as_yaml())}</pre>",
    ]
    return document(title, parts)


def document(title: str, parts: list[str]) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">'
    )
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
