"""How an array is understood: its kind and axes, and the way to what operators take and back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from ..core import distributions
from ..core.arrays import Array, is_value
from ..core.errors import ImageError
from ..core.rebalance.labels import label_ids
from ..core.record import record
from ..core.regions.components import LabelCounts
from ..ops.traits import Kind
from .image import SPATIAL, Image


@record
class Hints:
    """What the user says about how to read files."""

    kind: Kind | None = None
    axes: str | None = None
    softmax: bool = False
    normalize: bool = False
    add_background: bool = False
    ignore: float | str | None = None  # "none" overrides the file's no-data value

    @property
    def converts(self) -> bool:
        return self.softmax or self.normalize or self.add_background


@record
class Reading:
    kind: Kind
    axes: str  # as in `Image`, where ? is left only on axes of length 1, and S means colour labels
    shape: tuple[int, ...]
    hints: Hints = Hints()
    ignore: float | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    equal_colours: bool = False  # red, green and blue all hold the label
    full_scale: int = 1  # the stored value of certainty, for `add_background`

    @property
    def spatial_axes(self) -> str:
        return "".join(letter for letter in self.axes if letter in SPATIAL)

    def length(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def channels(self) -> int:
        """The number of channels once decoded."""
        return self.length("C") + self.hints.add_background

    @property
    def decoded_axes(self) -> str:
        axes = self.axes.replace("S", "")
        return with_channel_axis(axes) if self.hints.add_background else axes

    @property
    def decoded_ignore(self) -> float | None:
        """The ignored value once decoded. Conversions turn ignored pixels to all zeros."""
        return None if self.hints.converts else self.ignore

    def decode(self, array: Array) -> Array:
        """Fold colours into labels, or make a distribution, pixel by pixel."""
        if "S" in self.axes:
            channels = np.moveaxis(array, self.axes.index("S"), 0)
            return channels[0] if self.equal_colours else pack_colours(channels)
        if not self.hints.converts:
            return array
        axis, hints = self.decoded_axes.index("C"), self.hints
        if hints.softmax:
            return distributions.softmax(array, axis, self.ignore)
        if not hints.add_background:
            return distributions.normalize(array, axis, self.ignore)
        array = array if "C" in self.axes else np.expand_dims(array, axis)
        stack = distributions.add_background(array, axis, self.full_scale, self.ignore)
        largest = 1 if hints.normalize else distributions.sum_channels(stack, axis).max()
        if largest > 1 + distributions.SLACK:
            raise ImageError(
                f"the channels sum to as much as {largest:.4g}, which leaves no room for a "
                "background; add `normalize`, or check that they run from 0 to 1"
            )
        return distributions.normalize(stack, axis)

    def paint(self, labels: Array) -> Array:
        """Turn decoded labels back into the colours that they were read from."""
        axis = self.axes.index("S")
        if self.equal_colours:
            channels = [labels] * 3 + [np.full_like(labels, np.iinfo(labels.dtype).max)]
        else:
            labels = labels.astype(np.uint32, copy=False)
            channels = [(labels >> n).astype(np.uint8) for n in (16, 8, 0)]
            channels.append(~(labels >> 24).astype(np.uint8))
        return np.stack(channels[: self.shape[axis]], axis)

    def class_sizes(self, image: Image) -> dict[int, int]:
        """Count the pixels of each label, or of each channel where it is likeliest."""
        sizes: dict[int, int] = {}
        entire = next((self.axes.index(x) for x in "SC" if x in self.axes), None)
        for slab in image.slabs(entire):
            values = self.decode(slab)
            if self.kind == "probabilities":
                axis = self.decoded_axes.index("C")
                present = values.any(axis)
                if self.decoded_ignore is not None:
                    present &= ~distributions.ignored_pixels(values, axis, self.decoded_ignore)
                values = distributions.argmax(values, axis)[present]
            elif self.ignore is not None:
                values = values[~is_value(values, self.ignore)]
            if values.size:
                counts = LabelCounts(label_ids(values.ravel("K")[None]))
                for label, size in zip(counts.ids.tolist(), counts.sizes.tolist(), strict=True):
                    sizes[label] = sizes.get(label, 0) + size
        return dict(sorted(sizes.items()))

    def applied_to(self, image: Image) -> Image:
        """Return the image with its metadata as this reading understands it."""
        return replace(
            image,
            axes=self.axes,
            spacing=self.spacing,
            unit=image.unit if self.spacing else None,
            channel_names=self.channel_names,
        )


def channel_ids(names: Sequence[str]) -> list[int] | None:
    """Return the labels that channels stand for, if all their names are integers or colours."""
    if not names or not all(re.fullmatch(r"-?\d+|#[0-9a-f]{6,8}", name) for name in names):
        return None
    return [int(name[1:], 16) if name[0] == "#" else int(name) for name in names]


def with_channel_axis(axes: str) -> str:
    """Place a new channel axis: last in NIfTI's order, else first after time."""
    if "C" in axes:
        return axes
    return axes + "C" if axes.startswith("X") else "TC" + axes[1:] if axes[0] == "T" else "C" + axes


def pack_colours(channels: Array) -> Array:
    """Return 0xRRGGBB, with transparency above it: opaque colours are their own hex code."""
    red, green, blue, *alpha = channels.astype(np.uint32)
    packed: Array = red << 16 | green << 8 | blue
    return packed | (255 - alpha[0]) << 24 if alpha else packed
