"""Outputs that are whole or absent.

A file is written under a hidden name beside its final one, and renamed. That name tells which
output and which process it belongs to, so that what a killed process left can be swept up.
A file's companions are written under that name plus a suffix, and renamed with it.
"""

import errno
import os
import re
import shutil
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from ..core.errors import ImageError, warn
from ..core.system.posix import host_name, is_alive
from .detached import PACKED, PLAIN
from .names import STREAM, format_of_folder

PARTIAL = re.compile(r"\.catmorph-([0-9a-f]{8})-([0-9a-f]{8})-(\d+)\.partial.*")
ABANDONED_AFTER = 7 * 24 * 3600  # seconds; another host's process cannot be asked if it lives

_before_rename: ContextVar[Callable[[str, str], None] | None] = ContextVar("hook", default=None)


def _digest(text: str) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"


def remove(path: str) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            os.unlink(path)


def is_stream(path: str) -> bool:
    """Say whether a name stands for a pipe or device, which can be neither sought nor replaced."""
    if path == STREAM or path.startswith(("/dev/std", "/dev/fd/")):
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def scratch_file() -> Iterator[str]:
    import tempfile

    with tempfile.TemporaryDirectory(prefix="catmorph-") as folder:
        yield os.path.join(folder, "stream")


def hidden_name(path: str) -> str:
    """Return how the names of an output's temporaries begin."""
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".catmorph-{_digest(name)}")


@contextmanager
def before_each_rename(function: Callable[[str, str], None]) -> Iterator[None]:
    """Call a function with each output's name and its finished temporary."""
    token = _before_rename.set(function)
    try:
        yield
    finally:
        _before_rename.reset(token)


@contextmanager
def writing_errors(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from error
        cause = os.strerror(error.errno) if error.errno else error
        raise ImageError(
            f"cannot write {path}: {cause}; check the free space, the quota and the permissions"
        ) from error


@contextmanager
def replacing(
    path: str, companions: Mapping[str, str] | None = None, kept: str | None = None
) -> Iterator[str]:
    """Yield a temporary name. What is written there becomes `path` if no error interrupts.

    `companions` gives, for each suffix of that name, the file that it replaces or, if it is not
    written, makes stale. A temporary that is named in `kept` is the caller's to remove.
    """
    writing = _streaming(path) if is_stream(path) else _renaming(path, companions or {}, kept)
    with writing_errors(path), writing as name:
        yield name


@contextmanager
def _streaming(path: str) -> Iterator[str]:
    with scratch_file() as name:
        yield name
        if os.path.isdir(name):
            raise ImageError("a Zarr store is a folder and cannot be piped; choose a `format`")
        if len(os.listdir(os.path.dirname(name))) > 1:
            warn("a pipe cannot take the files that belong beside this one; name an `output` file")
        target = os.dup(sys.stdout.fileno()) if path == STREAM else path
        with open(name, "rb") as source, open(target, "ab") as stream:
            shutil.copyfileobj(source, stream, 1 << 20)


@contextmanager
def _renaming(name: str, companions: Mapping[str, str], kept: str | None) -> Iterator[str]:
    path = os.path.realpath(name)
    if os.path.isdir(path) and os.listdir(path) and not format_of_folder(path):
        raise ImageError(f"{path} is a folder and no Zarr store; name a file, or use `out_dir`")
    os.makedirs(os.path.dirname(path), exist_ok=True)
    stem = f"{hidden_name(path)}-{_digest(host_name())}-{os.getpid()}"
    own, aside = stem + ".partial", stem + ".old"
    temporary = kept or own
    try:
        remove(own)
        yield temporary
        if before_rename := _before_rename.get():
            before_rename(name, temporary)
        if os.path.isdir(temporary) and os.path.lexists(path):
            os.rename(path, aside)
        elif os.path.isfile(path):
            with suppress(OSError):
                shutil.copymode(path, temporary)
        if any(os.path.exists(temporary + suffix) for suffix in (PLAIN, PACKED)):
            remove(path)  # the old header must never meet the new pixels
        for suffix, companion in companions.items():
            if os.path.exists(temporary + suffix):
                os.replace(temporary + suffix, companion)
            elif os.path.isfile(companion):
                os.unlink(companion)
        os.replace(temporary, path)
    finally:
        if os.path.lexists(aside) and not os.path.lexists(path):
            os.rename(aside, path)
        for leftover in (own, aside, *(temporary + suffix for suffix in companions)):
            remove(leftover)


def _is_abandoned(entry: os.DirEntry[str], host: str, pid: int, dead: int | None) -> bool:
    if host == _digest(host_name()) and (alive := pid != dead and is_alive(pid)) is not None:
        return not alive
    return time.time() - entry.stat().st_mtime > ABANDONED_AFTER


def sweep(outputs: Iterable[str], dead: int | None = None) -> None:
    """Remove the temporaries that dead processes left for these outputs. One is known `dead`."""
    folders: dict[str, set[str]] = {}
    for output in outputs:
        is_plain = not os.path.islink(output) and bool(os.path.basename(output))
        folder, name = os.path.split(output if is_plain else os.path.realpath(output))
        folders.setdefault(folder or os.curdir, set()).add(_digest(name))
    for folder, digests in folders.items():
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                match = PARTIAL.fullmatch(entry.name)
                if not match or match[1] not in digests:
                    continue
                if _is_abandoned(entry, match[2], int(match[3]), dead):
                    remove(entry.path)
