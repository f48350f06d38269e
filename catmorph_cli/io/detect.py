"""Decides what an array is: probabilities, labels or grey values, and along which axes."""

from dataclasses import replace

import numpy as np

from ..core import distributions
from ..core.errors import ImageError, OptionError, hint, listing, warn
from ..ops.traits import Kind
from . import evidence
from .image import SPATIAL, Image
from .reading import Hints, Reading, channel_ids

MOST_CLASSES = 512  # a longer axis is taken for classes only if it is tagged so


def detect(image: Image, hints: Hints, channels_together: bool = False) -> Reading:
    """Return the reading of an image, or an error that names the option that would settle it.

    With `channels_together`, channels that are no distribution are read as a grey stack.
    """
    _check(image, hints)
    ignore = _ignored_value(image, hints)
    axes = hints.axes or image.axes
    if hints.axes and "S" in image.axes and axes[image.axes.index("S")] == "C":
        axes = axes.replace("C", "S")
    tagged = next((a for a, x in enumerate(axes) if x in "CS" and image.shape[a] > 1), None)

    def reading(kind: Kind, channel: int | None, letter: str = "C") -> Reading:
        return _assemble(image, hints, kind, _name_axes(image.shape, axes, channel, letter), ignore)

    if hints.converts:
        optional = hints.add_background and (len(axes) == 2 or "?" not in axes)
        channel = tagged if tagged is not None or optional else _guess_channels(image, hints)
        if channel is None and not hints.add_background:
            raise ImageError("there is no channel axis to make a distribution of; check `axes`")
        largest = 1
        if hints.add_background and image.dtype.kind in "iu":
            largest = next((2 for slab in image.slabs() if slab.max() > 1), 1)
        scale = distributions.full_scale(image.dtype, largest)
        return replace(reading("probabilities", channel), full_scale=scale)

    if hints.kind in (None, "probabilities"):
        classes = _class_axis(image, hints, ignore, tagged if "C" in axes else None, tagged)
        if classes is not None:
            return reading("probabilities", classes)

    if channels_together:
        channel = tagged if tagged is not None else _guess_channels(image, hints)
        return reading("grey", channel)
    if hints.kind == "grey":
        return reading("grey", tagged)
    if tagged is not None and axes[tagged] == "S" and hints.kind != "probabilities":
        equal = evidence.colours_are_equal(image, tagged)
        if equal or evidence.has_few_colours(image, tagged, hints):
            found = replace(reading("labels", tagged, "S"), equal_colours=equal)
            return _doubt_labels(image, found, hints) if equal else found
    if hints.kind == "labels":
        return reading("labels", tagged)
    if tagged is not None or hints.kind == "probabilities":
        raise evidence.no_distribution(
            image, tagged if tagged is not None else _guess_channels(image, hints), ignore
        )
    if image.dtype.kind != "f" or evidence.is_whole(image, ignore):
        return _doubt_labels(image, reading("labels", None), hints)
    short = [a for a, x in enumerate(axes) if x == "?" and 1 < image.shape[a] <= 4]
    if short and len(axes) > 2:
        warn(
            f"the shape {image.shape} is read as one grey image; if axis {short[0]} holds classes, "
            f"give `axes` {_name_axes(image.shape, axes, short[0])} and `softmax` or `normalize`"
        )
    return reading("grey", None)


def _check(image: Image, hints: Hints) -> None:
    if hints.softmax and (hints.normalize or hints.add_background):
        raise OptionError("`softmax` already gives a distribution; leave out the other conversions")
    if hints.converts and hints.kind not in (None, "probabilities"):
        raise OptionError(f"a conversion gives probabilities; leave out `kind` {hints.kind}")
    if hints.axes and len(hints.axes) != len(image.shape):
        raise ImageError(
            f"`axes` {hints.axes} has {len(hints.axes)} letters, but the shape is {image.shape}; "
            "give one letter for each axis"
        )


def _ignored_value(image: Image, hints: Hints) -> float | None:
    if hints.ignore is not None:
        return None if isinstance(hints.ignore, str) else hints.ignore
    if image.nodata == 0:
        warn("the file's no-data value is 0, so 0 is ignored; if it is a class, give `ignore` none")
    return image.nodata


