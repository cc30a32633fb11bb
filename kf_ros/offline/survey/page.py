"""The survey's report."""

import math
from html import escape

from matplotlib.patches import Ellipse

from kf_ros.core.gaussian import Gaussian
from kf_ros.offline.report import figures
from kf_ros.offline.report.page import document, picture
from kf_ros.offline.survey.verdict import Verdict


def render(verdict: Verdict, lines: list[str]) -> str:
    figure = figures.new_figure(10, 7)
    axes = figure.subplots()
    axes.plot(verdict.track_m.real, verdict.track_m.imag, color=figures.ESTIMATE, linewidth=1)
    for beacon, (x_m, y_m, _), covariance in verdict.beacons:
        major, minor, angle = Gaussian([x_m, y_m], covariance).ellipse()
        shape = Ellipse((x_m, y_m), 2 * major, 2 * minor, angle=math.degrees(angle))
        axes.add_patch(shape).set(color=figures.FIX, alpha=0.6)
        axes.plot(x_m, y_m, "^", color="black", markersize=5)
        name = figures.plain(beacon.name)
        axes.annotate(name, (x_m, y_m), xytext=(7, 7), textcoords="offset points")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.3)
    parts = [
        "<h1>kf_ros survey</h1>",
        "<pre>" + escape("\n".join(lines)) + "</pre>",
        "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in verdict.warnings) + "</ul>",
        picture(figure, "The track, the beacons and their 95% ellipses"),
    ]
    return document("kf_ros survey", parts)
