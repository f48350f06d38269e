"""An uncompressed array inside a file, read and written in boxes with bounded memory."""

import math
import os
from collections.abc import Iterator
from typing import IO, Any, Literal

import numpy as np

from ..core.arrays import Array, Box, extent, whole
from ..core.record import record
from ..core.system.posix import reserve_space
from ..model.pixels import Pixels
from .common import DEFLATE_RATIO, too_short
from .gzipped import unpack

SPAN = 8 << 20  # the most bytes mapped at once: mapped pages count as this process's memory


def packed_pixels(
    path: str,
    start: int,
    skipped: int,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Literal["C", "F"],
) -> Pixels:
    """Return the array in a gzip stream that begins at `start` in a file, after `skipped` bytes."""
    needed = skipped + math.prod(shape) * dtype.itemsize
    if needed > (room := (os.path.getsize(path) - start) * DEFLATE_RATIO):
        raise too_short(needed, room)

    def decode() -> Array:
        with open(path, "rb") as file:
            file.seek(start)
            return unpack(file, needed)[skipped:].view(dtype).reshape(shape, order=order)

    return Pixels.at_once(shape, dtype, decode)


def rewriting(path: str) -> IO[bytes]:
    """Open a file to write its header, keeping the pixels that it may have."""
    return open(path, "r+b" if os.path.exists(path) else "wb")


@record
class RawArray:
    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def pixels(self, reverse_axes: bool = False) -> Pixels:
        if os.path.getsize(self.path) < self.end:
            raise too_short(self.end, os.path.getsize(self.path))
        if reverse_axes:
            return Pixels(self.shape[::-1], self.dtype, lambda box: self[box[::-1]].T)
        return Pixels(self.shape, self.dtype, self.__getitem__)

    def reserve(self) -> "RawArray":
        """Claim the disk space now: a full disk under a memory map would kill the process."""
        with open(self.path, "r+b") as file:
            reserve_space(file, self.end)
        return self

    def _pieces(self, box: Box, writable: bool) -> Iterator[tuple[tuple[Any, ...], Array]]:
        """Yield parts of the box, as an index into it and a map of the file."""
        strides = [math.prod(self.shape[a + 1 :]) * self.dtype.itemsize for a in range(len(box))]
        axis = next(a for a, stride in enumerate(strides) if stride <= SPAN)
        step, rows = SPAN // strides[axis], box[axis]
        with open(self.path, "r+b" if writable else "rb") as file:
            for lead in np.ndindex(extent(box[:axis])):
                base = sum((p.start + i) * s for p, i, s in zip(box, lead, strides, strict=False))
                for start in range(rows.start, rows.stop, step):
                    count = min(step, rows.stop - start)
                    mapped = np.memmap(
                        file,
                        self.dtype,
                        "r+" if writable else "r",
                        self.offset + base + start * strides[axis],
                        (count, *self.shape[axis + 1 :]),
                    )
                    at = start - rows.start
                    yield (*lead, slice(at, at + count)), mapped[(slice(None), *box[axis + 1 :])]

    def __getitem__(self, box: Box) -> Array:
        if box == whole(self.shape):
            values = np.fromfile(self.path, self.dtype, math.prod(self.shape), offset=self.offset)
            return values.reshape(self.shape)
        values = np.empty(extent(box), self.dtype)
        for index, mapped in self._pieces(box, False):
            values[index] = mapped
        return values

    def __setitem__(self, box: Box, values: Array) -> None:
        for index, mapped in self._pieces(box, True):
            mapped[...] = values[index]

    def finish(self) -> None:
        """Nothing is left to write: the header came first."""
