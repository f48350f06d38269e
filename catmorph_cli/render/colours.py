"""From one plane of an image to RGB."""

import colorsys
from collections.abc import Mapping
from dataclasses import field
from functools import cached_property

import numpy as np

from ..core.arrays import Array, is_value
from ..core.distributions import normalize
from ..core.rebalance.labels import label_ids
from ..core.record import record
from ..core.regions.components import LabelCounts
from ..model.legend import Colour, Kind

# After a dark background come Okabe and Ito's colours, which most colour-blind readers tell apart.
FIRST = [0x22262E, 0x56B4E9, 0xE69F00, 0x009E73, 0xCC79A7, 0xF0E442, 0x0072B2, 0xD55E00]
MISSING = (128, 128, 128)
GOLDEN = 0x9E3779B97F4A7C15


def from_hex(code: int) -> Colour:
    return code >> 16 & 255, code >> 8 & 255, code & 255


def class_colour(number: int) -> Colour:
    """Return a colour that depends on the class alone, so that pictures can be compared."""
    if 0 <= number < len(FIRST):
        return from_hex(FIRST[number])
    hue = number * GOLDEN % 2**64 / 2**64
    rgb = colorsys.hsv_to_rgb(hue, (0.45, 0.7, 0.9)[number % 3], (0.95, 0.75)[number // 3 % 2])
    return tuple(round(255 * part) for part in rgb)


@record
class Plane:
    """Labels or grey values (Y, X), or probabilities (C, Y, X), with what their classes mean."""

    values: Array
    kind: Kind
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict)
    ignore: float | None = None

    def colour(self, number: int) -> Colour:
        return self.colours.get(number) or class_colour(number)

    @cached_property
    def missing(self) -> Array:
        if self.kind == "probabilities":
            return normalize(self.values, 0, self.ignore).max(axis=0) == 0
        unknown = ~np.isfinite(self.values)
        return unknown if self.ignore is None else unknown | is_value(self.values, self.ignore)

    def classes(self) -> list[int]:
        """Return the classes to name in a legend."""
        if self.kind == "probabilities":
            return list(range(len(self.values)))
        return [] if self.kind == "grey" else list(map(int, np.unique(self.values[~self.missing])))

    def grey_range(self) -> tuple[float, float]:
        known = self.values[~self.missing]
        return (float(known.min()), float(known.max())) if known.size else (0, 1)

    def rgb(self, grey_range: tuple[float, float] | None = None) -> Array:
        missing = self.missing
        if self.kind == "probabilities":
            table = np.array([self.colour(k) for k in self.classes()], np.float32)
            picture = np.tensordot(normalize(self.values, 0, self.ignore), table, (0, 0))
        elif self.kind == "labels":
            counts = LabelCounts(label_ids(np.where(missing, 0, self.values)))
            table = np.array([MISSING, *map(self.colour, counts.ids.tolist())], np.uint8)
            picture = table[counts.number(np.ones(len(counts.ids), bool)).reshape(missing.shape)]
        else:
            low, high = grey_range or self.grey_range()
            level = (np.where(missing, low, self.values).astype(float) - low) / (high - low or 1)
            picture = np.repeat(255 * level.clip(0, 1)[..., None], 3, axis=2)
        picture[missing] = MISSING
        return picture if picture.dtype == np.uint8 else np.rint(picture).astype(np.uint8)
