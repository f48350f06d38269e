"""Operators between the moving average and flat morphology (Yuille et al., sections 2 to 4)."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, extremes, volume, working_float
from ..core.errors import ImageError, OptionError, check_choice, warn
from ..core.filters.footprint import Footprint, PerAxis
from ..core.filters.scalar import dilate, erode
from ..core.filters.statistical import one_shot, weighted_mean
from ..core.rebalance.canvas import FillOptions, Target, prepare_filter
from .traits import Traits

Estimator = Literal["mean-field", "one-shot"]


class StatisticalOptions(FillOptions, total=False):
    beta: float
    scale: float | None


def _run(
    signs: Sequence[int],
    image: ArrayLike,
    target: Target,
    radius: PerAxis,
    class_axis: int | None,
    spacing: PerAxis | None,
    estimator: Estimator = "mean-field",
    beta: float = 10,
    scale: float | None = None,
    **options: Any,
) -> Array:
    check_choice("estimator", estimator, ("mean-field", "one-shot"))
    if not beta >= 0:
        raise OptionError(f"`beta` is {beta}; give a number from 0 (the average) to inf (flat)")
    if scale is not None and not 0 < scale < math.inf:
        raise OptionError(f"`scale` is {scale}; it must be above 0 and finite")
    if scale is not None and target is not None:
        raise ImageError("`scale` is for grey images; a class already lies between 0 and 1")

    def operator(channel: Array, footprint: Footprint, valid: Array | None) -> Array:
        if beta == math.inf and estimator == "mean-field":
            for sign in signs:
                channel = (dilate if sign > 0 else erode)(channel, footprint, valid)
            return channel
        unit = scale or (1 if channel.dtype.kind == "f" else extremes(channel.dtype)[1])
        if channel.dtype.kind in "iu" and channel.itemsize > 2 and not scale:
            warn(f"{channel.dtype} values are divided by {unit:,}, so β does little; give `scale`")
        values = volume(channel, working_float(channel.dtype))
        if unit != 1:
            values = values / unit
        if valid is not None:
            values = np.where(valid, values, 0)
        if target is None and np.isinf([values.min(), values.max()]).any():
            raise ImageError("the image holds infinite values; `ignore` them, or clip them first")
        if estimator == "one-shot":
            values = one_shot(values, math.copysign(beta, signs[0]), footprint, valid)
        else:
            for sign in signs:
                values = weighted_mean(values, math.copysign(beta, sign), footprint, valid)
        if channel.dtype.kind == "b":
            return values >= 0.5
        return values if unit == 1 else values * unit

    setup = prepare_filter(image, target, radius, class_axis, spacing, once=True, **options)
    # A mean counts the pixels that lack the class too, so the last step needs all of its own.
    setup.run(operator, margin=setup.margin(len(signs) + 1, 0), steps=len(signs))
    return setup.canvas.result()


@Traits(steps=1, bytes_per_pixel=56, axis_order="in rounding")
def stat_dilate(
    image: ArrayLike,
    target: Target,
    *,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[StatisticalOptions],
) -> Array:
    """Replace each value by Σ v·exp(βv) / Σ exp(βv) over its footprint (equation 5).

    Probabilities are rebalanced at the end. Labels use the class's 0/1 mask, cut at 0.5. The
    arguments not listed here are as for `dilate`.

    Args:
        beta: From 0, the moving average, to `inf`, the flat operator. The default is 10.
        scale: The grey value that counts as 1. By default 1 for floats, and the type's maximum
            for integers.

    >>> stat_dilate([[0.0, 0.0, 0.9, 0.0]], None, radius=1, beta=0)
    array([[0.  , 0.3 , 0.3 , 0.45]])
    """
    return _run([1], image, target, radius, class_axis, spacing, **options)


@Traits(steps=1, bytes_per_pixel=56, axis_order="in rounding")
def stat_erode(
    image: ArrayLike,
    target: Target,
    *,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[StatisticalOptions],
) -> Array:
    """Apply `stat_dilate`'s formula with −β (equation 7)."""
    return _run([-1], image, target, radius, class_axis, spacing, **options)


@Traits(steps=2, bytes_per_pixel=64, axis_order="in rounding")
def stat_opening(
    image: ArrayLike,
    target: Target,
    *,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    estimator: Estimator = "mean-field",
    **options: Unpack[StatisticalOptions],
) -> Array:
    """Erode, then dilate, statistically. See `stat_dilate` and `stat_closing`."""
    return _run([-1, 1], image, target, radius, class_axis, spacing, estimator, **options)


@Traits(steps=2, bytes_per_pixel=64, axis_order="in rounding")
def stat_closing(
    image: ArrayLike,
    target: Target,
    *,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    estimator: Estimator = "mean-field",
    **options: Unpack[StatisticalOptions],
) -> Array:
    """Dilate, then erode, statistically. See `stat_dilate`.

    The "mean-field" estimator composes the two steps (equation 30). "one-shot" is equation 29,
    which tends to a local mean, not to the closing, as β grows.
    """
    return _run([1, -1], image, target, radius, class_axis, spacing, estimator, **options)