def _name_axes(shape: tuple[int, ...], tags: str, channel: int | None, letter: str = "C") -> str:
    """Give every axis a letter, keeping the tags that the choice of channel axis leaves valid."""
    axes = list(tags)
    if channel is not None:
        axes = ["?" if x in "CS" or (tags[channel] in "YX" and x in SPATIAL) else x for x in axes]
        axes[channel] = letter
    unknown = [a for a, x in enumerate(axes) if x == "?"]
    free = [x for x in SPATIAL if x not in axes]
    chosen = [a for a in unknown if shape[a] > 1]
    if len(chosen) > len(free):
        raise ImageError(
            f"the shape {shape} has more than three axes, and the file does not say what they are; "
            "give `axes`, such as TZYX or CZYX"
        )
    for a in reversed(unknown):  # axes of length 1 fill in for missing spatial ones
        leads = not chosen or a < min(chosen)
        if a not in chosen and (len(chosen) < len(free) - 1 or (leads and len(chosen) < len(free))):
            chosen.append(a)
    for a, x in zip(sorted(chosen, reverse=True), reversed(free), strict=False):
        axes[a] = x
    if sum(x in SPATIAL for x in axes) < 2:
        raise ImageError(f"the axes {''.join(axes)} leave fewer than two for space; check `axes`")
    return "".join(axes)


def _assemble(image: Image, hints: Hints, kind: Kind, axes: str, ignore: float | None) -> Reading:
    spacing = {}
    for own, letter in zip(image.axes, axes, strict=True):
        key = own if own in SPATIAL else letter if letter not in image.axes else ""
        if letter in SPATIAL and key in image.spacing:
            spacing[letter] = image.spacing[key]
    names = _channel_names(image, axes.index("C")) if "C" in axes else ()
    if names and hints.add_background:
        names = ("background", *names)
    return Reading(kind, axes, image.shape, hints, ignore, spacing, names)


def _channel_names(image: Image, axis: int) -> tuple[str, ...]:
    names = image.channel_names
    if not names and "plane labels" in image.native:
        from .tiff.imagej import names_along

        names = names_along(image, axis)
    return names if len(names) == image.shape[axis] else ()


def _class_axis(
    image: Image, hints: Hints, ignore: float | None, channel: int | None, tagged: int | None
) -> int | None:
    """Find the one axis that sums to 1. `tagged` is the `channel` axis, or that of colours."""
    candidates = [a for a, n in enumerate(image.shape) if 1 < n <= MOST_CLASSES or a == tagged]
    if hints.axes or sum(n > 1 for n in image.shape) < 3:
        candidates = [] if tagged is None else [tagged]
    merged = channel is not None and channel_ids(_channel_names(image, channel))  # named by labels
    fits = [
        a
        for a in candidates
        if evidence.is_distribution(
            image, a, ignore, bool(hints.kind or (merged and a == channel)), a == channel
        )
    ]
    if len(fits) > 1:
        options = " or ".join(_name_axes(image.shape, "?" * len(image.shape), a) for a in fits)
        raise ImageError(f"the axes {listing(fits)} each sum to 1; give `axes` {options}")
    return fits[0] if fits else None


def _guess_channels(image: Image, hints: Hints) -> int | None:
    """Pick the class axis of untagged scores: an end axis that is shorter than all others."""
    long = [a for a, n in enumerate(image.shape) if n > 1]
    if hints.axes or len(long) < 3:
        return None
    first, second = sorted(long, key=lambda a: image.shape[a])[:2]
    if image.format == "nifti":
        return long[-1] if long[-1] >= 3 else None
    if first not in (long[0], long[-1]) or image.shape[first] == image.shape[second]:
        raise ImageError(f"it is not clear which axis of {image.shape} holds classes; give `axes`")
    if hints.add_background and len(long) == 3:
        raise ImageError(
            f"the shape {image.shape} may be one class in 3D or several in 2D; give `axes`, such "
            "as "
            "ZYX or CYX"
        )
    hint(f"axis {first} is taken for the classes; `axes` overrides that")
    return first


def _doubt_labels(image: Image, reading: Reading, hints: Hints) -> Reading:
    """Warn if 8-bit labels have many values that change from pixel to pixel."""
    if image.dtype == np.uint8 and hints.kind is None and image.palette is None:
        sample = reading.decode(
            next(image.slabs(image.axes.find("S") if "S" in reading.axes else None))
        )
        sample = sample.ravel("K")[: 1 << 18]
        changes = np.count_nonzero(sample[1:] != sample[:-1])
        if 2 * changes > np.count_nonzero(sample) and np.count_nonzero(np.bincount(sample)) > 48:
            warn(
                "it is read as labels but looks like a grey or probability map; give `kind` grey "
                "or "
                "`add_background`, or `kind` labels to confirm"
            )
    return reading
