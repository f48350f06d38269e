"""Keeping two runs from working on one output."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..core.errors import ImageError, hint, note
from .atomic import hidden_name

UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def _acquire(descriptor: int, output: str, wait: bool) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        if not wait:
            raise ImageError(
                f"another run is writing {output}; wait for it, or choose another `output`"
            ) from None
        note(f"waiting for another run that is writing {output}")
        fcntl.flock(descriptor, fcntl.LOCK_EX)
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
            _acquire(file.fileno(), output, wait)
            if not os.path.exists(name) or not os.path.samestat(
                os.fstat(file.fileno()), os.stat(name)
            ):
                continue  # the run before has removed the file that was locked
            try:
                yield
            finally:
                with suppress(OSError):
                    os.unlink(name)
            return
