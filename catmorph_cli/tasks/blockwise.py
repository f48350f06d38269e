"""A transform in blocks, each of which reads its own halo and writes its own core."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from ..batch.blocks import choose_block
from ..batch.cluster import map_blocks
from ..batch.jobs import Job, Resources
from ..core.arrays import Array, Box, tiles, widen
from ..core.errors import ImageError, Notice, collect_notices, note
from ..core.record import record
from ..io.atomic import is_stream
from ..io.formats import create_image, open_image
from ..io.image import Image, Lazy, Sink
from ..io.reading import Reading
from .output import Product
from .source import Source
from .step import Step, count_changes
from .transform import Transform


def project(box: Box, axes: str, onto: str) -> Box:
    """Carry a box over to an array that may have gained or lost its channels, which stay whole."""
    parts = iter(part for part, letter in zip(box, axes, strict=True) if letter not in "CS")
    return tuple(slice(None) if letter in "CS" else next(parts) for letter in onto)


def read_box(image: Image, reading: Reading, box: Box, axes: str) -> Array:
    parts = zip(project(box, axes, reading.axes), image.shape, strict=True)
    return reading.decode(image.data[tuple(slice(*part.indices(n)[:2]) for part, n in parts)])


@record
class _Block:
    task: Transform
    job: Job
    step: Step
    readings: Sequence[Reading]
    halo: Sequence[int]
    sink: Sink | None = None

    def compute(self, images: Sequence[Image], box: Box) -> tuple[Product, int | None]:
        reading, partner = self.step.reading, self.task.partner
        outer, inner = widen(box, self.halo, reading.shape)
        values, *others = (
            read_box(image, own, outer, reading.axes)
            for image, own in zip(images, self.readings, strict=True)
        )
        product = self.step.apply(values, {partner: others[0]} if partner else {})
        product = replace(
            product, values=product.values[project(inner, reading.axes, product.axes)]
        )
        changed = count_changes(values[project(inner, reading.axes, reading.decoded_axes)], product)
        return self.task.form.apply(product, reading), changed

    def __call__(self, box: Box) -> tuple[int | None, list[Notice]]:
        assert self.sink
        with ExitStack() as files:
            with collect_notices():  # what opening has to say was said before the blocks began
                images = [files.enter_context(self.task.open(self.job))]
                if self.task.partner:
                    images.append(files.enter_context(open_image(self.job.inputs[1])))
            with collect_notices() as notices:
                try:
                    product, changed = self.compute(images, box)
                except ImageError as error:
                    corner = tuple(max(0, p.start - h) for p, h in zip(box, self.halo, strict=True))
                    raise ImageError(f"in the block from {corner}, {error}") from error
        parts = zip(
            project(box, self.step.reading.axes, product.axes), product.values.shape, strict=True
        )
        self.sink[tuple(p if p.stop else slice(0, n) for p, n in parts)] = product.values
        return changed, [notice for notice in notices if notice.level != "note"]


def run_in_blocks(
    task: Transform,
    job: Job,
    sources: Sequence[Source],
    step: Step,
    bytes_per_value: float,
    resources: Resources,
) -> int | None:
    """Write the job's output, and return the number of pixels changed."""
    assert job.output
    source, reading, halo = sources[0], step.reading, step.halo()
    if any(map(is_stream, (*job.inputs, job.output))):
        raise ImageError("blocks need files, not pipes; name the input and the output")
    if source.image.format in ("png", "npz"):
        raise ImageError(
            f"{source.image.format.upper()} can only be decoded whole; convert it to Zarr or NPY "
            "where there is the memory, to work in blocks"
        )
    cost = bytes_per_value + 2 * source.image.dtype.itemsize  # the codecs' buffers
    size, at_once = choose_block(reading.axes, reading.shape, halo, cost, resources)
    boxes = list(tiles(reading.shape, size))
    note(f"{len(boxes):,} blocks of {size}, with a halo of {tuple(halo)}")

    # One corner pixel tells the type and channels of every block's result.
    block = _Block(task, job.absolute(), step, [s.reading for s in sources], [0] * len(halo))
    corner = tuple(
        slice(0, n if x in "CS" else 1) for x, n in zip(reading.axes, reading.shape, strict=True)
    )
    with collect_notices():
        probe, _ = block.compute([s.image for s in sources], corner)

    def extent(along: Sequence[int]) -> tuple[int, ...]:
        parts = project(tuple(slice(0, n) for n in along), reading.axes, probe.axes)
        return tuple(part.stop or n for part, n in zip(parts, probe.values.shape, strict=True))

    result = probe.as_source(
        source, Lazy(extent(reading.shape), probe.values.dtype, probe.values.__getitem__)
    )
    with create_image(result.image, job.output, task.encoding, extent(size)) as sink:
        if resources.scheduler and not sink.shared_safely:
            raise ImageError(
                "on a cluster, only Zarr can be written in blocks; name a .zarr output"
            )
        done = map_blocks(
            replace(block, halo=halo, sink=sink), boxes, replace(resources, threads=at_once)
        )
        task.pass_on(dict.fromkeys(n for _, notices in done for n in notices), source, step)
    if "preview" in job.extras:
        with open_image(job.output) as written:
            task.draw(job, source, replace(result, image=replace(result.image, data=written.data)))
    return sum(changed or 0 for changed, _ in done) if probe.same_classes else None
