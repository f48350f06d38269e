"""The best that we could assemble from other libraries, for each workload."""

from collections.abc import Sequence
from typing import Any

import cv2
import diplib
import edt
import numpy as np
import skfmm
from scipy import ndimage

from catmorph_cli.core.arrays import Array, Box

from .measure import CORES


def ball(radius: int, ndim: int = 2) -> Array:
    offsets = np.indices([2 * radius + 1] * ndim) - radius
    return ((offsets**2).sum(axis=0) <= radius**2).astype(np.uint8)


def rescaled(stack: Array, new: Array) -> Array:
    """Give class 0 a new channel and scale the rest, where no pixel is pure."""
    result = np.empty_like(stack)
    scale = stack[1:].sum(axis=0)
    np.divide(1 - new, scale, out=scale)
    np.multiply(stack[1:], scale, out=result[1:])
    result[0] = new
    return result


def open_with_opencv(stack: Array, radius: int) -> Array:
    return rescaled(stack, cv2.morphologyEx(stack[0], cv2.MORPH_OPEN, ball(radius)))


def _diplib_opening(channel: Array, radius: int) -> Array:
    element = diplib.SE(diplib.Image(ball(radius, 3) > 0, None))
    eroded = diplib.Erosion(diplib.Image(channel, None), element)
    return np.asarray(diplib.Dilation(eroded, element))


def open_with_diplib(stack: Array, radius: int) -> Array:
    return rescaled(stack, _diplib_opening(stack[0], radius))


def open_with_pure_pixels(stack: Array, radius: int) -> Array:
    """Open class 0 of a uint8 stack. A pure pixel copies one nearest donor's proportions."""
    new = _diplib_opening(stack[0], radius)
    pure, changed = stack[0] == 255, new != stack[0]
    nearest = ndimage.distance_transform_edt(pure, return_distances=False, return_indices=True)
    others = stack[1:, *nearest[:, changed]].astype(np.float32)
    result = stack.copy()
    result[0] = new
    result[1:, changed] = np.rint(others * ((255 - new[changed]) / others.sum(axis=0)))
    return result


def march(source: Array, closed: Array, radius: float, spacing: Any = 1) -> Array:
    """Return what lies within `radius` of the source, around the closed pixels."""
    front = np.ma.MaskedArray((~source).astype(float), closed.copy())
    distance = np.ma.filled(skfmm.distance(front, dx=spacing, narrow=radius), np.inf)
    return source | ((distance > 0) & (distance <= radius))


def _box(mask: Array, radius: float, spacing: Sequence[float]) -> Box:
    """Return the box around a volume's mask, with a margin."""
    planes = np.flatnonzero(mask.any(axis=(1, 2)))
    shadow = mask[planes[0] : planes[-1] + 1].any(axis=0)
    spans = planes, np.flatnonzero(shadow.any(axis=1)), np.flatnonzero(shadow.any(axis=0))
    margins = (int(radius / size) for size in spacing)
    return tuple(
        slice(max(0, x[0] - n), x[-1] + n + 1) for x, n in zip(spans, margins, strict=True)
    )


def margin_with_edt(labels: Array, organ: int, radius: float, spacing: Sequence[float]) -> Array:
    result, box = labels.copy(), _box(labels == organ, radius, spacing)
    squares = edt.edtsq(labels[box] != organ, anisotropy=spacing, parallel=CORES)
    result[box][squares <= radius**2 * (1 + 1e-6)] = organ
    return result


def margin_by_marching(
    labels: Array, organ: int, wall: int, radius: float, spacing: Sequence[float]
) -> Array:
    result, box = labels.copy(), _box(labels == organ, radius, spacing)
    result[box][march(labels[box] == organ, labels[box] == wall, radius, spacing)] = organ
    return result


def open_with_edt(mask: Array, radius: int) -> Array:
    eroded = edt.edtsq(mask, parallel=CORES) > radius**2
    return edt.edtsq(~eroded, parallel=CORES) <= radius**2


