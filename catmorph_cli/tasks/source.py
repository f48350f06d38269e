"""An opened input: its image, its reading, and what class words mean in it."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from ..batch.jobs import Resources
from ..core.errors import CatmorphError, ImageError, OptionError, hint, listing, warn
from ..core.rebalance.labels import absence
from ..io.image import SPATIAL, Image
from ..io.reading import Reading
from ..io.units import convert


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which of a job's several inputs an error is about."""
    try:
        yield
    except OptionError:
        raise
    except CatmorphError as error:
        raise ImageError(f"in {name}, {error}") from error


def loaded_if_it_fits(image: Image, resources: Resources) -> Image:
    """Load an image that is only looked at, or leave it to be read in pieces."""
    needed = 2 * math.prod(image.shape) * image.dtype.itemsize
    resources.reserve(min(needed, resources.memory))
    return image.loaded() if needed <= resources.memory else image


def bytes_per_value(image: Image, bytes_per_pixel: int, to_floats: bool = False) -> float:
    """Estimate from the header alone the memory that each stored value will take."""
    long = [n for n, x in zip(image.shape, image.axes, strict=True) if n > 1 and x != "T"]
    size = image.dtype.itemsize
    if len(long) < 3 or min(long) > 16:  # labels or grey values: the input, a copy, and a result
        return 3 * size + bytes_per_pixel + 12 * to_floats
    stack = size + (size if size >= 4 and image.dtype.kind == "f" else 4 + size) + 8 * to_floats
    as_stack = stack + (bytes_per_pixel + size) / min(long)
    is_stack = "C" in image.axes or len(long) > 3 or image.dtype.kind == "f"
    return as_stack if is_stack else max(as_stack, 3 * size + bytes_per_pixel)


@dataclass
class Source:
    image: Image
    reading: Reading
    same_classes: bool = True  # as the input that it was made from, if any

    @cached_property
    def sizes(self) -> dict[int, int]:
        return self.reading.class_sizes(self.image)

    @property
    def pixel_count(self) -> int:
        pairs = zip(self.reading.axes, self.image.shape, strict=True)
        return math.prod(n for letter, n in pairs if letter in SPATIAL + "T")

    @cached_property
    def names(self) -> dict[int, str]:
        """The classes that have a name."""
        if self.reading.kind != "labels":
            return dict(enumerate(self.reading.channel_names))
        if "S" in self.reading.axes and not self.reading.equal_colours:
            return {label: f"#{label:06x}" for label in self.sizes}
        return dict(self.image.label_names)

    def describe(self, label: int) -> str:
        name = self.names.get(label)
        return str(label) if name is None else name if name[0] == "#" else f"{label} ({name})"

    def resolve(self, keyword: str, word: str) -> int:
        """Return the label or channel that a word means. Names win over numbers."""
        named = [number for number, name in self.names.items() if name == word]
        if len(named) > 1:
            raise ImageError(f"{word} names the classes {listing(named)}; give one by its number")
        if named:
            return named[0]
        if re.fullmatch(r"[-+]?\d+", word):
            if (
                self.reading.kind != "labels"
                and self.names
                and all(map(str.isdigit, self.names.values()))
            ):
                hint(f"no channel is named {word}, so it is taken as a channel's position")
            return int(word)
        if re.fullmatch(r"#[0-9a-fA-F]{6,8}", word):
            return self._resolve_colour(word)
        close = get_close_matches(word.lower(), self.names.values(), 1)
        known = (
            f"the names are {listing(self.names.values())}"
            if self.names
            else "this file names no class, so give a number"
        )
        raise ImageError(
            f"`{keyword}` is {word!r}, but {known}"
            + (f". Did you mean {close[0]!r}?" if close else "")
        )

    def _resolve_colour(self, word: str) -> int:
        code = int(word[1:], 16)
        rgb = [code >> shift & 255 for shift in (16, 8, 0)]
        if "S" in self.reading.axes:
            return rgb[0] if self.reading.equal_colours and len(set(rgb)) == 1 else code
        if self.image.palette is not None:
            entries = [
                n for n, entry in enumerate((self.image.palette >> 8).tolist()) if entry == rgb
            ]
            entries = [n for n in entries if n in self.sizes] or entries[:1]
            if len(entries) == 1:
                return entries[0]
        raise ImageError(
            f"no single class has the colour {word}; give its number, which info shows"
        )

    def _metres(self) -> dict[str, float]:
        """Return the pixel size along each spatial axis longer than 1, NaN where it is unknown."""
        reading, unit = self.reading, self.image.unit or "m"
        axes = (x for x in reading.spatial_axes if reading.length(x) > 1)
        return {x: convert(reading.spacing.get(x, math.nan), unit, "m") for x in axes}

    def compare_grid(self, other: "Source") -> None:
        """Warn if the headers say that equal positions in two arrays are not the same place."""
        sizes, other_sizes = self._metres(), other._metres()
        own, others = list(sizes), list(other_sizes)
        tagged = "?" not in self.image.axes + other.image.axes
        ratios = np.array(
            [a / b for a, b in zip(sizes.values(), other_sizes.values(), strict=False)]
        )
        place, other_place = self.image.placement, other.image.placement
        differences = {
            "axis order": tagged and own != others and sorted(own) == sorted(others),
            "pixel size": (abs(ratios - 1) > 0.01).any(),
            "orientation or position": len(place) == len(other_place)
            and not np.allclose(place, other_place, rtol=1e-7, atol=1e-4),
        }
        if found := [what for what, differs in differences.items() if differs]:
            warn(
                f"the files differ in {listing(found)}, but are matched pixel by pixel; resample "
                "one"
            )

    def choose_slice(self, number: int | None) -> int:
        """Return the slice to draw: the middle one, unless another is asked for."""
        depth = self.reading.length("Z")
        if number is not None and number >= depth:
            raise ImageError(f"`slice` is {number}, but the slices run from 0 to {depth - 1}")
        return depth // 2 if number is None else number

    def only_object_class(self) -> int:
        """Return the non-zero value of a binary mask."""
        values = [label for label in self.sizes if label]
        if len(values) > 1:
            raise ImageError(
                f"it has the classes {listing(map(self.describe, self.sizes))}; choose with "
                "`target`, or give `kind` grey if these are intensities"
            )
        return values[0] if values else 1 + (self.reading.ignore == 1)

    def warn_of_absent(self, labels: Sequence[int]) -> None:
        for label in labels:
            if label not in self.sizes:
                warn(absence(self.describe(label), map(self.describe, self.sizes)))
