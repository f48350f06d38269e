"""The task of every command that makes one image from another."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import field, replace

import numpy as np

from ..batch.blocks import too_large
from ..batch.jobs import Job, Resources, Result
from ..core.arrays import Table, check_same_shape
from ..core.errors import ImageError, Notice, collect_notices, tell
from ..core.record import record
from ..io.detect import detect
from ..io.formats import open_image, write_image
from ..io.image import Encoding, Image
from ..io.reading import Hints, Reading
from ..io.tables import write_table
from .output import Form
from .recipe import Recipe
from .source import Source, bytes_per_value, naming
from .step import Step, count_changes

SEGMENT_COLUMNS = ("class", "step", "level", "segment", "kind", "size", "regions", "applied")


@record
class Transform:
    recipe: Recipe
    hints: Hints = field(default_factory=Hints)
    form: Form = field(default_factory=Form)
    encoding: Encoding = field(default_factory=Encoding)
    partner: str | None = None  # the operator's keyword for a job's second input
    preview_slice: int | None = None

    def open(self, job: Job) -> AbstractContextManager[Image]:
        return open_image(job.inputs[0])

    def read(self, image: Image) -> Reading:
        return detect(image, self.hints, self.recipe.reads_raw_channels)

    def __call__(self, job: Job, resources: Resources) -> Result:
        with ExitStack() as files:
            images = [files.enter_context(self.open(job))]
            if self.partner:
                with naming(job.inputs[1]):
                    images.append(files.enter_context(open_image(job.inputs[1])))
            if self.partner == "marker":
                check_same_shape(images[0].shape, images[1].shape)
            traits = self.recipe.traits
            cost = bytes_per_value(images[0], traits.bytes_per_pixel, self.hints.converts)
            needed = math.prod(images[0].shape) * cost
            in_blocks = self._wants_blocks(job, needed, resources)
            resources.reserve(int(min(needed, resources.memory)))

            sources = self._sources(job, images if in_blocks else map(Image.loaded, images))
            step, task = self.recipe.resolve(sources[0]), self
            keeps_labels = step.reading.kind == "labels" and traits.writes == "same"
            if keeps_labels and images[0].native.get("scaled integers") and not self.form.dtype:
                task = replace(self, form=Form(dtype="int32"))  # labels are written unscaled
            if "preview" in job.extras:
                sources[0].choose_slice(self.preview_slice)
            if in_blocks:
                from .blockwise import run_in_blocks

                changed = run_in_blocks(task, job, sources, step, cost, resources)
            else:
                changed = task._run_whole(job, sources, step, images[0])
        if changed is None:
            return Result()
        return Result(changed, f"{changed:,} of {sources[0].pixel_count:,} pixels changed")

    def _sources(self, job: Job, images: Iterable[Image]) -> list[Source]:
        pending = iter(images)
        image = next(pending)
        sources = [self.recipe.geometry.calibrate(Source(image, self.read(image)))]
        if self.partner:
            with naming(job.inputs[1]):
                sources.append(self._read_partner(next(pending), sources[0].reading))
            sources[0].compare_grid(sources[1])
        return sources

    def _wants_blocks(self, job: Job, needed: float, resources: Resources) -> bool:
        fits = needed <= resources.memory
        if "table" in job.extras:
            obstacle = "blocks cannot give a `table`; leave that out"
        elif not (self.recipe.is_local or self.recipe.geometry.per_slice):
            obstacle = "this operator is not local, so it runs in blocks only with `per_slice`"
        else:
            return bool(resources.blocks or resources.scheduler or not fits)
        if not fits:
            raise too_large(needed, resources, obstacle)
        if resources.blocks:
            raise ImageError(obstacle)
        return False

    def _read_partner(self, image: Image, first: Reading) -> Source:
        """Read a marker as its reference is read, and seeds as labels on the same grid."""
        if self.partner == "marker":
            if "S" not in first.axes:
                if (
                    image.axes != first.axes
                    and sorted(image.axes) == sorted(first.axes)
                    and not self.hints.axes
                ):
                    raise ImageError(
                        f"the axes are {image.axes}, but the reference's are {first.axes}; "
                        "transpose one"
                    )
                return Source(image, replace(first, spacing=image.spacing))
            return Source(image, detect(image, replace(self.hints, kind="labels")))
        grid = {a: x for a, x in enumerate(first.axes) if x not in "CS"}
        check_same_shape([first.shape[a] for a in grid], image.shape)
        return Source(image, Reading("labels", "".join(grid.values()), image.shape))

    def _run_whole(self, job: Job, sources: list[Source], step: Step, on_disk: Image) -> int | None:
        assert job.output
        values, *others = (source.reading.decode(source.image.pixels) for source in sources)
        tables: list[Table] = []
        with collect_notices() as notices:
            product = step.apply(
                values,
                {self.partner: others[0]} if self.partner else {},
                tables.append if "table" in job.extras else None,
            )
        self.pass_on(notices, sources[0], step)
        changed = count_changes(values, product)
        if "preview" not in job.extras:  # writing may need a copy, so let the input go first
            del values
            sources[0].image = replace(sources[0].image, data=on_disk.data)
        result = self.form.apply(product, step.reading).as_source(sources[0])
        write_image(result.image, job.output, self.encoding)
        if "table" in job.extras:
            with write_table(job.extras["table"]) as writer:
                for table in tables or [dict.fromkeys(SEGMENT_COLUMNS, np.empty(0))]:
                    writer.add({name: column.tolist() for name, column in table.items()})
        self.draw(job, sources[0], result)
        return changed

    def pass_on(self, notices: Iterable[Notice], source: Source, step: Step) -> None:
        """Repeat the operator's notices. A class is absent only if the whole file lacks it."""
        for notice in notices:
            if notice.level != "absent":
                tell(notice)
                continue
            for keyword in ("target", "protect", "order"):
                named = step.keywords.get(keyword) if keyword in self.recipe.class_words else None
                source.warn_of_absent(named if isinstance(named, list) else ())

    def draw(self, job: Job, before: Source, after: Source) -> None:
        if "preview" in job.extras:
            from .preview import save_picture

            save_picture(
                {"before": before, "after": after}, self.preview_slice, job.extras["preview"]
            )
