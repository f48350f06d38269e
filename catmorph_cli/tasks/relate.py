"""The task of `rcc`: from a pair of files to a table."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..batch.blocks import choose_block, too_large
from ..batch.jobs import Job, Resources, Result
from ..core.arrays import Box, Table, check_same_shape, tiles, widen
from ..core.errors import ImageError, OptionError, collect_notices
from ..core.record import record
from ..core.system.threads import parallel_map
from ..io.atomic import is_stream
from ..io.detect import detect
from ..io.formats import open_image, write_image
from ..io.image import Image
from ..io.reading import Hints, Reading
from ..io.tables import safe_name, write_table
from ..ops.relations import NAMES, REACH, Calculus, Layer, RegionRule, Relations, read_layer
from .geometry import Geometry
from .source import Source, naming

BYTES_PER_PIXEL = 16  # for both images' masks and runs


@record
class _Side:
    """One image of the pair, and how its regions are found."""

    name: str
    reading: Reading
    regions: RegionRule | None
    chosen: int | None

    def layer(self, image: Image, box: Mapping[str, slice], axes: str) -> Layer:
        """Read a box, given by axis letter."""
        parts = zip(self.reading.axes, image.shape, strict=True)
        with naming(self.name):
            values = self.reading.decode(
                image.data[tuple(box.get(x, slice(0, n)) for x, n in parts)]
            )
            seen = axes + "C" * (self.reading.kind == "probabilities")
            own = self.reading.decoded_axes
            values = values[tuple(slice(None) if x in seen else 0 for x in own)]
            axis = [x for x in own if x in seen].index("C") if "C" in seen else None
            return read_layer(values, self.regions, self.chosen, axis, self.reading.decoded_ignore)


@record
class _Scan:
    """Relates the two sides within one box of the grid, whose axes are the first image's."""

    sides: Sequence[_Side]
    calculus: Calculus
    grid: str
    axes: str  # those of `grid` along which regions extend

    def within(self, images: Sequence[Image], box: Box) -> Relations:
        shape = [self.sides[0].reading.length(x) for x in self.grid]
        outer, inner = widen(
            box, [REACH[self.calculus] * (x in self.axes) for x in self.grid], shape
        )

        def layer(which: int) -> Layer:
            letters = _grid(self.sides[which].reading)
            axes = "".join(own for own, x in zip(letters, self.grid, strict=True) if x in self.axes)
            return self.sides[which].layer(
                images[which], dict(zip(letters, outer, strict=True)), axes
            )

        x, y = parallel_map(layer, range(2))
        core = tuple(
            part for part, letter in zip(inner, self.grid, strict=True) if letter in self.axes
        )
        return Relations.scan(x, y, self.calculus, core)

    def __call__(self, box: Box) -> Relations:
        with ExitStack() as files, collect_notices():
            return self.within(
                [files.enter_context(open_image(side.name)) for side in self.sides], box
            )


def _grid(reading: Reading) -> str:
    """Return the axes of time and space, without a time or depth of one."""
    return "".join(x for x in reading.axes if x in "YX" or (x in "TZ" and reading.length(x) > 1))


