"""Units of length and time, as files and users spell them."""

import math
import re

from ..core.errors import ImageError, OptionError, listing
from ..core.record import record

METRES = {
    "pm": 1e-12,
    "Å": 1e-10,
    "nm": 1e-9,
    "µm": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1,
    "km": 1e3,
    "inch": 0.0254,
    "ft": 0.3048,
}
LONG_NAMES = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "km": "kilometer",
    "inch": "inch",
    "ft": "foot",
}
_SPELLINGS = {unit.lower(): unit for unit in METRES} | {n: u for u, n in LONG_NAMES.items()}
_SPELLINGS |= {"um": "µm", "μm": "µm", "micron": "µm", "in": "inch", "inche": "inch", "feet": "ft"}
TIME_NAMES = {"µs": "microsecond", "ms": "millisecond", "s": "second", "min": "minute", "h": "hour"}


def length_unit(text: object) -> str | None:
    """Return the usual symbol, or None for pixels, degrees and whatever else is no length."""
    word = re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text))
    return _SPELLINGS.get(word.strip().lower().replace("metre", "meter").removesuffix("s"))


def convert(length: float, unit: str, to: str) -> float:
    return length if unit == to else float(f"{length * METRES[unit] / METRES[to]:.15g}")


def time_unit(text: object) -> str | None:
    word = str(text).strip().lower()
    symbols = {name: unit for unit, name in TIME_NAMES.items()}
    symbols |= {"us": "µs", "usec": "µs", "msec": "ms", "sec": "s", "hr": "h"}
    return word if word in TIME_NAMES else symbols.get(word) or symbols.get(word.removesuffix("s"))


def positive(size: object) -> float | None:
    """Read a size from a header. A float32 gives its shortest decimal, as viewers show it."""
    try:
        number = float(str(size))
    except ValueError:
        return None
    return number if 0 < number < math.inf else None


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
        if not all(0 <= value < math.inf for value in values):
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
