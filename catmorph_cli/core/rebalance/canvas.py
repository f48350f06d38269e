"""The two steps of every operator on a class: a scalar operator, then rebalancing.

A canvas is a private copy of an image of one of the three kinds. It hands out a class's channel
and takes a new one back, so an operator is written once for labels, probabilities and grey images.
"""

from collections.abc import Callable, Iterator, Sequence, Set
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
from .unions import ClassOrUnion, merged_channels, merged_labels

Canvas: TypeAlias = Labels | Stack | Grey
Target: TypeAlias = int | Set[int] | Sequence[int | Set[int]] | None  # a set is a union
ScalarOperator: TypeAlias = Callable[[Array, Footprint, Array | None], Array]


class FootprintOptions(TypedDict, total=False):
    """The keywords of every operator that takes any footprint."""

    shape: Shape
    footprint: ArrayLike | None
    ignore: float | None
    within: ArrayLike | None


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
        if isinstance(item, Set):
            raise OptionError(f"`{keyword}` takes no union here; list its classes one by one")
        if not isinstance(item, int | np.integer | np.bool_ | float | np.floating) or item % 1:
            raise OptionError(f"`{keyword}` holds {item!r}; classes are whole numbers")
    return [int(item) for item in items]


def classes_and_unions(keyword: str, classes: Target) -> list[ClassOrUnion]:
    """Return `class_list`, but with each set of several classes as a union."""
    targets: list[ClassOrUnion] = []
    for item in [] if classes is None else np.ravel(np.array(classes, object)).tolist():
        own = class_list(keyword, list(item) if isinstance(item, Set) else [item])
        targets += [frozenset(own)] if len(own) > 1 else own
    return targets


def open_canvas(
    image: ArrayLike,
    grey: bool,
    class_axis: int | None,
    ignore: float | None = None,
    fill: Fill = "nearest",
    priority: Sequence[int] = (),
    within: ArrayLike | None = None,
) -> Canvas:
    array = as_image(image, class_axis)
    if class_axis is None and not grey:
        return Labels(array, ignore, fill, class_list("priority", priority), within)
    if fill != "nearest" or class_list("priority", priority):
        raise ImageError("`fill` and `priority` are for labels, which this image does not hold")
    if class_axis is None:
        return Grey(array, ignore, within)
    if grey:
        raise ImageError("a probability stack needs the class to work on; give `target`")
    return Stack(array, class_axis, ignore).confine(within)


@record
class ClassFilter:
    """A canvas, the classes to work on, and the footprint to work with."""

    canvas: Canvas
    targets: Sequence[ClassOrUnion]
    footprint: Footprint

    def each(self, search: Search | None = None) -> Iterator[tuple[int, Array]]:
        """Yield each class with its channel. A union is one class until the next is asked for.

        What a union gains goes to the members that `search` finds. Without one, it is only read.
        """
        canvas = self.canvas
        if isinstance(canvas, Grey):
            yield from canvas.each(())
            return
        for target in self.targets:
            if not isinstance(target, frozenset):
                yield from canvas.each([target])
                continue
            with (
                merged_labels(canvas, [target], search)
                if isinstance(canvas, Labels)
                else merged_channels(canvas, target, search)
            ) as classes:
                yield from canvas.each(classes)

    def run(self, *operators: ScalarOperator, steps: int = 1) -> None:
        """Run scalar operators on each class, rebalancing after each one; on a union, only once.

        `steps` is how many footprints away the cause of a loss, and so a donor, can lie.
        """
        canvas, search = self.canvas, Search(self.footprint, steps)
        unions = [min(target) for target in self.targets if isinstance(target, frozenset)]
        for target, channel in self.each(search):
            old = new = channel
            for number, operator in enumerate(operators, 1):
                new = operator(new, self.footprint, canvas.valid)
                if number == len(operators):
                    canvas.assign(target, old, new, search)
                elif target not in unions:
                    canvas.assign(target, old, new, search)
                    old = new = canvas.channel(target)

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
    within: ArrayLike | None = None,
) -> ClassFilter:
    """Check the arguments that operators share. A `target` of None marks a grey image."""
    targets = classes_and_unions("target", target)
    canvas = open_canvas(image, target is None, class_axis, ignore, fill, priority, within)
    probe = make_footprint(canvas.shape, radius, spacing, shape, footprint, heights, rolling_ball)
    if probe.heights is not None and not isinstance(canvas, Grey):
        raise ImageError(
            "`heights` and `rolling_ball` add to grey values, so they cannot work on a class; use "
            "a flat `footprint`, or `kind` grey"
        )
    return ClassFilter(canvas, targets, probe)
