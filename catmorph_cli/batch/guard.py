"""Refusing a plan that would lose a user's data, before any work."""

import codecs
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache

from ..core.errors import ImageError, OptionError, listing
from ..core.record import record
from ..formats.atomic import is_stream, writing_errors
from ..formats.locks import locked
from ..formats.names import STREAM, format_by_name, image_of_labels, locate
from ..formats.writing import unnamed_parts
from . import records
from .jobs import Job
from .plan import Destination, RealPaths, takes_parts

OTHER_NAME = "choose another `output`, `out_dir` or `suffix`"


@record
class Guard:
    to: Destination
    run: Job  # the files of the run as a whole; those that it writes are text
    left_out: Sequence[str]  # inputs that lie where outputs go
    real: RealPaths

    def refuse_clashes(self, jobs: Sequence[Job]) -> None:
        """Refuse outputs that collide, or that are inputs."""
        jobs, real = (*jobs, self.run), self.real
        readers: dict[str, list[tuple[Job, str]]] = {}
        for job in jobs:
            for name in job.inputs:
                readers.setdefault(real[name], []).append((job, name))
        if [name for _, name in readers.get(real[STREAM], ())].count(STREAM) > 1:
            raise OptionError("only one input can come from standard input")
        above = {x for folder in set(map(os.path.dirname, readers)) for x in _ancestors(folder)}
        writers: dict[str, Job] = {}
        for job, name in _outputs(jobs):
            path = real[name]
            if path in writers and name != os.devnull:
                sources = " and ".join(j.inputs[0] for j in (writers[path], job) if j.inputs)
                raise OptionError(
                    f"{locate(name).path} would be written twice ({sources}); use two runs"
                )
            writers[path] = job
            around = set(_ancestors(os.path.dirname(path))) - {image_of_labels(path)}
            nested = path in above or not readers.keys().isdisjoint(around)
            if (path in readers or nested) and not is_stream(name):
                self._refuse_input(job, name, readers.get(path, ()), nested)

    def _refuse_input(
        self, job: Job, output: str, readers: Sequence[tuple[Job, str]], nested: bool
    ) -> None:
        path, inner = locate(output)
        if inner and takes_parts(path):
            readers = [
                (other, name) for other, name in readers if locate(name).inner in ("", inner)
            ]
        is_image = output == job.output and not self.to.is_text
        in_place = is_image and not nested and all(other is job for other, _ in readers)
        if (readers or nested) and not (in_place and self.to.overwrite):
            way_out = f"{OTHER_NAME}, or give `overwrite`" if in_place else OTHER_NAME
            raise OptionError(f"the output {output} would overwrite an input; {way_out}")

    def refuse_losses(self, jobs: Sequence[Job]) -> None:
        """Refuse to replace what no earlier run wrote: a file that the inputs match, an image by
        text or by a preview, or a part of a container that the output does not name."""
        if self.to.overwrite:
            return
        matched = {self.real[name] for name in self.left_out}
        for job, name in _outputs((*jobs, self.run)):
            path, inner = locate(name)
            if not os.path.exists(path) or is_stream(path):
                continue
            is_text = job is self.run or name == job.extras.get("table")
            is_text |= name == job.output and self.to.is_text
            if is_text:
                _refuse_over_data(path, "text")
            found = records.read(path)
            if found and found.holds and inner in found.parts:
                continue
            if self.real[name] in matched and not records.is_ours(path):
                raise OptionError(
                    f"the output {name} would overwrite an input, and no record shows that "
                    f"catmorph wrote it; {OTHER_NAME}, or give `overwrite`"
                )
            if name == job.extras.get("preview") and not _is_preview(path):
                _refuse_over_data(path, "a preview")
            if not is_text and (lost := unnamed_parts(name, job.inputs[0])):
                raise ImageError(
                    f"replacing {path} would delete {listing(lost)}; choose another `output`, or "
                    "give `overwrite`"
                )

    @contextmanager
    def claim(self, table: str, shard: int) -> Iterator[None]:
        """Keep a table for one shard, so that the others cannot replace its rows."""
        with writing_errors(table), locked(table, wait=False):
            found = records.read(table)
            other = (
                (found.parts.get("") or {}).get("shard", shard) if found and found.holds else shard
            )
            if other != shard and not self.to.overwrite:
                raise OptionError(
                    f"{table} holds the rows of shard {other}; give each shard an `output` of its "
                    "own, or use `out_dir`"
                )
            with records.recording([table], {"shard": shard}):
                yield


def _outputs(jobs: Sequence[Job]) -> Iterator[tuple[Job, str]]:
    return ((job, name) for job in jobs for name in job.outputs)


@lru_cache(1024)
def _ancestors(folder: str) -> tuple[str, ...]:
    parent = os.path.dirname(folder)
    return (folder,) if parent == folder else (folder, *_ancestors(parent))


def _is_preview(path: str) -> bool:
    from ..render.sheet import is_sheet

    return is_sheet(path)


def _refuse_over_data(path: str, replacement: str) -> None:
    """Refuse a store, or a file with a zero byte, as every image's header has and no text."""
    head = b""
    with suppress(OSError), open(path, "rb") as file:
        head = file.read(1 << 16)
    is_binary = b"\0" in head and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if is_binary or (os.path.isdir(path) and format_by_name(path)):
        raise OptionError(
            f"{path} is an image or other data, and would be replaced by {replacement}; check "
            "that no option lacks its value, or give `overwrite`"
        )
