"""An operator with its options resolved for one file, ready for that file or any block of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, Box, Table
from ..core.filters.footprint import make_footprint
from ..core.record import record
from ..core.system.threads import spread
from ..io.image import SPATIAL
from ..io.reading import Reading, with_channel_axis
from ..ops.traits import Kind, traits_of
from .output import Product

FOOTPRINT_KEYWORDS = ("radius", "spacing", "shape", "footprint", "heights", "rolling_ball")


@record
class Step:
    operator: Callable[..., Array]
    keywords: Mapping[str, Any]
    reading: Reading
    spatial_axes: str  # those that the operator sees; it is called once for each index of the rest
    stacked: bool  # it sees the channel axis too
    channels: Sequence[int] | None = None  # the channels of a grey image that it works on
    kind: Kind = "grey"  # of the result
    channel_names: tuple[str, ...] = ()

    def halo(self) -> list[int]:
        """Return what a block needs around it along each stored axis."""
        steps = traits_of(self.operator).halo_steps(self.keywords)
        reach = [self.reading.length(letter) for letter in self.spatial_axes]
        if steps is not None:
            given = {key: self.keywords[key] for key in FOOTPRINT_KEYWORDS if key in self.keywords}
            reach = list(make_footprint(reach, **given).reach(steps)[:: 4 - len(reach)])
        by_letter = dict(zip(self.spatial_axes, reach, strict=True))
        return [by_letter.get(letter, 0) for letter in self.reading.axes]

    def apply(
        self,
        values: Array,
        partners: Mapping[str, Array],
        on_table: Callable[[Table], None] | None = None,
    ) -> Product:
        """Run the operator on decoded values, once for each time point, slice or grey channel."""
        axes, traits = self.reading.decoded_axes, traits_of(self.operator)
        if self.channels is not None and traits.writes != "same":
            values, axes = values.take(self.channels[0], axes.index("C")), axes.replace("C", "")
        seen = self.spatial_axes + "C" * self.stacked
        outer = [a for a, letter in enumerate(axes) if letter not in seen]
        inner = [a for a, letter in enumerate(axes) if letter in seen]
        frames = values.transpose(outer + inner)
        keywords = dict(self.keywords)
        if self.stacked:
            keywords["class_axis"] = inner.index(axes.index("C"))

        results = None
        for index in np.ndindex(frames.shape[: len(outer)]):
            where = {axes[a]: i for a, i in zip(outer, index, strict=True)}
            for keyword, partner in partners.items():
                own = axes if partner.ndim == len(axes) else axes.replace("C", "")
                keywords[keyword] = partner[tuple(where.get(x, slice(None)) for x in own)]
            if on_table:
                keywords["on_table"] = _located(
                    on_table, {x: i for x, i in where.items() if self.reading.length(x) > 1}
                )
            skipped = (
                self.channels is not None and where.get("C", self.channels[0]) not in self.channels
            )
            result = frames[index] if skipped else self.operator(frames[index], **keywords)
            if frames.size == frames[index].size:
                results = result[(None,) * len(outer)]
            else:
                if results is None:
                    results = np.empty(frames.shape[: len(outer)] + result.shape, result.dtype)
                results[index] = result
        assert results is not None
        return self._product(results, axes, outer, inner)

    def _product(self, results: Array, axes: str, outer: list[int], inner: list[int]) -> Product:
        """Put the axes back in the file's order; the operator may have dropped or added classes."""
        order = list(range(len(axes)))
        if results.ndim < len(axes):
            order.remove(axes.index("C"))
            inner, axes = [a for a in inner if a in order], axes.replace("C", "")
        elif results.ndim > len(axes):
            axes = with_channel_axis(axes.replace("C", "?"))
            order.insert(axes.index("C"), -1)
            inner = [-1, *inner]
        values = results.transpose([(outer + inner).index(a) for a in order])
        names = self.channel_names if "C" in axes else ()
        if traits_of(self.operator).writes == "same":
            return Product(values, axes, self.reading.kind, names, self.reading.decoded_ignore)
        untouched = self.keywords.get("emit") == "alpha" and "concentration" not in self.keywords
        ignore = self.reading.decoded_ignore if untouched else None
        return Product(values, axes, self.kind, names, ignore, same_classes=False)


def _located(
    on_table: Callable[[Table], None], where: Mapping[str, int]
) -> Callable[[Table], None]:
    """Give a table a column for each axis that the operator does not see."""

    def forward(table: dict[str, Array]) -> None:
        rows = len(next(iter(table.values())))
        on_table({letter.lower(): np.full(rows, at) for letter, at in where.items()} | table)

    return forward


def count_changes(before: Array, after: Product) -> int | None:
    """Count the pixels in which any channel differs, if the result is of the input's kind."""
    if not after.same_classes:
        return None
    old, new = (x.view(f"u{x.itemsize}") for x in (before, after.values))  # NaN equals itself
    axis = max(
        range(old.ndim),
        key=lambda a: (after.axes[a] in SPATIAL and old.shape[a] > 1, abs(old.strides[a])),
    )

    def count(start: int, stop: int) -> int:
        part: Box = (slice(None),) * axis + (slice(start, stop),)
        differs = old[part] != new[part]
        if "C" in after.axes:
            differs = np.logical_or.reduce(list(np.moveaxis(differs, after.axes.index("C"), 0)))
        return int(np.count_nonzero(differs))

    return sum(spread(count, old.shape[axis], old.size // old.shape[axis], most=1 << 20))
