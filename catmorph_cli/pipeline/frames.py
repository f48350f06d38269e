"""Images on one grid as their frames: the time points or slices that an operator takes singly."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from ..core.arrays import Box, Tiling, Value, extent, own_axes, three
from ..core.record import record
from ..model.grid import Grid
from ..model.image import Image
from ..ops.traits import Arrays


def part_of(arrays: Arrays, box: Box) -> Arrays:
    """Cut a box, along the kernels' axes, out of arrays that have their channels first."""
    return {name: x[:, *own_axes(box, x.ndim - 1)] for name, x in arrays.items()}


@record
class Frameset:
    """Boxes in a frame are along the kernels' three axes."""

    images: Mapping[str, Image]
    axes: str  # those of a frame

    @cached_property
    def _grid(self) -> Grid:
        return next(iter(self.images.values())).grid

    @cached_property
    def _seen(self) -> list[bool]:
        return [role in self.axes for role in self._grid.pixel_roles]

    @cached_property
    def boxes(self) -> Tiling:
        """Where each frame lies in the images."""
        return Tiling(self._grid.pixel_shape, self._grid.shape_along(self.axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.in_frame(extent(self.boxes[0]), 1)

    def in_frame(self, per_axis: Sequence[Value], missing: Value) -> tuple[Value, ...]:
        return three([x for x, seen in zip(per_axis, self._seen, strict=True) if seen], missing)

    def in_image(self, frame: int, box: Box) -> Box:
        parts = iter(own_axes(box, len(self.axes)))
        pairs = zip(self.boxes[frame], self._seen, strict=True)
        return tuple(next(parts) if seen else own for own, seen in pairs)

    def read(self, frame: int, box: Box) -> Arrays:
        """Return a box of each image, with its channels first."""
        outer = self.in_image(frame, box)
        own: tuple[slice | int, ...] = (slice(None), *(slice(None) if x else 0 for x in self._seen))
        return {name: image.read(outer)[own] for name, image in self.images.items()}
