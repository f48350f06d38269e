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
from ..batch.cluster import map_blocks
from ..batch.jobs import Job, Resources, Result
from ..coding.options import Hints
from ..core.arrays import Box, tiles, widen
from ..core.errors import ImageError, OptionError, collect_notices
from ..core.record import record
from ..formats.atomic import is_stream
from ..formats.common import Target
from ..formats.tables import write_table
from ..formats.writing import write_image
from ..model.image import Image
from ..ops.traits import WITHIN, Frames, Survey
from .inputs import Inputs
from .neighbourhood import Neighbourhood
from .step import with_place


@record
class Tabulate:
    survey: Survey[Any]
    hints: Hints = Hints()
    neighbourhood: Neighbourhood = Neighbourhood()
    table_format: str | None = None
    within: bool = False  # a job's last input is a mask

    def __call__(self, job: Job, resources: Resources) -> Result:
        with ExitStack() as files:
            inputs = Inputs.open(job.inputs, files)
            needed = sum(
                math.prod(x.shape) * (x.dtype.itemsize + self.survey.bytes_per_pixel)
                for x in inputs.stored
            )
            in_blocks = bool(resources.blocks or needed > resources.memory)
            resources.reserve(min(needed, resources.memory))
            if not in_blocks:
                inputs.hold()
            first, *others = (
                inputs.decode(number, replace(self.hints, purpose=purpose)).image
                for number, purpose in enumerate(self.survey.purposes)
            )
            images = [first, *(inputs.beside(first, image) for image in others)]
            mask = inputs.as_labels(first, len(images), WITHIN) if self.within else None
            grid, axes = first.grid, self.neighbourhood.axes(first.grid)
            frame = [
                n if role in axes else 1
                for role, n in zip(grid.pixel_roles, grid.pixel_shape, strict=True)
            ]
            in_parts = in_blocks or tuple(frame) != grid.pixel_shape
            scale = self.neighbourhood.pixel_size(grid) if self.survey.measures else (None, None)
            survey = self.survey.for_images(images, Frames(axes, *scale, in_parts))
            scan = partial(_scan, survey, images, mask, axes)

            if in_blocks:
                size = self._block(survey, first, frame, needed, job, resources)
                boxes = list(tiles(grid.pixel_shape, size))
                parts = map_blocks(scan, boxes, resources)
            else:
                boxes = list(tiles(grid.pixel_shape, frame))
                parts = list(map(scan, boxes))

        frames: dict[tuple[tuple[str, int], ...], list[Any]] = {}
        for box, part in zip(boxes, parts, strict=True):
            pairs = zip(grid.pixel_roles, box, strict=True)
            place = tuple(
                (x.lower(), at.start) for x, at in pairs if x not in axes and grid.length(x) > 1
            )
            frames.setdefault(place, []).append(part)
        return self._report(
            survey, job, {place: survey.join(parts) for place, parts in frames.items()}
        )

    def _block(
        self,
        survey: Survey[Any],
        image: Image,
        frame: Sequence[int],
        needed: int,
        job: Job,
        resources: Resources,
    ) -> Sequence[int]:
        """Return the size of a block, which lies within one frame."""
        if resources.scheduler and any(map(is_stream, job.inputs)):
            raise OptionError("a cluster needs files, not pipes; name the inputs")
        if survey.obstacle and not self.neighbourhood.per_slice:
            way_out = f"{survey.obstacle}, or use `per_slice`"
            raise ImageError(way_out) if resources.blocks else too_large(needed, resources, way_out)
        roles, shape = image.grid.pixel_roles, image.grid.pixel_shape
        halo = [0 if n == 1 else n if survey.obstacle else survey.halo for n in frame]
        size, _ = choose_block(roles, shape, halo, 2 * needed / math.prod(shape), resources)
        return list(map(min, size, frame))

    def _report(
        self, survey: Survey[Any], job: Job, frames: dict[tuple[tuple[str, int], ...], Any]
    ) -> Result:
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
        table = {name: np.concatenate([part[name] for part in tables]) for name in tables[0]}
        if job.output:
            with write_table(job.output, self.table_format) as writer:
                writer.add(table)
        return Result(summary=survey.tally(counts), payload=(counts, None if job.output else table))


def _scan(
    survey: Survey[Any], images: Sequence[Image], mask: Image | None, axes: str, box: Box
) -> Any:
    """Scan a box that lies within one frame."""
    grid = images[0].grid
    seen = [role in axes for role in grid.pixel_roles]
    outer, inner = widen(box, [survey.halo * x for x in seen], grid.pixel_shape)
    frame = (slice(None), *(slice(None) if x else 0 for x in seen))
    core = tuple(part for part, x in zip(inner, seen, strict=True) if x)
    within = np.asarray(mask.read(outer)[frame].any(axis=0)) if mask else None
    with collect_notices():  # a class that one part lacks says nothing of the image
        return survey.scan(images, [image.read(outer)[frame] for image in images], within, core)
