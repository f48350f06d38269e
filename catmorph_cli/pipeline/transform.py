"""The task of every command that makes an image: read, decode, steps, encode, write."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..batch import checkpoint
from ..batch.jobs import Job, Resources, Result
from ..coding.codec import Codec
from ..coding.options import Form, Hints
from ..core.errors import ImageError, listing
from ..core.record import record
from ..formats.atomic import is_stream
from ..formats.common import Target
from ..formats.tables import write_table
from ..formats.writing import create_image, holds
from ..model.image import Image
from ..model.pixels import Pixels
from ..ops.traits import SecondInput
from .account import Account
from .blocks import write_blocks, write_whole
from .chain import Chain
from .inputs import Inputs
from .memory import Budget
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
            inputs = self._open(job, files)
            budget = Budget(inputs, resources, self._obstacle(job))
            budget.load(
                max(step.traits.bytes_per_pixel for step in self.steps), self.hints.converts
            )
            codec, others = inputs.decode_with(
                self._seconds, replace(self.hints, purpose=self.steps[0].purpose)
            )
            chain = Chain.of(self.steps, codec.image, others)
            result = codec.encode(
                chain.result(), chain.same_classes, self.form, partial(holds, target)
            )
            picture = self._picture(job, codec.image)

            with _written(result, target, chain, budget, job) as (written, account):
                if picture:
                    self._draw(picture, written, chain, joined=len(job.inputs) > len(inputs.stored))
                inputs.release()  # finishing the file may need a copy
        if picture:
            picture.save(job.extras["preview"])
        if "table" in job.extras:
            with write_table(job.extras["table"]) as writer:
                for table in account.tables or [
                    dict.fromkeys(self.steps[-1].traits.columns, np.empty(0))
                ]:
                    writer.add(table)
        return _result(job, chain, account)

    @property
    def _seconds(self) -> list[SecondInput]:
        return [second for step in self.steps for second in step.second_inputs]

    def _open(self, job: Job, files: ExitStack) -> Inputs:
        if self.join:
            return Inputs([self.join(job.inputs, self.hints, files)])
        return Inputs.open(job.inputs, files)

    def _obstacle(self, job: Job) -> str | None:
        """Say what keeps a job from running in blocks."""
        if "table" in job.extras:
            return "blocks cannot give a `table`; leave that out"
        if not all(step.runs_in_blocks for step in self.steps):
            return "this operator is not local, so it runs in blocks only with `per_slice`"
        return None

    def _picture(self, job: Job, before: Image) -> "Picture | None":
        if "preview" not in job.extras:
            return None
        from .preview import Picture

        return Picture(before, self.preview_slice)

    def _draw(self, picture: "Picture", written: Image, chain: Chain, joined: bool) -> None:
        after = Codec(
            written, Hints(ignore=self.hints.ignore if chain.same_classes else None)
        ).image
        if joined or any(second.many for second in self._seconds):
            picture.show("merged", after)
        else:
            picture.show_change(after, chain.same_classes)


@contextmanager
def _written(
    result: Image, target: Target, chain: Chain, budget: Budget, job: Job
) -> Iterator[tuple[Image, Account]]:
    """Compute a result into its file, and yield it as it is there. Then the file is finished."""
    path = target.location.path
    made_from = None if is_stream(path) else job.made_from  # a pipe cannot be taken up again
    earlier = partial(checkpoint.earlier_block, path, made_from)
    block, resources = budget.block(chain, result, earlier)
    if block and resources.scheduler and not made_from:
        raise ImageError("a cluster needs files, not pipes; name the input and the output")
    with ExitStack() as output:
        kept = None
        if block and made_from:
            kept = output.enter_context(checkpoint.keeping_blocks(path, made_from, block))
        sink = output.enter_context(
            create_image(result, target, block, kept.temporary if kept else None)
        )
        if not block:
            account = write_whole(result, sink, chain.pass_on)
        elif resources.scheduler and not sink.shared_safely:
            raise ImageError(
                "on a cluster, only Zarr can be written in blocks; name a .zarr output"
            )
        else:
            account = write_blocks(result, sink, block, kept, resources, chain.pass_on)
        yield replace(result, pixels=Pixels(result.shape, result.dtype, sink.__getitem__)), account
    if made_from:
        checkpoint.discard(path)


def _result(job: Job, chain: Chain, account: Account) -> Result:
    if chain.is_comparable:
        pixels = math.prod(chain.source.grid.pixel_shape)
        return Result(account.changed, f"{account.changed:,} of {pixels:,} pixels changed")
    names, joined = chain.steps[-1].meaning.legend.channel_names, len(job.inputs) > 1
    if joined and len(names) > 1:
        return Result(summary=f"channels {listing(names)}")
    return Result(
        summary=f"{len(job.inputs):,} slices joined" if joined and not chain.steps[0].others else ""
    )
