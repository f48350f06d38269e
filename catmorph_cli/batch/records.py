"""Records of what was written, from which inputs and with which parameters.

An output's record is a small JSON file in the hidden folder `.catmorph` beside it, so shards share
nothing. It holds for the output as long as the two have one modification time. That time is not in
the record, so equal runs give equal records.
"""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from stat import S_ISDIR
from typing import Any, NamedTuple

from .. import __version__
from ..core.errors import hint
from ..formats import sidecars
from ..formats.atomic import before_each_rename, is_stream
from ..formats.detached import PACKED, PLAIN, data_beside
from ..formats.names import locate, with_slashes
from ..formats.reading import is_signed
from .jobs import Job

VERSION = 1
FOLDER = ".catmorph"
LONGEST_NAME = 200  # bytes, which leaves room for the suffixes
STORE = re.compile(r"(?i)(.*?)([^/]*\.zarr/.*)")  # a stray folder in one would upset its readers

Provenance = Mapping[str, Any]  # the parameters, and each input's name and stamp


class Stamp(NamedTuple):
    """What changes when a file, or anything in a folder, does."""

    size: int
    modified: int  # in nanoseconds


def stamp(path: str, but: str | None = None) -> Stamp:
    """Stamp a file with its detached pixels, or a folder with all that it holds `but` one name."""
    status = os.stat(path)
    if not S_ISDIR(status.st_mode):
        return _joined(Stamp(status.st_size, status.st_mtime_ns), data_beside(path))
    with os.scandir(path) as entries:
        stamps = [stamp(entry.path) for entry in entries if entry.name != but]
    return Stamp(sum(x.size + 1 for x in stamps), max((x.modified for x in stamps), default=0))


def _joined(header: Stamp, data: Iterable[str]) -> Stamp:
    for own in map(os.stat, data):
        header = Stamp(header.size + own.st_size, max(header.modified, own.st_mtime_ns))
    return header


def provenance(job: Job, exists: Callable[[str], bool] = os.path.exists) -> Provenance | None:
    """Describe what a job's outputs come from, or return None if an input is a pipe or is gone.

    Inputs are named as seen from the output's folder, so that they may move together. The labels
    in an OME-Zarr are no part of its image, and may well be the output.
    """
    outputs = [_absolute(locate(name).path) for name in job.outputs]
    inputs = []
    for name in (*job.inputs, *job.shared_inputs):
        path, inner = locate(name)
        try:
            stamps = [list(stamp(x, but="labels")) for x in (path, *sidecars.beside(path, exists))]
        except OSError:
            return None
        if is_stream(path):
            return None
        folder, last = own = _absolute(path)
        in_place = not inner and own in outputs  # then the output's own stamp speaks for it
        inputs.append(
            [f"{_between(folder, outputs[0][0])}/{last}", inner, [] if in_place else stamps]
        )
    return {"parameters": job.parameters, "inputs": inputs}


def _absolute(path: str) -> tuple[str, str]:
    return os.path.split(os.path.abspath(path))


@lru_cache(1024)
def _between(folder: str, start: str) -> str:
    with suppress(ValueError):  # they are on two drives
        folder = os.path.relpath(folder, start)
    return with_slashes(folder)


def _record_name(output: str) -> str:
    path = os.path.realpath(output) if os.path.islink(output) else os.path.abspath(output)
    path = with_slashes(path)
    within = ".zarr/" in path.lower() and STORE.fullmatch(path)
    folder, name = within.groups() if within else os.path.split(path)
    encoded = os.fsencode(name)
    if within or len(encoded) > LONGEST_NAME:
        name = f"{os.path.basename(name)[:40]}-{zlib.crc32(encoded):08x}"
    return os.path.join(folder, FOLDER, f"{name}.record")


class Record(NamedTuple):
    parts: dict[str, Provenance | None]  # by the name of a dataset, or "" for the whole output
    holds: bool  # the output is still as it was written


def read(output: str) -> Record | None:
    try:
        with open(_record_name(output), "rb", buffering=0) as file:
            saved, modified = json.loads(file.read()), os.fstat(file.fileno()).st_mtime_ns
        if saved["version"] > VERSION:
            return None
        return Record(saved["parts"], stamp(output) == (saved["size"], modified))
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_ours(output: str) -> bool:
    """Say whether catmorph wrote a file. Without a record, a file may say so itself."""
    path = locate(output).path
    record = read(path)
    return record.holds if record else is_signed(path)


def write(output: str, temporary: str, made_from: Provenance | None) -> None:
    """Record a finished temporary that is about to become the output."""
    (path, inner), parts = locate(output), {}
    if inner and (old := read(path)) and old.holds:
        parts = {name: part for name, part in old.parts.items() if name}
    data = filter(os.path.exists, (temporary + suffix for suffix in (PLAIN, PACKED)))
    size, modified = _joined(stamp(temporary), data)
    saved = {
        "version": VERSION,
        "catmorph": __version__,
        "size": size,
        "parts": parts | {inner: made_from},
    }
    name, draft = _record_name(path), temporary + ".record"
    try:
        with open(draft, "w", encoding="ascii") as file:
            file.write(json.dumps(saved, sort_keys=True) + "\n")
        os.utime(draft, ns=(modified, modified))
        os.makedirs(os.path.dirname(name), exist_ok=True)
        os.replace(draft, name)
    except OSError as error:
        hint(f"no record can be kept in {os.path.dirname(name)}: {error.strerror}")
    finally:
        with suppress(OSError):
            os.unlink(draft)


@contextmanager
def recording(outputs: list[str], made_from: Provenance | None) -> Iterator[None]:
    """Keep a record of each of these outputs that is written inside the `with` block."""
    names = {locate(name).path: name for name in outputs}

    def record(path: str, temporary: str) -> None:
        if path in names:
            write(names[path], temporary, made_from)

    with before_each_rename(record):
        yield
