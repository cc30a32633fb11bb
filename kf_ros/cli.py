"""The `kf_ros` command. Each subcommand imports what it needs, so that all start quickly."""

import argparse
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from kf_ros import __version__
from kf_ros.entry import require_ros
from kf_ros.errors import InputError


def _rate(text: str) -> float:
    try:
        if 0.01 <= float(text) <= 10_000:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is no rate; give 0.01 to 10000 Hz")


def _count(text: str) -> int:
    if not text.isdigit():
        raise argparse.ArgumentTypeError(f"'{text}' must be a whole number, 0 or more")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "kf_ros", description="Where a robot is, and how sure it may be."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    log_help = "a bag (MCAP, SQLite3 or ROS 1; a file or a folder) or a folder of CSV files"
    init = command("init", "write a parameter file for a log, and say what is wrong with its data")
    init.add_argument("log", nargs="?", type=Path, help=log_help)
    init.add_argument(
        "--from", dest="source", type=Path, metavar="YAML", help="robot_localization's file"
    )
    init.add_argument(
        "-o", "--output", type=Path, help="the file to write (default: only print it)"
    )

    replay = command("replay", "run the filter over a log")
    replay.add_argument("log", type=Path, help=log_help)
    replay.add_argument(
        "-o", "--output", type=Path, help=".csv, .tum, .mcap, .db3, .bag or a folder"
    )
    replay.add_argument("--config", type=Path, help="parameter file (default: chosen from the log)")
    replay.add_argument(
        "--rate", type=_rate, metavar="HZ", help="default: the file's frequency, or 10"
    )
    replay.add_argument("--smooth", action="store_true", help="use later readings too")
    replay.add_argument("--report", type=Path, metavar="HTML", help="write a report")
    replay.add_argument("--truth", metavar="NAME", help="a topic or a CSV file to score against")

    tune = command("tune", "fit noise figures and time offsets to logs, with no truth")
    tune.add_argument("logs", nargs="+", type=Path, metavar="log", help=log_help)
    tune.add_argument("--config", type=Path, required=True, help="the parameter file to start from")
    tune.add_argument(
        "-o", "--output", type=Path, required=True, help="the parameter file to write"
    )
    tune.add_argument(
        "--jobs", type=lambda text: _count(text) or -1, default=-1, help="default: all cores"
    )
    tune.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster that can read the logs"
    )
    survey = command("survey", "find the beacons' places from one drive among them")
    survey.add_argument("log", type=Path, help=log_help)
    survey.add_argument(
        "-o", "--output", type=Path, required=True, help=".csv, or .yaml for a parameter file"
    )
    survey.add_argument("--config", type=Path, help="parameter file (default: chosen from the log)")
    survey.add_argument("--report", type=Path, metavar="HTML", help="write a report")
    for each in (init, replay, tune, survey):
        each.add_argument(
            "--force", action="store_true", help="let the output replace an input or a bag"
        )

    check = command("check", "validate a parameter file, and say what its sensors can observe")
    check.add_argument("config", type=Path)
    check.add_argument(
        "--control-rate", type=_rate, default=100.0, metavar="HZ", help="default: 100"
    )
    check.add_argument(
        "--measurement-rate", type=_rate, default=1.0, metavar="HZ", help="up to 10; default: 1"
    )

    demo = command("demo", "run a scenario through the real nodes, and draw the result")
    demo.add_argument(
        "scenario", nargs="?", default="vacuum", help="car, vacuum, rover, road, drone or tracker"
    )
    demo.add_argument(
        "options", nargs="*", metavar="NAME:=VALUE", help="of the scenario, as radar:=true"
    )
    demo.add_argument("--seed", type=_count, default=0)
    demo.add_argument("-o", "--output", type=Path, help="default: kf_ros_demo_SCENARIO.png")
    return parser


def _check(arguments: argparse.Namespace) -> None:
    from kf_ros.config import Config
    from kf_ros.offline.setup.check import check
    from kf_ros.parameter_file import parameter_sections, read_yaml

    rates = (arguments.control_rate, min(max(arguments.measurement_rate, 0.05), 10.0))
    print(check(Config.load(arguments.config), *rates))
    names = list(parameter_sections(read_yaml(arguments.config)))
    if "/**" not in names:
        print(f"\nOnly a node called {' or '.join(names)} gets these; begin with '/**:' for any.")


def _survey(arguments: argparse.Namespace) -> None:
    import_module("kf_ros.offline.survey.command").run_survey(arguments)


def _demo(arguments: argparse.Namespace) -> None:
    from kf_ros.offline.logs.safe_output import replacing
    from kf_ros.sim.catalogue import make_scenario

    pairs = (option.partition(":=") for option in arguments.options)
    options = {
        name: {"true": True, "false": False}.get(value.lower(), value) for name, _, value in pairs
    }
    scenario = make_scenario(arguments.scenario, arguments.seed, **options)
    picture = arguments.output or Path(f"kf_ros_demo_{scenario.name}.png")
    if picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(
            f"cannot tell a format from '{picture.name}'; end it in .png, .svg or .pdf"
        )
    require_ros()
    with replacing(picture) as draft:
        import_module("kf_ros.ros.demo").run_demo(scenario, arguments.seed, draft)
    print(f"picture: {picture}")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # Ending by SIGTERM must also remove half-written files and stop child processes.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run = {"check": _check, "demo": _demo, "survey": _survey}.get(arguments.command)
        (run or getattr(import_module("kf_ros.offline.commands"), f"run_{arguments.command}"))(
            arguments
        )
    except (InputError, OSError) as error:
        print(f"kf_ros: error: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0].replace("ruamel", "ruamel.yaml")
        print(f"kf_ros: error: {error}; pip install {package}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
