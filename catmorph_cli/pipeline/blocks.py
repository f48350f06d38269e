"""Filling a sink with a result: in one block, or in many that outlive an interruption."""

import zlib
from collections.abc import Callable, Iterable
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np

from ..batch.checkpoint import Checkpoint
from ..batch.cluster import each_block
from ..batch.jobs import Resources
from ..core.arrays import Array, Tiling, whole
from ..core.errors import ImageError, Notice, note
from ..core.progress import counting
from ..formats.common import Sink
from ..model.image import Image
from .account import Account, keeping_account

PassOn = Callable[[Iterable[Notice]], None]


def write_whole(result: Image, sink: Sink, pass_on: PassOn) -> Account:
    outside = copy_context()
    with keeping_account(lambda notice: outside.run(pass_on, [notice])) as account:
        sink[whole(result.shape)] = result.pixels.load()
    return account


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
    notices = [notice for notice in account.notices if notice.level != "note"]  # of one block only
    return {"checksum": _checksum(values), "changed": account.changed, "notices": notices}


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
        total.changed += facts["changed"]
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
