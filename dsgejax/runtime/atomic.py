"""Writing files so that an interruption leaves the old one or the new one, never half of either."""

import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], write: Callable[[Path], object]) -> None:
    """Call `write(temporary)`, then move that file to `path`. Both have the same suffix.

    Raises:
        OSError: with `path` as its file name, since the temporary file means nothing to a user.
    """
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex}{path.suffix}")
    try:
        write(temporary)
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):  # it is gone after a success, and cannot be reached after some failures
            temporary.unlink()
