"""What `kf_ros replay`, `init` and `tune` do with their arguments."""

import sys
import time
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from kf_ros.config import Config
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.notices import Notice
from kf_ros.offline.logs.log import Log
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.logs.safe_output import refuse_to_overwrite, replacing
from kf_ros.offline.logs.writers import writer_for
from kf_ros.offline.replay import replay
from kf_ros.offline.report.recording import WARM_UP_S, Recording
from kf_ros.offline.setup.odometry_faults import examine
from kf_ros.offline.setup.proposal import Proposal, propose

DEFAULT_RATE_HZ = 10.0
PATIENCE_S = 1.0  # work this long gets a progress bar


def tell(text: str) -> None:
    print(text, file=sys.stderr)


def warn(text: str) -> None:
    tell(f"warning: {text}")


def open_aloud(path: Path) -> Log:
    """Its warnings are told at once, as they may say why the work will take so long."""
    log = open_log(path)
    for text in log.warnings:
        warn(text)
    log.on_warning = warn
    return log


@contextmanager
def progress_of(log: Log, label: str) -> Iterator[None]:
    bars: list[Any] = []
    due_s = time.monotonic() + PATIENCE_S

    def show(share: float) -> None:
        if not bars and time.monotonic() > due_s:
            from tqdm import tqdm

            interval_s = 0.2 if sys.stderr.isatty() else 5.0
            layout = "{l_bar}{bar}| {remaining} left"
            bars.append(
                tqdm(
                    desc=label,
                    total=100,
                    initial=100 * share,
                    bar_format=layout,
                    mininterval=interval_s,
                )
            )
        if bars:
            bars[0].update(max(100 * share - bars[0].n, 0))

    log.progress = show
    try:
        yield
        if bars:
            show(1.0)
    finally:
        log.progress = lambda share: None
        for bar in bars:
            bar.close()


def require_html(report: Path | None) -> None:
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is HTML; end '{report.name}' in .html")


def _chosen_config(log: Log) -> Config:
    proposal = propose(log, thorough=False)
    config = proposal.config()
    print("No --config, so this was chosen from the log:\n" + proposal.as_yaml())
    return config


def _with_times(notice: Notice, start_ns: int | None) -> str:
    if notice.once:
        return str(notice)
    start_ns = notice.first_ns if start_ns is None else start_ns
    first_s, last_s = (max(t_ns - start_ns, 0) * 1e-9 for t_ns in (notice.first_ns, notice.last_ns))
    if notice.count == 1:
        return f"{notice} (at {first_s:.0f} s)"
    return f"{notice} ({notice.count} times, from {first_s:.0f} to {last_s:.0f} s)"


def _check_odometries(log: Log, config: Config) -> None:
    for name in (name for name, each in config.sensors.items() if each["type"] == "twist"):
        for stream in log.streams():
            if stream.is_on(config.topic(name)):
                if fault := examine(log, stream).fault:
                    log.warn(f"{name}: {fault}; set its type: pose and differential: true")


def run_replay(arguments: Namespace) -> None:
    log = open_aloud(arguments.log)
    outputs = [path for path in (arguments.output, arguments.report) if path]
    if not outputs:
        raise InputError("nothing to write; give --output FILE.csv, --report FILE.html, or both")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--output and --report name the same file; give two")
    require_html(arguments.report)
    inputs = [*log.files(), arguments.config, arguments.truth and Path(arguments.truth)]
    for path in outputs:
        refuse_to_overwrite(path, inputs, arguments.force)
    write = writer_for(arguments.output) if arguments.output else None
    config = log.completed(
        Config.load(arguments.config) if arguments.config else _chosen_config(log)
    )
    recording = Recording(for_report=bool(arguments.report))
    listener = recording.hear if arguments.report else None
    recording.estimator = estimator = Estimator(
        config, _smoothing=arguments.smooth, _listener=listener
    )
    estimator.set_tree(log.tree)
    truth = log.truth(arguments.truth)
    rate_hz = arguments.rate or config.given.get("frequency", DEFAULT_RATE_HZ)

    with ExitStack() as stack:
        drafts = {path: stack.enter_context(replacing(path)) for path in outputs}
        estimates = recording.passing(
            replay(estimator, log.readings(estimator), rate_hz, arguments.smooth)
        )
        with progress_of(log, "replay"):
            if write is None:
                deque(estimates, maxlen=0)
            else:
                write(drafts[arguments.output], estimates, estimator)
        estimator.tell_of_missing_frames(log.tree)
        _check_odometries(log, config)
        notices = estimator.notices.latest.values()
        warnings = [_with_times(each, recording.start_ns) for each in notices]
        for text in warnings:
            warn(text)
        if not recording.rows:
            raise InputError(
                f"the filter never started on {arguments.log}; mend the warnings above"
            )
        comparison = recording.compared(truth, estimator)
        if truth is not None and comparison is None and estimator.is_absolute:
            log.warn("the truth shares no time or frame with the track; check its t and columns")
        if arguments.report:
            from kf_ros.offline.report.page import render

            page = render(
                f"kf_ros replay of {log.path.resolve().name}",
                estimator,
                recording,
                comparison,
                log.warnings + warnings,
            )
            drafts[arguments.report].write_text(page, "utf-8")
    if comparison is not None:
        scored = comparison.after(WARM_UP_S)
        print(f"Against the truth, from {scored.track.t_s[0]:.0f} s: {scored.summary()}")
    print(f"Wrote {' and '.join(map(str, outputs))} ({recording.rows} estimates at {rate_hz:g} Hz)")


