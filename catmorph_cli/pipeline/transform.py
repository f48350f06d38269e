"""The task of every command that makes an image: read, decode, steps, encode, write."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..batch.blocks import choose_block, too_large
from ..batch.cluster import map_blocks
from ..batch.jobs import Job, Resources, Result
from ..coding.codec import Codec
from ..coding.options import Form, Hints
from ..core.arrays import Box, tiles
from ..core.errors import ImageError, listing, note
from ..core.record import record
from ..formats.atomic import is_stream
from ..formats.common import Sink, Target
from ..formats.tables import write_table
from ..formats.writing import create_image, holds
from ..model.image import Image
from ..model.pixels import Pixels
from . import memory
from .account import Account, keeping_account
from .chain import Chain
from .inputs import Inputs
from .step import Step

if TYPE_CHECKING:
    from .preview import Picture

Join: TypeAlias = Callable[[Sequence[str], Hints, ExitStack], Image]  # makes one image of several


@record
class Transform:
    steps: Sequence[Step]
    hints: Hints = Hints()
    form: Form = Form()
    target: Target = Target("")  # but for its name, which is each job's
    preview_slice: int | None = None
    join: Join | None = None  # without one, the inputs after the first are a second input

    def __call__(self, job: Job, resources: Resources) -> Result:
        assert job.output
        target = replace(self.target, name=job.output)
        with ExitStack() as files:
            inputs, needed = self._open(job, resources, files)
            seconds = [second for step in self.steps for second in step.second_inputs]
            codec, others = inputs.decode_with(
                seconds, replace(self.hints, purpose=self.steps[0].purpose)
            )
            chain = Chain.of(self.steps, codec.image, others)
            result = codec.encode(
                chain.result(), chain.same_classes, self.form, partial(holds, target)
            )

            needed = memory.with_result(needed, inputs, chain.result())
            block, resources = self._choose_block(job, chain, needed, inputs, resources)
            boxes = list(tiles(result.grid.pixel_shape, block or result.grid.pixel_shape))
            preview = self._preview(job, codec.image)
            with create_image(
                result, target, block and result.grid.for_all(block, result.grid.length("C"))
            ) as sink:
                if block and resources.scheduler and not sink.shared_safely:
                    raise ImageError(
                        "on a cluster, only Zarr can be written in blocks; name a .zarr output"
                    )
                accounts = map_blocks(
                    partial(_write_block, result, sink, bool(block)), boxes, resources
                )
                chain.pass_on(notice for account in accounts for notice in account.notices)
                if preview:
                    written = replace(
                        result, pixels=Pixels(result.shape, result.dtype, sink.__getitem__)
                    )
                    ignore = self.hints.ignore if chain.same_classes else None
                    after = Codec(written, Hints(ignore=ignore)).image
                    if any(x.many for x in seconds) or len(job.inputs) > len(inputs.stored):
                        preview.show("merged", after)
                    else:
                        preview.show_change(after, chain.same_classes)
                inputs.release()  # writing may need a copy
        if preview:
            preview.save(job.extras["preview"])
        if "table" in job.extras:
            self._write_table(job.extras["table"], accounts)
        return _result(job, chain, result, accounts)

    def _obstacle(self, job: Job) -> str | None:
        """Say what keeps a job from running in blocks."""
        if "table" in job.extras:
            return "blocks cannot give a `table`; leave that out"
        if not all(step.runs_in_blocks for step in self.steps):
            return "this operator is not local, so it runs in blocks only with `per_slice`"
        return None

    def _open(self, job: Job, resources: Resources, files: ExitStack) -> tuple[Inputs, float]:
        """Open the inputs and, if the job will be one block, load them. Return its memory too."""
        inputs = (
            Inputs([self.join(job.inputs, self.hints, files)])
            if self.join
            else Inputs.open(job.inputs, files)
        )
        working = max(step.traits.bytes_per_pixel for step in self.steps)
        needed = memory.from_headers(inputs, working, self.hints.converts)
        in_blocks = self._wants_blocks(job, needed, resources)
        resources.reserve(int(min(needed, resources.memory)))
        decoded_whole = all(image.pixels.chunks == image.shape for image in inputs.stored)
        if not in_blocks or (
            decoded_whole and 2 * inputs.nbytes < resources.memory and not resources.scheduler
        ):
            inputs.hold()
        return inputs, needed

    def _wants_blocks(self, job: Job, needed: float, resources: Resources) -> bool:
        fits, obstacle = needed <= resources.memory, self._obstacle(job)
        if not obstacle:
            return bool(resources.blocks or resources.scheduler or not fits)
        if not fits:
            raise too_large(needed, resources, obstacle)
        if resources.blocks:
            raise ImageError(obstacle)
        return False

    def _choose_block(
        self, job: Job, chain: Chain, needed: float, inputs: Inputs, resources: Resources
    ) -> tuple[tuple[int, ...] | None, Resources]:
        """Return a block's size along the pixel axes, or None for one, and what runs it."""
        in_blocks = self._wants_blocks(job, needed, resources)
        resources.reserve(int(min(needed, resources.memory)))
        if not in_blocks:
            return None, replace(resources, scheduler=None)
        if resources.scheduler and any(map(is_stream, (*job.inputs, *job.outputs))):
            raise ImageError("a cluster needs files, not pipes; name the input and the output")
        grid, halo = chain.source.grid, chain.halo()
        per_pixel = (needed + 2 * inputs.nbytes) / math.prod(
            grid.pixel_shape
        )  # with the codecs' buffers
        size, at_once = choose_block(grid.pixel_roles, grid.pixel_shape, halo, per_pixel, resources)
        count = math.prod(-(-n // step) for n, step in zip(grid.pixel_shape, size, strict=True))
        note(f"{count:,} blocks of {size}, with a halo of {tuple(halo)}")
        return size, replace(resources, threads=at_once if count > 1 else resources.threads)

    def _preview(self, job: Job, before: Image) -> "Picture | None":
        if "preview" not in job.extras:
            return None
        from .preview import Picture

        return Picture(before, self.preview_slice)

    def _write_table(self, name: str, accounts: Sequence[Account]) -> None:
        tables = [table for account in accounts for table in account.tables]
        with write_table(name) as writer:
            for table in tables or [dict.fromkeys(self.steps[-1].traits.columns, np.empty(0))]:
                writer.add(table)


def _write_block(result: Image, sink: Sink, one_of_many: bool, box: Box) -> Account:
    box = result.grid.for_all(box, slice(0, result.grid.length("C")))
    with keeping_account() as account:
        try:
            values = result.pixels[box]
        except ImageError as error:
            if one_of_many:
                corner = tuple(part.start for part in box)
                raise ImageError(f"in the block from {corner}, with its halo, {error}") from error
            raise
    sink[box] = values
    if one_of_many:
        account.notices = [notice for notice in account.notices if notice.level != "note"]
    return account


def _result(job: Job, chain: Chain, result: Image, accounts: Sequence[Account]) -> Result:
    if chain.is_comparable:
        changed, pixels = sum(a.changed for a in accounts), math.prod(result.grid.pixel_shape)
        return Result(changed, f"{changed:,} of {pixels:,} pixels changed")
    names = chain.steps[-1].meaning.legend.channel_names
    facts = [f"{len(job.inputs):,} files joined"] * (
        len(job.inputs) > 1 and not chain.steps[0].others
    )
    facts += [f"channels {listing(names)}"] * (len(job.inputs) > 1 and len(names) > 1)
    return Result(summary=", ".join(facts))