@record
class Relate:
    calculus: Calculus
    hints: Hints
    regions: RegionRule | None = None
    class_words: tuple[str | None, str | None] = (None, None)
    unrelated: bool = False
    per_slice: bool = False
    table_format: str | None = None

    def __call__(self, job: Job, resources: Resources) -> Result:
        tables, counts = [], Counter[str]()
        for where, relations in self._frames(job, resources):
            if "matrix" in job.extras:
                if where:
                    raise ImageError(
                        "a `matrix` is for one pair of images, not slices or time points"
                    )
                matrix = relations.matrix()
                if not matrix.size:
                    raise ImageError(
                        "an image has no region, so there is no `matrix`; leave that out"
                    )
                write_image(Image(matrix, "YX"), job.extras["matrix"])
            table = relations.table(self.unrelated)
            tables.append(
                {x.lower(): np.full(len(table["x"]), at) for x, at in where.items()} | table
            )
            counts.update(
                dict(zip(NAMES.tolist(), np.bincount(relations.codes()).tolist(), strict=False))
            )
        table = {name: np.concatenate([part[name] for part in tables]) for name in tables[0]}
        if not job.output:
            return Result(summary=tally(counts), payload=(counts, table))
        with write_table(job.output, self.table_format) as writer:
            writer.add(cells(table))
        return Result(summary=tally(counts), payload=(counts, None))

    def _frames(self, job: Job, resources: Resources) -> Iterator[tuple[dict[str, int], Relations]]:
        with ExitStack() as files:
            images = []
            for name in job.inputs:
                with naming(name):
                    images.append(files.enter_context(open_image(name)))
            needed = sum(
                math.prod(x.shape) * (x.dtype.itemsize + BYTES_PER_PIXEL // 2) for x in images
            )
            in_blocks = bool(resources.blocks or needed > resources.memory)
            resources.reserve(min(needed, resources.memory))
            names = job.absolute().inputs if in_blocks else job.inputs
            sources, sides = [], []
            for name, image, word in zip(names, images, self.class_words, strict=True):
                with naming(name):
                    sources.append(self._read(image if in_blocks else image.loaded()))
                    sides.append(self._side(name, sources[-1], word, in_blocks))
            images, first = [source.image for source in sources], sources[0].reading
            grid = _grid(first)
            shape, other = ([s.reading.length(x) for x in _grid(s.reading)] for s in sources)
            check_same_shape(shape, other)
            sources[0].compare_grid(sources[1])
            scan = _Scan(sides, self.calculus, grid, Geometry(per_slice=self.per_slice).axes(first))

            frame = [n if x in scan.axes else 1 for x, n in zip(grid, shape, strict=True)]
            if in_blocks:
                scans = self._in_blocks(scan, shape, needed, job, resources)
            else:
                scans = [(box, scan.within(images, box)) for box in tiles(shape, frame)]
        frames: dict[tuple[tuple[str, int], ...], list[Relations]] = {}
        for box, relations in scans:
            where = tuple(
                (x, part.start) for x, part in zip(grid, box, strict=True) if x not in scan.axes
            )
            frames.setdefault(where, []).append(relations)
        for where, parts in frames.items():
            yield dict(where), parts[0] if len(parts) == 1 else Relations.join(parts)

    def _read(self, image: Image) -> Source:
        hints = self.hints
        if (
            hints.axes and len(hints.axes) == len(image.shape) + 1
        ):  # it describes the other, a stack
            hints = Hints(axes=hints.axes.replace("C", ""), ignore=hints.ignore)
        return Source(image, detect(image, hints))

    def _side(self, name: str, source: Source, word: str | None, in_blocks: bool) -> _Side:
        reading, regions = source.reading, self.regions
        if reading.kind == "grey" or (reading.kind == "labels" and reading.length("C") > 1):
            raise ImageError(
                "it holds neither one label image nor probabilities; threshold it first"
            )
        chosen = None if word is None else source.resolve("x_class` or `y_class", word)
        if chosen is not None and reading.kind == "labels":
            source.warn_of_absent([chosen])
        if regions is None and (in_blocks or self.per_slice or reading.length("T") > 1):
            is_mask = chosen is not None or sum(map(bool, source.sizes)) == 1
            regions = "components" if is_mask else "labels"  # the same for every part
        return _Side(name, reading, regions, chosen)

    def _in_blocks(
        self, scan: _Scan, shape: Sequence[int], needed: int, job: Job, resources: Resources
    ) -> list[tuple[Box, Relations]]:
        from ..batch.cluster import map_blocks

        halo = [REACH[self.calculus]] * len(shape)
        if any(side.regions == "components" for side in scan.sides):
            if not self.per_slice:
                way_out = "blocks cannot find components; label the regions, or use `per_slice`"
                raise (
                    ImageError(way_out)
                    if resources.blocks
                    else too_large(needed, resources, way_out)
                )
            halo = list(shape)
        if any(map(is_stream, job.inputs)):
            raise OptionError("blocks need files, not pipes; name both inputs")
        halo = [h * (x in scan.axes) for h, x in zip(halo, scan.grid, strict=True)]
        size, _ = choose_block(scan.grid, shape, halo, 2 * needed / math.prod(shape), resources)
        boxes = list(
            tiles(shape, [n if x in scan.axes else 1 for x, n in zip(scan.grid, size, strict=True)])
        )
        return list(zip(boxes, map_blocks(scan, boxes, resources), strict=True))


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {n:,}" for name, n in counts.items() if n) or "no related regions"


def cells(table: Table, job: Job | None = None) -> dict[str, list[Any]]:
    """Return a table's cells, empty on the missing side of a region that is related to none."""
    columns = {name: column.tolist() for name, column in table.items()}
    for side in "xy":
        for row in np.flatnonzero(table[side] == 0).tolist():
            columns[side][row] = columns[f"{side}_size"][row] = None
    if job is None:
        return columns
    files = {
        f"{x}_file": [safe_name(name)] * len(table["x"])
        for x, name in zip("xy", job.inputs, strict=True)
    }
    return files | columns
