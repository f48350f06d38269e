"""Radii, spacings and footprints as users give them, resolved against one file."""

from dataclasses import replace
from typing import Any, Literal

from ..core.arrays import Array
from ..core.errors import ImageError, OptionError, hint, listing
from ..core.record import record
from ..io.reading import Reading
from ..io.units import METRES, convert, length_unit
from .source import Source

CLEARLY_ANISOTROPIC = 1.2


@record
class Lengths:
    """One length, or one for each spatial axis in the file's order."""

    values: tuple[float, ...]
    unit: str | None = None

    @classmethod
    def parse(cls, keyword: str, text: str) -> "Lengths":
        """Read `3`, `0,3,3`, `0.5um` or `2um,500nm`. A last unit serves the numbers before it."""
        values, units = [], []
        for part in text.split(","):
            number = part.strip().rstrip("abcdefghijklmnopqrstuvwxyzµμÅ")
            word = part.strip()[len(number) :]
            try:
                values.append(float(number))
            except ValueError:
                raise OptionError(
                    f"`{keyword}` is {text!r}; write it as 3, 2.5, 0,3,3 or 0.5um"
                ) from None
            units.append(length_unit(word))
            if word not in ("", "px") and not units[-1]:
                raise OptionError(
                    f"`{keyword}` has the unit {word!r}; use um, or {listing(METRES)}"
                )
        unit = next((u for u in reversed(units) if u), None)
        if not all(0 <= value < float("inf") for value in values):
            raise OptionError(f"`{keyword}` is {text}; it must be finite and not negative")
        if unit:
            values = [convert(v, u or unit, unit) for v, u in zip(values, units, strict=True)]
        return cls(tuple(values), unit)

    def along(self, keyword: str, own_axes: str, axes: str) -> list[float]:
        """Return the values for `axes`, which are the file's `own_axes` or those of one slice."""
        if len(self.values) == 1:
            return list(self.values * len(axes))
        if len(self.values) not in (len(own_axes), len(axes)):
            raise ImageError(
                f"`{keyword}` has {len(self.values)} values, but the spatial axes are {own_axes}; "
                "give one value, or one for each"
            )
        given = own_axes if len(self.values) == len(own_axes) else axes
        return [self.values[given.index(letter)] for letter in axes]


@record
class Geometry:
    radius: Lengths | None = None
    spacing: Lengths | Literal["file"] | None = None
    footprint: Array | None = None
    heights: Array | None = None
    per_slice: bool = False

    def axes(self, reading: Reading) -> str:
        """Return the spatial axes that the operator sees. A single slice is a 2D image."""
        own = reading.spatial_axes
        sliced = len(own) == 3 and (self.per_slice or reading.length("Z") == 1)
        return own.replace("Z", "") if sliced else own

    def calibrate(self, source: Source) -> Source:
        """Let a spacing that has a unit replace the file's own."""
        if not isinstance(self.spacing, Lengths) or not self.spacing.unit:
            return source
        own = source.reading.spatial_axes
        sizes = dict(zip(own, self.spacing.along("spacing", own, own), strict=True))
        image = replace(source.image, unit=self.spacing.unit, spacing_replaced=True)
        return Source(image, replace(source.reading, spacing=sizes))

    def keywords(self, source: Source, measures: bool) -> dict[str, Any]:
        """Return the operator's `radius`, `spacing`, `footprint` and `heights`, where given.

        `measures` says whether it takes lengths at all.
        """
        if not measures:
            return {}
        own, axes = source.reading.spatial_axes, self.axes(source.reading)
        keywords: dict[str, Any] = {}
        unit = self.radius.unit if self.radius else None
        if self.radius:
            keywords["radius"] = self.radius.along("radius", own, axes)
        if isinstance(self.spacing, Lengths) and not self.spacing.unit:
            keywords["spacing"] = self.spacing.along("spacing", own, axes)
        elif self.spacing or unit:
            keywords["spacing"] = _file_spacing(source, axes, unit)
        elif self.radius is None or len(self.radius.values) == 1:
            _hint_if_anisotropic(source, axes)
        for keyword, array in (("footprint", self.footprint), ("heights", self.heights)):
            if array is not None:
                if array.ndim == len(own) > len(axes):
                    array = array.take(array.shape[own.index("Z")] // 2, own.index("Z"))
                keywords[keyword] = array
        return keywords


def _file_spacing(source: Source, axes: str, unit: str | None) -> list[float]:
    known, own_unit = source.reading.spacing, source.image.unit
    unknown = [letter for letter in axes if letter not in known]
    if unknown or not own_unit:
        raise ImageError(
            f"the file gives no pixel size along {listing(unknown)}; give `spacing`, or a `radius` "
            "in pixels"
        )
    sizes = [convert(known[letter], own_unit, unit or own_unit) for letter in axes]
    # TIFF stores 0.35 as 1000000/2857142. Undo that, or a radius of 0.7 might miss two pixels.
    tidy = [float(f"{size:.4g}") for size in sizes]
    return [t if abs(t - size) < 2e-6 * size else size for t, size in zip(tidy, sizes, strict=True)]


def _hint_if_anisotropic(source: Source, axes: str) -> None:
    sizes = [source.reading.spacing[letter] for letter in axes if letter in source.reading.spacing]
    if sizes and max(sizes) > CLEARLY_ANISOTROPIC * min(sizes):
        hint(
            "the header's pixel size differs between axes, but plain numbers count pixels; give "
            "`radius` a unit, or `spacing` file, to use it"
        )
