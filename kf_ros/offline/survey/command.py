"""What `kf_ros survey` does with its arguments."""

import csv
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.config import Config
from kf_ros.errors import InputError
from kf_ros.offline.commands import open_aloud, progress_of, require_html, warn
from kf_ros.offline.logs.log import Log
from kf_ros.offline.logs.safe_output import refuse_to_overwrite, replacing
from kf_ros.offline.setup.proposal import NO_BEACON, OR_SURVEY, propose
from kf_ros.offline.survey.gathering import gather
from kf_ros.offline.survey.search import find_beacons
from kf_ros.offline.survey.verdict import Verdict, judged
from kf_ros.parameter_file import flatten, parameter_sections, read_yaml


def run_survey(arguments: Namespace) -> None:
    log, output, report = open_aloud(arguments.log), arguments.output, arguments.report
    if output.suffix.lower() not in (".csv", ".yaml", ".yml"):
        raise InputError(f"cannot tell a format from '{output.name}'; end it in .csv or .yaml")
    require_html(report)
    for path in filter(None, (output, report)):
        refuse_to_overwrite(path, [*log.files(), arguments.config], arguments.force)
    config = Config.load(arguments.config) if arguments.config else _chosen(log)
    with progress_of(log, "track"):
        drive, beacons, datum = gather(log, config)
    heights_m = [each.given_m[2] - each.tag_m[2] if each.given_m else np.nan for each in beacons]
    with progress_of(log, "fit"):
        found = find_beacons(drive, np.square(heights_m), log.progress)
    verdict = judged(found, beacons, bool(np.isfinite(drive.place_sigma_m).any()))
    for text in verdict.warnings:
        warn(text)
    if not any(each.sigma_m for each in verdict.beacons):
        raise InputError("this drive decides no beacon's place; see the warnings above")
    (scale, offset_m), sigmas = found.solution.calibration[2:], found.calibration_sigmas[2:]
    lines = [f"In the frame of {verdict.frame}:"]
    lines += [
        "  {}: ({:.2f}, {:.2f}, {:.2f}) ± {:.2f} m".format(b.beacon.name, *b.place_m, b.sigma_m)
        for b in verdict.beacons
    ]
    lines.append(
        f"Ranges read {1 + scale:.3f} ± {sigmas[0]:.3f} times the distance, plus {offset_m:.2f} ± "
        f"{sigmas[1]:.2f} m, with a noise of {found.solution.range_sigma_m:.2f} m."
    )
    new_datum = datum._asdict() if datum and not config.under("datum") else {}
    changes = {f"datum.{key.partition('_')[0]}": float(value) for key, value in new_datum.items()}
    if changes:
        lines.append(
            "These need the same datum: " + ", ".join(f"{k}: {v}" for k, v in changes.items())
        )
    is_complete = len(verdict.beacons) == len(beacons)
    with ExitStack() as stack:
        draft = stack.enter_context(replacing(output))
        if output.suffix.lower() == ".csv":
            _write_csv(draft, verdict)
        else:
            text = _filled_in(arguments.config, config, verdict, changes)
            draft.write_text(_without_blanks(text) if is_complete else text, "utf-8")
            if output.is_file() and not arguments.force:
                _refuse_to_lose(output, draft)
        if report:
            from kf_ros.offline.survey.page import render

            stack.enter_context(replacing(report)).write_text(render(verdict, lines), "utf-8")
    print("\n".join([*lines, f"Wrote {output}"]))


def _chosen(log: Log) -> Config:
    proposal = propose(log, thorough=False)
    sensors = {name: each for name, each in proposal.ready().items() if each["type"] != "range"}
    if not sensors:
        raise InputError("a survey needs the robot's own motion; record wheels, fixes or poses")
    return Config({**proposal.general, "sensors": sensors})


def _write_csv(path: Path, verdict: Verdict) -> None:
    with path.open("w", newline="", encoding="utf-8") as out:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(["beacon", "x", "y", "z", "sigma"])
        for each in verdict.beacons:
            writer.writerow([each.beacon.name, *each.place_m, round(each.sigma_m, 3) or ""])


def _filled_in(path: Path | None, config: Config, verdict: Verdict, changes: dict[str, Any]) -> str:
    from kf_ros.offline.tuning.editing import edited

    for beacon, place_m, _ in verdict.beacons:
        if beacon.sensor not in config.sensors:
            changes[f"sensors.{beacon.sensor}.type"] = "range"
            changes[f"sensors.{beacon.sensor}.topic"] = beacon.topic
        changes[beacon.key] = place_m
    return edited(path, changes) if path else config.changed(changes).as_yaml()


def _without_blanks(text: str) -> str:
    """Without the comments in which `init` asked for the beacons."""
    lines = text.splitlines(keepends=True)
    asks = (OR_SURVEY, NO_BEACON)
    return "".join(e for e in lines if not (e.lstrip()[:1] == "#" and e.rstrip().endswith(asks)))


def _refuse_to_lose(old: Path, new: Path) -> None:
    """An earlier survey may be replaced, but no file of the user's that was not given."""
    had, has = (
        {key for tree in parameter_sections(read_yaml(path)).values() for key in flatten(tree)}
        for path in (old, new)
    )
    if lost := sorted(had - has):
        text = f"{old} holds settings that would be lost, such as '{lost[0]}'; "
        raise InputError(text + "give it as --config and choose another output, or pass --force")
