"""The two steps of every operator on a class: a scalar operator, then rebalancing.

A canvas is a private copy of an image of one of the three kinds. It hands out a class's channel
and takes a new one back, so an operator is written once for labels, probabilities and grey images.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_image
from ..distances.donors import Search
from ..errors import ImageError, OptionError
from ..filters.footprint import Footprint, PerAxis, Shape, make_footprint
from ..record import record
from .grey import Grey
from .labels import Fill, Labels
from .stack import Stack

Canvas: TypeAlias = Labels | Stack | Grey
Target: TypeAlias = int | Sequence[int] | None
ScalarOperator: TypeAlias = Callable[[Array, Footprint, Array | None], Array]


class FootprintOptions(TypedDict, total=False):
    """The keywords of every operator that takes any footprint."""

    shape: Shape
    footprint: ArrayLike | None
    ignore: float | None


class FillOptions(FootprintOptions, total=False):
    """The keywords of operators under which a label can lose pixels."""

    fill: Fill
    priority: Sequence[int]


class HeightOptions(FootprintOptions, total=False):
    """The keywords of operators that take non-flat footprints on grey images."""

    heights: ArrayLike | None
    rolling_ball: float | None


def class_list(keyword: str, classes: Target) -> list[int]:
    """Return one class or several as a list of exact integers."""
    items = [] if classes is None else np.ravel(np.array(classes, object)).tolist()
    for item in items:
        if not isinstance(item, int | np.integer | np.bool_ | float | np.floating) or item % 1:
            raise OptionError(f"`{keyword}` holds {item!r}; classes are whole numbers")
    return [int(item) for item in items]


def open_canvas(
    image: ArrayLike,
    grey: bool,
    class_axis: int | None,
    ignore: float | None = None,
    fill: Fill = "nearest",
    priority: Sequence[int] = (),
) -> Canvas:
    array = as_image(image, class_axis)
    if class_axis is None and not grey:
        return Labels(array, ignore, fill, class_list("priority", priority))
    if fill != "nearest" or class_list("priority", priority):
        raise ImageError("`fill` and `priority` are for labels, which this image does not hold")
    if class_axis is None:
        return Grey(array, ignore)
    if grey:
        raise ImageError("a probability stack needs the class to work on; give `target`")
    return Stack(array, class_axis, ignore)


@record
class ClassFilter:
    """A canvas, the classes to work on, and the footprint to work with."""

    canvas: Canvas
    targets: list[int]
    footprint: Footprint

    def run(self, *operators: ScalarOperator, steps: int = 1) -> None:
        """Run scalar operators on each class, rebalancing after each one.

        `steps` is how many footprints away the cause of a loss, and so a donor, can lie.
        """
        canvas, search = self.canvas, Search(self.footprint, steps)
        for target, channel in canvas.each(self.targets):
            for number, operator in enumerate(operators):
                old = canvas.channel(target) if number else channel
                canvas.assign(target, old, operator(old, self.footprint, canvas.valid), search)

    def apply(self, *operators: ScalarOperator, steps: int = 1) -> Array:
        """Do `run`, and return the result."""
        self.run(*operators, steps=steps)
        return self.canvas.result()


def prepare_filter(
    image: ArrayLike,
    target: Target,
    radius: PerAxis,
    class_axis: int | None,
    spacing: PerAxis | None,
    *,
    shape: Shape = "ball",
    footprint: ArrayLike | None = None,
    heights: ArrayLike | None = None,
    rolling_ball: float | None = None,
    ignore: float | None = None,
    fill: Fill = "nearest",
    priority: Sequence[int] = (),
) -> ClassFilter:
    """Check the arguments that operators share. A `target` of None marks a grey image."""
    targets = class_list("target", target)
    canvas = open_canvas(image, target is None, class_axis, ignore, fill, priority)
    probe = make_footprint(canvas.shape, radius, spacing, shape, footprint, heights, rolling_ball)
    if probe.heights is not None and not isinstance(canvas, Grey):
        raise ImageError(
            "`heights` and `rolling_ball` add to grey values, so they cannot work on a class; use "
            "a flat `footprint`, or `kind` grey"
        )
    return ClassFilter(canvas, targets, probe)