def watershed_with_diplib(mask: Array) -> Array:
    inside = diplib.Image(mask, None)
    depth = diplib.EuclideanDistanceTransform(inside, "object")
    flags = {"high first", "labels"}
    return np.asarray(diplib.Watershed(depth, inside, connectivity=3, maxDepth=1, flags=flags))


def reconstruct_with_diplib(image: Array, marker: Array) -> Array:
    images = diplib.Image(marker, None), diplib.Image(image, None)
    return np.asarray(diplib.MorphologicalReconstruction(*images, connectivity=2))


def protected_dilation_by_levels(stack: Array, radius: int) -> Array:
    """Return class 0 dilated around class 1."""
    new, room = stack[0].copy(), 1 - stack[1]
    for level in np.linspace(0, 1, 257, dtype=np.float32)[1:]:
        source, closed = stack[0] >= level, room < level
        if source.any() and not (source | closed).all():
            np.maximum(new, level * march(source, closed & ~source, radius), out=new)
    return new


def nary_filter(labels: Array, classes: int, radius: int) -> Array:
    result = labels.copy()
    for label in range(classes):
        mask = result == label
        lost = mask > cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, ball(radius))
        nearest = ndimage.distance_transform_edt(mask, return_distances=False, return_indices=True)
        result[lost] = result[tuple(nearest[:, lost])]
    return result


def label(mask: Array) -> tuple[Array, int]:
    return ndimage.label(mask, np.ones((3, 3)))


def label_with_opencv(mask: Array) -> tuple[Array, int]:
    count, numbers = cv2.connectedComponents(mask.view(np.uint8), connectivity=8)
    return numbers, count - 1


def add_bridges(mask: Array, radius: int, label: Any) -> Array:
    tophat = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, ball(radius)) > mask
    (regions, _), (segments, count) = label(mask), label(tophat)
    at = np.flatnonzero(tophat)
    own, (rows, columns) = segments.ravel()[at], np.divmod(at, mask.shape[1])
    around = np.stack(
        [
            regions.ravel()[
                (rows + dy).clip(0, len(mask) - 1) * mask.shape[1]
                + (columns + dx).clip(0, mask.shape[1] - 1)
            ]
            for dy in (-1, 0, 1)
            for dx in (-1, 0, 1)
            if dy or dx
        ]
    ).view(np.uint32)
    highest, lowest = np.zeros(count + 1, np.uint32), np.full(count + 1, 2**32 - 1, np.uint32)
    np.maximum.at(highest, own, around.max(axis=0))
    np.minimum.at(lowest, own, (around - 1).min(axis=0))  # 0 wraps round, out of the way
    result = mask.copy()
    result.ravel()[at] = (highest.astype(np.int64) - 1 > lowest)[own]
    return result


def stat_close(image: Array, radius: int, beta: float) -> Array:
    kernel = ball(radius).astype(np.float32)
    for sign in (1, -1):
        weights = cv2.exp((image - 0.5) * (sign * beta))
        above, below = (
            cv2.filter2D(x, -1, kernel, borderType=cv2.BORDER_CONSTANT)
            for x in (weights * image, weights)
        )
        image = above / below
    return image


def relate_pair(x: Array, y: Array) -> str:
    """Name the RCC8 relation of two whole-image masks, as a pair-by-pair method does."""

    def grown(mask: Array) -> Array:
        return cv2.dilate(mask.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)

    if not (x & y).any():
        return "EC" if (grown(x) & y).any() else "DC"
    x_inside, y_inside = not (x > y).any(), not (y > x).any()
    if x_inside == y_inside:
        return "EQ" if x_inside else "PO"
    part, whole = (x, y) if x_inside else (y, x)
    return ("TPP" if (grown(part) > whole).any() else "NTPP") + "i" * y_inside
