import pytest
from support.worlds import readings, weave, write_csv_log

from kf_ros.sim.drive import merged


@pytest.fixture(scope="session")
def stream():
    return readings(weave(24))


@pytest.fixture
def csv_log(tmp_path, stream):
    return write_csv_log(tmp_path / "log", merged([stream, weave(24).truth()]))


@pytest.fixture
def cli(capsys):
    """Runs the command in this process. Returns its exit code and all that it printed."""
    from kf_ros.cli import main

    def run(*arguments):
        code = main(list(map(str, arguments)))
        return code, "".join(capsys.readouterr())

    return run
