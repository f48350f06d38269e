"""Keeping two runs from working on one output."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from ..core.errors import ImageError, hint, note
from ..core.system import posix
from .atomic import hidden_name

UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def _acquire(file: IO[str], output: str, wait: bool) -> None:
    try:
        if posix.lock(file, wait=False):
            return
        if not wait:
            raise ImageError(
                f"another run is writing {output}; wait for it, or choose another `output`"
            )
        note(f"waiting for another run that is writing {output}")
        posix.lock(file, wait=True)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        hint("this file system has no locks, so let only one run at a time write each output")


@contextmanager
def locked(output: str, wait: bool, part: str = "") -> Iterator[None]:
    """Hold an output's lock. The system frees it when a process dies, so none goes stale."""
    name = hidden_name(output) + part + ".lock"
    os.makedirs(os.path.dirname(name), exist_ok=True)
    while True:
        with open(name, "a") as file:
            _acquire(file, output, wait)
            if not _is_in_place(file, name):
                continue  # the run before has removed the file that was locked
            try:
                yield
            finally:
                _remove(file, name)
            return


def _is_in_place(file: IO[str], name: str) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(file.fileno()), os.stat(name))
    return False


def _remove(file: IO[str], name: str) -> None:
    with suppress(OSError):
        try:
            os.unlink(name)
        except PermissionError:  # Windows removes only a file that nobody has open
            file.close()
            os.unlink(name)
