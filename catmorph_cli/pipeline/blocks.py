"""Filling a sink, or scanning images, in blocks that outlive an interruption."""

import zlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ..batch.checkpoint import Checkpoint, keeping_blocks
from ..batch.cluster import each_block
from ..batch.jobs import Job, Resources
from ..core.arrays import Array, Table, Tiling
from ..core.errors import ImageError, Notice, note
from ..core.progress import counting
from ..formats.atomic import is_stream
from ..formats.common import Sink
from ..model.image import Image
from .account import Account, keeping_account

PassOn = Callable[[Iterable[Notice]], None]


def _checksum(values: Array) -> int:
    return zlib.crc32(
        np.ascontiguousarray(values, values.dtype.newbyteorder("=")).view(np.uint8).data
    )


def _write_block(result: Image, sink: Sink, boxes: Tiling, number: int) -> dict[str, Any]:
    """Return what the journal keeps of a block."""
    box = boxes[number]
    with keeping_account() as account:
        try:
            values = result.pixels[box]
        except ImageError as error:
            corner = tuple(part.start for part in box)
            raise ImageError(f"in the block from {corner}, with its halo, {error}") from error
    sink[box] = values
    return {"checksum": _checksum(values), **account.as_json()}


def _stored_checksum(sink: Sink, boxes: Tiling, number: int) -> int | None:
    try:
        return _checksum(sink[boxes[number]])
    except Exception:  # a chunk that was cut short cannot be decoded
        return None


def _intact(
    sink: Sink, boxes: Tiling, checkpoint: Checkpoint, resources: Resources
) -> dict[int, Any]:
    """Return the earlier blocks that are as the journal says; a failed node may have lost some."""
    intact: dict[int, Any] = {}
    with counting("blocks checked", len(checkpoint.earlier)) as advance:

        def take(number: int, checksum: int | None) -> None:
            if checksum == checkpoint.earlier[number]["checksum"]:
                intact[number] = checkpoint.earlier[number]
            advance()

        each_block(partial(_stored_checksum, sink, boxes), checkpoint.earlier, resources, take)
    note(f"resuming, with {len(intact):,} of {len(boxes):,} blocks done")
    return intact


def write_blocks(
    result: Image,
    sink: Sink,
    block: tuple[int, ...],
    checkpoint: Checkpoint | None,
    resources: Resources,
    pass_on: PassOn,
) -> Account:
    boxes, total = Tiling(result.shape, block), Account()

    def count(facts: dict[str, Any]) -> None:
        total.add_json(facts)
        pass_on(Notice(*notice) for notice in facts["notices"])

    done = _intact(sink, boxes, checkpoint, resources) if checkpoint and checkpoint.earlier else {}
    for facts in done.values():
        count(facts)
    with counting("blocks", len(boxes), len(done)) as advance:

        def take(number: int, facts: dict[str, Any]) -> None:
            if checkpoint:
                checkpoint.add(number, facts)
            count(facts)
            advance()

        due = (number for number in range(len(boxes)) if number not in done)
        each_block(partial(_write_block, result, sink, boxes), due, resources, take)
    return total


def scan_blocks(
    scan: Callable[[int], Table], count: int, block: tuple[int, ...], job: Job, resources: Resources
) -> list[Table]:
    """Return what `scan` finds in each block. For a table in a file, a journal keeps that."""
    parts: dict[int, Table] = {}
    with ExitStack() as stack:
        kept = None
        if job.output and job.made_from and not is_stream(job.output):
            kept = stack.enter_context(keeping_blocks(job.output, job.made_from, block))
            for number, arrays in kept.earlier.items():
                parts[number] = {
                    name: np.array(values, dtype).reshape(shape)
                    for name, (dtype, shape, values) in arrays.items()
                }
        if parts:
            note(f"resuming, with {len(parts):,} of {count:,} blocks done")
        advance = stack.enter_context(counting("blocks", count, len(parts)))

        def take(number: int, part: Table) -> None:
            parts[number] = part
            if kept:
                kept.add(number, {k: [x.dtype.str, x.shape, x.tolist()] for k, x in part.items()})
            advance()

        each_block(scan, [n for n in range(count) if n not in parts], resources, take)
    return [parts[number] for number in range(count)]
