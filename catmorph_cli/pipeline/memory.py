"""Fitting a job into its memory: whole if it can be, and else in blocks."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..batch.blocks import choose_block, show_bytes, too_large
from ..batch.jobs import Resources
from ..core.errors import ImageError, note
from ..model.image import Image
from ..model.legend import Legend
from .chain import Chain
from .inputs import Inputs

MOST_UNTAGGED_CLASSES = 16
DECODING = 3  # times the bytes of a chunk: it is read, decoded and copied


def _from_headers(inputs: Inputs, working: int, to_floats: bool) -> float:
    """Return the bytes for the whole job, given the operator's `working` bytes for each pixel."""
    image, *others = inputs.stored
    long = [axis.length for axis in image.grid.axes if axis.length > 1 and axis.role != "T"]
    size = image.dtype.itemsize
    per_value: float = 3 * size + working + 12 * to_floats  # the input, a copy, and a result
    if len(long) > 2 and min(long) <= MOST_UNTAGGED_CLASSES:
        stack = size + (size if size >= 4 and image.dtype.kind == "f" else 4 + size) + 8 * to_floats
        as_stack = stack + (working + size) / min(long)
        is_stack = "C" in image.grid.roles or len(long) > 3 or image.dtype.kind == "f"
        per_value = as_stack if is_stack else max(as_stack, 3 * size + working)
    return math.prod(image.shape) * per_value + sum(other.pixels.nbytes for other in others)


def _from_images(inputs: Inputs, chain: Chain, result: Image) -> float:
    """Return the bytes for the whole job, once each stage's channels and type are known."""
    pixels, peak = math.prod(result.grid.pixel_shape), 2.0 * result.pixels.nbytes
    for bound in chain.steps:
        traits, meaning = bound.step.traits, bound.meaning
        size = len(meaning.legend.bands) * meaning.dtype.itemsize * pixels
        copies = 2.2 if traits.meaning and traits.bytes_per_pixel else 1.5
        peak = max(
            peak, copies * size + traits.bytes_per_pixel * pixels, size + result.pixels.nbytes
        )
    decoded = [chain.source, *(other for bound in chain.steps for other in bound.others)]
    if any(_is_coded(image.legend) for image in inputs.stored):
        peak += chain.source.pixels.nbytes + sum(image.pixels.nbytes for image in decoded)
    return inputs.nbytes + peak


def _is_coded(legend: Legend) -> bool:
    return bool(legend.is_scaled or legend.is_rgb or legend.alpha or legend.mask)


def decoding_bytes(inputs: Inputs) -> int:
    return DECODING * max(image.pixels.chunk_bytes for image in inputs.stored)


def hold_or_stream(inputs: Inputs, resources: Resources, whole: bool) -> None:
    """Load the inputs if they are wanted `whole`, or their chunks are large. Else check that they
    can be read in pieces."""
    decoding = decoding_bytes(inputs)
    fits = inputs.nbytes + decoding <= resources.memory and not (resources.scheduler and not whole)
    if fits and (whole or 4 * decoding > inputs.nbytes):
        inputs.hold()
    elif 2 * decoding > resources.memory and not resources.scheduler:
        raise too_large(
            min(2 * decoding, inputs.nbytes + decoding),
            resources,
            f"it is stored in pieces of {show_bytes(decoding / DECODING)} that can only be decoded "
            "whole, so convert it to Zarr or tiled TIFF where there is the memory",
        )


def hold_to_look(inputs: Inputs, resources: Resources) -> None:
    """Prepare inputs that are only looked at."""
    needed = 3 * inputs.nbytes + decoding_bytes(inputs)
    resources.reserve(min(needed, resources.memory))
    hold_or_stream(inputs, resources, whole=needed <= resources.memory)


class Budget:
    """The memory of one job that makes an image. An `obstacle` keeps it from running in blocks."""

    def __init__(self, inputs: Inputs, resources: Resources, obstacle: str | None) -> None:
        self.inputs, self.resources, self.obstacle = inputs, resources, obstacle
        self.needed = 0.0

    def _wants_blocks(self, needed: float) -> bool:
        self.needed, resources = max(self.needed, needed), self.resources
        fits = self.needed <= resources.memory
        if self.obstacle and not fits:
            raise too_large(self.needed, resources, self.obstacle)
        if self.obstacle and resources.blocks:
            raise ImageError(self.obstacle)
        resources.reserve(int(min(self.needed, resources.memory)))
        return not self.obstacle and bool(resources.blocks or resources.scheduler or not fits)

    def load(self, working: int, to_floats: bool) -> None:
        """Go by the headers, and load the inputs if the job will be one block."""
        inputs = self.inputs
        needed = max(
            _from_headers(inputs, working, to_floats), inputs.nbytes + decoding_bytes(inputs)
        )
        hold_or_stream(inputs, self.resources, whole=not self._wants_blocks(needed))

    def block(
        self, chain: Chain, result: Image, earlier: Callable[[], tuple[int, ...] | None]
    ) -> tuple[tuple[int, ...] | None, Resources]:
        """Return the blocks' size, or None for one, and the resources to run them with.

        The result may be far larger than the inputs. An `earlier` run's size is kept if it fits.
        """
        inputs, resources, grid = self.inputs, self.resources, result.grid
        if not self._wants_blocks(_from_images(inputs, chain, result)):
            if resources.scheduler:
                note(f"this runs here, and not on the `scheduler`: {self.obstacle}")
            return None, resources
        per_pixel = (self.needed + 2 * inputs.nbytes) / math.prod(grid.pixel_shape)  # with buffers
        fixed = 0 if inputs.held_bytes else decoding_bytes(inputs)
        halo, before = chain.halo(), earlier()
        size, at_once = choose_block(
            grid.pixel_roles,
            grid.pixel_shape,
            halo,
            per_pixel,
            resources,
            fixed,
            inputs.held_bytes,
            before and grid.for_pixels(before),
        )
        count = math.prod(-(-n // step) for n, step in zip(grid.pixel_shape, size, strict=True))
        note(f"{count:,} blocks of {size}, with a halo of {tuple(halo)}")
        return grid.for_all(size, grid.length("C")), replace(resources, threads=at_once)
