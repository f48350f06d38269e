"""The classical toolbox. Each function reads a grey image or one class, and returns one map."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import (
    Array,
    as_image,
    check_same_shape,
    extent,
    extremes,
    is_value,
    saturate,
    three,
    volume,
)
from ..core.distributions import argmax, result_float, sum_channels
from ..core.errors import ImageError, OptionError, check_choice
from ..core.filters import scalar
from ..core.filters.footprint import PerAxis, make_footprint, pixel_sizes
from ..core.rebalance.canvas import HeightOptions, ScalarOperator, Target, prepare_filter
from ..core.rebalance.grey import Grey
from ..core.rebalance.labels import label_ids
from ..core.rebalance.objects import Objects
from ..core.rebalance.stack import Stack
from ..core.rebalance.unions import members
from ..core.regions.components import components, is_mask
from ..model.image import Image
from . import instances
from .meanings import one_map
from .traits import Keywords, Meaning, SecondInput, Traits


class MapOptions(HeightOptions, total=False):
    background: int


def _differences(images: Sequence[Image], keywords: Keywords) -> Meaning:
    image = images[0]
    if keywords.get("target") == "all":  # parts of the objects, under their own labels
        return Meaning(image.grid, image.legend, image.dtype, same_classes=True)
    return one_map(image, "grey", image.dtype)


def _distances(images: Sequence[Image], keywords: Keywords) -> Meaning:
    return one_map(images[0], "grey", result_float(images[0].dtype))


def _objects(images: Sequence[Image], keywords: Keywords) -> Meaning:
    return one_map(images[0], "labels", np.uint32)


def _one_class(target: object) -> None:
    if target is not None and np.size(np.array(target, object)) != 1:
        raise OptionError("the result is a single map, so `target` takes one class")


def _stored_channel(stack: Array, channels: list[int], floats: np.dtype[Any]) -> Array:
    """Return a channel, or a union's sum, in the stack's own units."""
    values = stack[channels[0]] if len(channels) == 1 else sum_channels(stack[channels], 0)[0]
    return (
        volume(values, floats) if stack.dtype.kind == "f" else volume(saturate(values, stack.dtype))
    )


def _difference(
    bounds: Sequence[ScalarOperator | None],
    image: ArrayLike,
    target: Target | Literal["all"],
    radius: PerAxis,
    class_axis: int | None,
    spacing: PerAxis | None,
    background: int = 0,
    **options: Any,
) -> Array:
    """Subtract the lower of two filters from the upper, in the image's own type and units.

    A filter of None leaves the image as it is.
    """
    _one_class(target)
    array = as_image(image, class_axis)
    if isinstance(target, str) and target == "all":
        arguments = image, radius, class_axis, spacing, background
        upper, lower = (instances.run(f, *arguments, **options) if f else array for f in bounds)
        same = upper == lower
        if options.get("ignore") is not None:
            same &= ~is_value(array, options["ignore"])
        return np.where(same, array.dtype.type(background), upper)
    instances.refuse_background(background)
    setup = prepare_filter(image, target, radius, class_axis, spacing, **options)
    canvas = setup.canvas
    result = np.zeros(canvas.shape, array.dtype)
    for _, channel in setup.each():
        if isinstance(canvas, Stack):
            channel = _stored_channel(array, members(*setup.targets), channel.dtype)
        upper, lower = (f(channel, setup.footprint, canvas.valid) if f else channel for f in bounds)
        with np.errstate(invalid="ignore", over="ignore"):
            gap = upper > lower if upper.dtype == lower.dtype == bool else upper - lower
        if gap.dtype.kind == "i":  # a difference past the type's maximum has wrapped
            gap[gap < 0] = extremes(gap.dtype)[1]
        gap[upper <= lower] = 0
        if canvas.valid is not None:
            gap[~canvas.valid] = 0
        result = saturate(gap, array.dtype).astype(array.dtype, copy=False).reshape(canvas.shape)
    return result


@Traits(steps=1, meaning=_differences, defaults=instances.defaults, bytes_per_pixel=24)
def gradient(
    image: ArrayLike,
    target: Target | Literal["all"] = None,
    *,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[MapOptions],
) -> Array:
    """Return the dilation minus the erosion of a grey image, or of one class's channel or mask.

    Integers saturate, and ignored pixels give 0. With `target="all"`, each object's outline keeps
    its label. The arguments are as for `dilate`.

    >>> gradient([[0, 0, 5, 5, 5]], radius=1)
    array([[0, 5, 5, 0, 0]])
    """
    bounds = scalar.dilate, scalar.erode
    return _difference(bounds, image, target, radius, class_axis, spacing, **options)


@Traits(steps=2, meaning=_differences, defaults=instances.defaults, bytes_per_pixel=24)
def tophat(
    image: ArrayLike,
    target: Target | Literal["all"] = None,
    *,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    black: bool = False,
    **options: Unpack[MapOptions],
) -> Array:
    """Return the image minus its opening or, if `black`, its closing minus it. See `gradient`.

    >>> tophat([[1, 1, 5, 1, 1]], radius=1)
    array([[0, 0, 4, 0, 0]])
    """
    bounds = (scalar.closing, None) if black else (None, scalar.opening)
    return _difference(bounds, image, target, radius, class_axis, spacing, **options)


def _class_mask(
    image: ArrayLike,
    target: Target,
    class_axis: int | None,
    ignore: float | None,
    within: ArrayLike | None,
) -> tuple[Array, Array]:
    """Return a class's pixels, and those plus the ignored ones, in the image's own shape."""
    _one_class(target)
    setup = prepare_filter(image, target, 1, class_axis, None, ignore=ignore, within=within)
    canvas = setup.canvas
    mask = np.zeros(canvas.shape, bool)
    for found, channel in setup.each():
        if isinstance(canvas, Stack):
            channel = argmax(canvas.values, 0) == found
        mask = (channel != 0 if isinstance(canvas, Grey) else channel).reshape(canvas.shape)
    if canvas.valid is None:
        return mask, mask
    valid = canvas.valid.reshape(canvas.shape)
    return mask & valid, mask | ~valid


def _depth(inside: Array, sizes: tuple[float, ...], metric: str) -> Array:
    from scipy import ndimage

    if inside.all():
        return np.full(inside.shape, np.inf)
    if metric == "euclidean":
        return ndimage.distance_transform_edt(inside, sampling=sizes)
    if len(set(sizes)) > 1:
        raise OptionError(f"the {metric} metric counts steps, so `spacing` must be one size")
    return ndimage.distance_transform_cdt(inside, metric.replace("cityblock", "taxicab")) * sizes[0]


def _depth_in_objects(objects: Objects, sizes: tuple[float, ...], metric: str) -> Array:
    """Measure each object in its own box, which grows while ignored pixels hide what is near."""
    result = np.zeros(objects.labels.ids.shape)
    for label, box in objects.boxes():
        margin = 1
        while True:
            crop = objects.crop(label, box, [margin] * 3)
            inside = crop.mask if crop.valid is None else crop.mask | ~crop.valid
            depth = _depth(inside, three(sizes, sizes[0]), metric)[crop.mask]
            certain = crop.valid is None or crop.valid.all() or extent(crop.box) == result.shape
            if certain or depth.max(initial=0) <= margin * min(sizes):
                break
            margin *= 4
        result[crop.box][crop.mask] = depth
    return result.reshape(objects.labels.shape)


@Traits(meaning=_distances, defaults=instances.defaults, bytes_per_pixel=72)
def distance(
    image: ArrayLike,
    target: Target | Literal["all"] = None,
    *,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    metric: Literal["euclidean", "chessboard", "cityblock"] = "euclidean",
    background: int = 0,
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> Array:
    """Give each pixel of a class its distance to the nearest other pixel, `inf` if there is none.

    A stack's class is where it is likeliest. With no `target`, it is every non-zero pixel, and
    with "all" each label but `background` is measured by itself. The result is float32, or float64
    for that input.

    >>> distance([[0, 1, 1, 1, 2]], 1)
    array([[0., 1., 2., 1., 0.]], dtype=float32)
    """
    check_choice("metric", metric, ("euclidean", "chessboard", "cityblock"))
    dtype = result_float(np.asarray(image).dtype)
    if isinstance(target, str) and target == "all":
        objects = instances.prepare_objects(
            image, 1, class_axis, None, background, ignore=ignore, within=within
        )
        sizes = pixel_sizes(spacing, len(objects.labels.shape))
        return _depth_in_objects(objects, sizes, metric).astype(dtype)
    instances.refuse_background(background)
    mask, inside = _class_mask(image, target, class_axis, ignore, within)
    depth = _depth(inside, pixel_sizes(spacing, mask.ndim), metric)
    return np.where(mask, depth, 0).astype(dtype)


@Traits(
    meaning=_objects,
    numbers_objects=True,
    second=SecondInput("seeds", optional=True),
    bytes_per_pixel=96,
    axis_order="matters",
)
def watershed(
    image: ArrayLike,
    target: Target = None,
    *,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    seeds: ArrayLike | None = None,
    min_distance: float | None = None,
    dams: bool = False,
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> Array:
    """Split a class into numbered objects (uint32) by flooding its `distance` map from the peaks.

    A connected part without a seed becomes an object of its own, so none is lost.

    Args:
        seeds: Labels to flood from, which keep their ids, or a mask, whose components are used.
        min_distance: A peak seeds an object if nothing this near is higher. In the unit of
            `spacing`; by default 5 of the smallest pixel size.
        dams: Leave a line of 0 between objects that touch.

    >>> watershed([[1, 1, 0, 1, 1]], 1)
    array([[1, 1, 0, 2, 2]], dtype=uint32)
    """
    from skimage.segmentation import watershed as flood

    mask, inside = _class_mask(image, target, class_axis, ignore, within)
    sizes = pixel_sizes(spacing, mask.ndim)
    depth = np.nan_to_num(_depth(inside, sizes, "euclidean"), posinf=1) * mask
    if seeds is None:
        apart = 5 * min(sizes) if min_distance is None else min_distance
        if not 0 <= apart < np.inf:
            raise OptionError(f"`min_distance` is {apart}; it must be finite and not negative")
        markers = _peaks(volume(depth), volume(mask), mask.shape, apart, sizes)
    else:
        check_same_shape(mask.shape, np.shape(seeds))
        markers = _given_seeds(as_image(seeds))
    markers = markers * volume(mask)
    parts = components(volume(mask)).numbers()
    unseeded = np.ones(parts.max() + 1, bool)
    unseeded[0] = unseeded[parts[markers > 0]] = False
    new_ids = (markers.max() + unseeded.cumsum()) * unseeded
    markers = (markers + new_ids[parts]).reshape(mask.shape)
    if markers.max() >= 2**32:
        raise ImageError("the ids of `seeds` do not fit in 32 bits; renumber them")
    objects = flood(-depth, markers, connectivity=mask.ndim, mask=mask, watershed_line=dams)
    return np.where(markers > 0, markers, objects).astype(np.uint32)


def _peaks(
    depth: Array, mask: Array, shape: tuple[int, ...], apart: float, sizes: tuple[float, ...]
) -> Array:
    """Number the maxima. Equal ones that lie close together in one part share a number."""
    peaks = mask & (depth == scalar.dilate(depth, make_footprint(shape, apart, sizes)))
    groups = components(mask & scalar.dilate(peaks, make_footprint(shape, apart / 2, sizes)))
    ids = np.zeros(peaks.shape, np.int64)
    ids[peaks] = np.unique(groups.numbers()[peaks], return_inverse=True)[1] + 1
    return ids


def _given_seeds(seeds: Array) -> Array:
    ids = label_ids(seeds)
    if ids.min() < 0 or ids.max() >= 2**32:
        raise ImageError("the ids of `seeds` must lie between 0 and 2³² − 1; renumber them")
    return (components(ids).numbers() if is_mask(ids) else ids).astype(np.int64)