def _find_late_controls(log: Log, proposal: Proposal) -> None:
    from kf_ros.offline.tuning.lateness import late_controls

    if not proposal.ready():
        return
    config = log.completed(proposal.config())
    for name, offset_s in late_controls(log, config).items():
        draft, late_s = proposal.sensors[name], config.sensors[name]["time_offset"] - offset_s
        draft.settings["time_offset"] = round(offset_s, 2)
        draft.comments.append(f"  by the motion, its stamps are {late_s:.2f} s late")


def run_init(arguments: Namespace) -> None:
    from kf_ros.offline.setup.translation import translate

    if not arguments.log and not arguments.source:
        raise InputError("give a bag, a robot_localization file with --from, or both")
    if arguments.output and arguments.output.is_file() and not arguments.force:
        raise InputError(f"{arguments.output} exists; choose another name, or pass --force")
    proposal = None
    if arguments.log:
        log = open_aloud(arguments.log)
        with progress_of(log, "init"):
            proposal = propose(log, thorough=True)
            _find_late_controls(log, proposal)
    if arguments.source:
        proposal = translate(arguments.source, proposal)
    assert proposal is not None
    if proposal.ready():
        Estimator(proposal.config())  # what is written must work
    if arguments.output:
        refuse_to_overwrite(arguments.output, [], arguments.force)
        with replacing(arguments.output) as draft:
            draft.write_text(proposal.as_yaml(), "utf-8")
        print(f"Wrote {arguments.output}:")
    print(proposal.as_yaml(), end="")
    for text in proposal.to_fill_in:
        tell(f"to fill in: {text}")


def run_tune(arguments: Namespace) -> None:
    from joblib import Parallel, parallel_backend
    from tqdm import tqdm

    from kf_ros.offline.tuning.editing import edited
    from kf_ros.offline.tuning.tuner import ROUNDS, Tuner

    logs, config = [open_log(path) for path in arguments.logs], Config.load(arguments.config)
    inputs = [arguments.config, *(file for log in logs for file in log.files())]
    refuse_to_overwrite(arguments.output, inputs, arguments.force)
    with ExitStack() as stack:
        draft = stack.enter_context(replacing(arguments.output))
        if arguments.scheduler:
            stack.enter_context(_dask_client(arguments.scheduler))
            stack.enter_context(parallel_backend("dask"))
        tuner = Tuner(logs, config, stack.enter_context(Parallel(arguments.jobs, batch_size=1)))
        with tqdm(
            desc="tune", total=ROUNDS, bar_format="{l_bar}{bar}| {n}/{total} [{elapsed}]"
        ) as bar:
            changes, before, after = tuner.run(bar.update)
        draft.write_text(edited(arguments.config, changes), "utf-8")

    for text in dict.fromkeys(before.warnings):
        warn(text)
    old = config.values()
    rows: list[tuple[Any, ...]] = [("", "before", "after")]
    rows.append(
        ("cost per reading (nats)", *(f"{each.cost / each.count:.3f}" for each in (before, after)))
    )
    if before.withheld_m2 and after.withheld_m2:
        errors = (geometric_mean(each.withheld_m2.values()) ** 0.5 for each in (before, after))
        rows.append(("error in a typical outage (m RMS)", *(f"{error:.3g}" for error in errors)))
    rows += [(key, old[key], value) for key, value in sorted(changes.items())]
    for row in rows:
        print("{:<42} {!s:>10} {!s:>10}".format(*row))
    print(f"Wrote {arguments.output}" + ("" if changes else "; nothing was worth changing"))


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install kf_ros with the extra [dask]") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: cannot reach {address} ({error}); check the address"
        ) from None
