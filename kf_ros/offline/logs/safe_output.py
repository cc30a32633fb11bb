"""Writes a result whole or not at all, and never over an input."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from kf_ros.errors import InputError


def refuse_to_overwrite(output: Path, inputs: Iterable[Path | None], force: bool) -> None:
    if output.is_dir() and any(output.iterdir()):
        raise InputError(f"{output} is a folder that is not empty; choose another name")
    if output.exists() and not force:
        if output.suffix.lower() in (".bag", ".mcap", ".db3"):
            raise InputError(
                f"{output} exists and may be a recording; choose another name, or pass --force"
            )
        if any(each and each.exists() and output.samefile(each) for each in inputs):
            raise InputError(f"{output} is an input; choose another name, or pass --force")


@contextmanager
def replacing(output: Path) -> Iterator[Path]:
    """A path to write to, which becomes `output` only if the block succeeds."""
    is_device = output.exists() and not (output.is_file() or output.is_dir())
    target = output if is_device else output.resolve()
    try:
        with tempfile.TemporaryDirectory(
            prefix=".kf_ros_", dir=None if is_device else target.parent
        ) as folder:
            draft = Path(folder, output.name)
            yield draft
            if is_device:
                with draft.open("rb") as source, target.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
            else:
                draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}; check the folder") from None
