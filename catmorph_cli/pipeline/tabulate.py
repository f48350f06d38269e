"""The task of every command that makes a table: read, decode, scan each block, join, write."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..batch.blocks import choose_block, too_large
from ..batch.jobs import Job, Resources, Result
from ..coding.conversions import argmax
from ..coding.options import Hints
from ..core.arrays import Box, Table, Tiling, widen
from ..core.errors import ImageError, OptionError, collect_notices, note, within_part
from ..core.progress import counted
from ..core.record import record
from ..formats.atomic import is_stream
from ..formats.common import Target
from ..formats.tables import write_table
from ..formats.writing import write_image
from ..model.image import Image
from ..ops.traits import WITHIN, Frames, Survey
from .blocks import scan_blocks
from .inputs import Inputs
from .memory import bytes_for_runs, hold_or_stream, start_chain
from .neighbourhood import Neighbourhood
from .step import Step, with_place

Place = tuple[tuple[str, int], ...]  # of a frame: its index along each axis that it lacks


@record
class _Ready:
    """The stored images that a survey gets, and what it costs to come by them."""

    inputs: Inputs
    hints: Sequence[Hints]  # for the first, and for the others
    needed: float  # bytes
    is_held: bool
    halo: Sequence[int] | None = None  # of steps that are still to be computed


@record
class Tabulate:
    survey: Survey[Any]
    hints: Hints = Hints()
    neighbourhood: Neighbourhood = Neighbourhood()
    table_format: str | None = None
    within: bool = False  # a job's last input is a mask
    steps: Sequence[Step] = ()  # that the first input goes through; the `hints` are then for them
    own_hints: Hints = Hints()  # for the survey alone
    title: str = ""  # of the survey, as a step

    def __call__(self, job: Job, resources: Resources) -> Result:
        with ExitStack() as files:
            ready = self._prepare(Inputs.open(job.inputs, files), resources)
            images, mask = self._decode(ready)
            grid, axes = images[0].grid, self.neighbourhood.axes(images[0].grid)
            frame = [grid.length(role) if role in axes else 1 for role in grid.pixel_roles]
            each = self.survey.bytes_per_run * len(images)
            runs = max(bytes_for_runs(x, each, ready.is_held, resources) for x in images)
            needed = ready.needed + runs
            resources.reserve(int(min(needed, resources.memory)))
            in_blocks = bool(resources.blocks or not ready.is_held or needed > resources.memory)
            in_parts = in_blocks or tuple(frame) != grid.pixel_shape
            scale = self.neighbourhood.pixel_size(grid) if self.survey.measures else (None, None)
            with within_part(self.title):
                survey = self.survey.for_images(images, Frames(axes, *scale, in_parts))
            if in_blocks:
                size, at_once = self._block(survey, ready, images[0], frame, needed, resources)
            boxes = Tiling(grid.pixel_shape, size if in_blocks else frame)
            scan = partial(_scan, survey, images, mask, axes, boxes)
            if in_blocks:
                parts = scan_blocks(
                    scan, len(boxes), size, job, replace(resources, threads=at_once)
                )
            else:
                if resources.scheduler:
                    note("this runs here, and not on the `scheduler`: it fits in memory")
                parts = list(counted("frames", len(boxes), map(scan, range(len(boxes)))))

        frames: dict[Place, list[Table]] = {}
        for number, part in enumerate(parts):
            pairs = zip(grid.pixel_roles, boxes[number], strict=True)
            place = (
                (x.lower(), at.start) for x, at in pairs if x not in axes and grid.length(x) > 1
            )
            frames.setdefault(tuple(place), []).append(part)
        return self._report(survey, job, {place: survey.join(x) for place, x in frames.items()})

    def _prepare(self, inputs: Inputs, resources: Resources) -> _Ready:
        """Load the inputs if they fit, and put the first through the steps."""
        if resources.scheduler and any(is_stream(image.name) for image in inputs.stored):
            raise OptionError("a cluster needs files, not pipes; name the inputs")
        if not self.steps:
            needed, hints = self._bytes(inputs), self.hints.overlaid_with(self.own_hints)
            resources.reserve(int(min(needed, resources.memory)))
            hold_or_stream(inputs, resources, not resources.blocks and needed <= resources.memory)
            return _Ready(inputs, (hints, hints), needed, bool(inputs.held_bytes))
        chain, budget = start_chain(self.steps, inputs, self.hints, resources, None)
        first = chain.handed_on(self.own_hints, names_classes=True)
        own = Inputs([first, *chain.unused])
        hints = Hints(ignore=chain.ignore).overlaid_with(self.own_hints)
        needed, is_held = budget.needed + self._bytes(own), not chain.has_blocks
        return _Ready(
            own, (hints, self.own_hints), needed, is_held, None if is_held else chain.halo()
        )

    def _bytes(self, inputs: Inputs) -> float:
        per_value = self.survey.bytes_per_pixel
        return sum(math.prod(x.shape) * (2 * x.dtype.itemsize + per_value) for x in inputs.stored)

    def _decode(self, ready: _Ready) -> tuple[list[Image], Image | None]:
        """Return the images on one grid, and the mask."""
        inputs, images = ready.inputs, list[Image]()
        most_axes = max(len(image.shape) for image in inputs.stored[: len(self.survey.purposes)])
        for number, purpose in enumerate(self.survey.purposes):
            hints = replace(ready.hints[number > 0], purpose=purpose)
            if len(inputs.stored[number].shape) < most_axes:  # labels beside scores
                hints = replace(hints, softmax=False, normalize=False)
            image = inputs.decode(number, hints).image
            if self.survey.takes_argmax and image.legend.kind == "probabilities":
                image = argmax(image, nodata=0)
            images.append(inputs.beside(images[0], image) if images else image)
        return images, inputs.as_labels(images[0], len(images), WITHIN) if self.within else None

    def _block(
        self,
        survey: Survey[Any],
        ready: _Ready,
        image: Image,
        frame: Sequence[int],
        needed: float,
        resources: Resources,
    ) -> tuple[tuple[int, ...], int]:
        """Return the size of a block, which lies within one frame, and how many fit at once."""
        roles, shape = image.grid.pixel_roles, image.grid.pixel_shape
        if survey.obstacle and tuple(frame) == shape:
            way_out = f"{survey.obstacle}, or use `per_slice`"
            raise ImageError(way_out) if resources.blocks else too_large(needed, resources, way_out)
        own = [0 if n == 1 else n if survey.obstacle else survey.halo for n in frame]
        halo = np.add(own, ready.halo or 0).tolist()
        per_pixel, held = 2 * needed / math.prod(shape), ready.inputs.held_bytes
        size, at_once = choose_block(roles, shape, halo, per_pixel, resources, held=held)
        return tuple(map(min, size, frame)), at_once

    def _report(self, survey: Survey[Any], job: Job, frames: dict[Place, Any]) -> Result:
        tables, counts = [], Counter[str]()
        for place, found in frames.items():
            for keyword, name in job.extras.items():
                if place:
                    raise ImageError(
                        f"a `{keyword}` is for whole images, not slices or time points"
                    )
                write_image(Image.of(survey.picture(found), "YX"), Target(name))
            table, own_counts = survey.report(found)
            tables.append(with_place(table, dict(place)))
            counts.update(own_counts)
        table = tables[0]
        if len(tables) > 1:
            table = {name: np.concatenate([part[name] for part in tables]) for name in table}
        if job.output:
            with write_table(job.output, self.table_format) as writer:
                writer.add(table)
        return Result(summary=survey.tally(counts), payload=(counts, None if job.output else table))


def _scan(
    survey: Survey[Any],
    images: Sequence[Image],
    mask: Image | None,
    axes: str,
    boxes: Tiling,
    number: int,
) -> Table:
    """Scan a box that lies within one frame."""
    grid = images[0].grid
    seen = [role in axes for role in grid.pixel_roles]
    outer, inner = widen(boxes[number], [survey.halo * x for x in seen], grid.pixel_shape)
    frame = (slice(None), *(slice(None) if x else 0 for x in seen))
    core: Box = tuple(part for part, x in zip(inner, seen, strict=True) if x)
    within = np.asarray(mask.read(outer)[frame].any(axis=0)) if mask else None
    with collect_notices():  # a class that one part lacks says nothing of the image
        return survey.scan(images, [image.read(outer)[frame] for image in images], within, core)
