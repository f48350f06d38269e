"""A probability stack under change: channels go out, and come back through rebalancing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._kernels import simplex, totals
from ..arrays import DONOR, WANTED, Array, Box, convert, crop_mask, extremes, restrict, three
from ..distances.donors import Search
from ..distributions import (
    check_values,
    ignored_pixels,
    not_a_distribution,
    result_float,
    total_for,
)
from ..errors import ImageError
from ..filters import scalar
from ..filters.footprint import Footprint
from ..regions.boxes import box_around
from ..system.threads import Result, spread

SLAB = 1 << 16  # pixels converted at once: a few channels of them fit in the second cache


def check_channel(keyword: str, channel: int, count: int) -> int:
    if not 0 <= channel < count:
        raise ImageError(
            f"`{keyword}` names channel {channel}, but the channels run from 0 to {count - 1}"
        )
    return channel


class Stack:
    """A stack as floats, classes first, in which every pixel sums to 1 or to 0.

    An input that is so already is borrowed, and copied only in the pass that first changes it.
    """

    pure: float = 0  # a pixel with no more of the other classes than this is not mixed

    def __init__(
        self, image: Array, class_axis: int, ignore: float | None = None, pure: float = 0
    ) -> None:
        """Take an image whose classes have been moved from `class_axis` to the front."""
        self.class_axis, self.shape, self.ignore = class_axis, image.shape[1:], ignore
        self.pure = pure
        if len(image) < 2:
            raise ImageError("the stack has one class; add the rest with `add_background`")
        self.stored = image[:, 0] if image.shape[1] == 1 and image.ndim == 4 else image
        self.row = self.stored[0, 0].size
        self.valid: Array | None = None
        self.outside: Array | None = None
        dtype, shape = result_float(image.dtype), (len(image), *three(self.shape, 1))
        self.as_stored = self.borrowed = self.clipped = False
        if image.dtype == dtype and image.flags.c_contiguous and image.flags.aligned:
            self.values = image.reshape(shape)
            exact = spread(lambda a, b: totals.is_exact(self.flat, a, b), image[0].size)
            self.as_stored = self.borrowed = all(exact) and not 0 <= (ignore or -1) <= 1
        if self.borrowed:
            return

        self.values = np.empty(shape, dtype)
        unfit, empty, lows, highs = zip(*self._over_slabs(self._decode), strict=True)
        if sum(unfit):
            check_values(np.moveaxis(image, 0, class_axis), class_axis, ignore, "probabilities")
            self.clipped = True  # all that was unfit is rounding below 0
            _, empty, lows, highs = zip(*self._over_slabs(self._decode), strict=True)
        low, high = min(lows), max(highs)
        if high and not total_for(low, high, image.dtype):
            raise not_a_distribution(low, high)
        self.valid = self.values.max(axis=0) > 0 if sum(empty) else None
        self.as_stored = image.dtype == dtype and low >= 1 - 9e-5 and high <= 1 + 9e-5
        self.as_stored &= ignore is None or self.valid is None

    def confine(self, within: ArrayLike | None) -> "Stack":
        """Ignore the pixels where a mask is 0."""
        if (inside := restrict(None, within, self.shape)) is not None:
            self.outside = ~inside
            self.valid = inside if self.valid is None else inside & self.valid
            np.copyto(self.own(), 0, where=self.outside)
        return self

    @property
    def flat(self) -> Array:
        return self.values.reshape(len(self.values), -1)

    def own(self) -> Array:
        """Return the values as an array that may be written, and that `assign` changes in place."""
        if self.borrowed:
            source, self.values, self.borrowed = self.flat, np.empty_like(self.values), False
            spread(lambda a, b: np.copyto(self.flat[:, a:b], source[:, a:b]), source.shape[1])
        return self.values

    def _over_slabs(self, function: Callable[[int, int], Result]) -> list[Result]:
        return spread(function, self.stored.shape[1], self.row, most=SLAB)

    def _load(self, start: int, stop: int, into: Array) -> None:
        slab = self.stored[:, start:stop]
        view = into.reshape(slab.shape)
        convert(slab, view)
        if self.ignore is not None:
            view[:, ignored_pixels(slab, 0, self.ignore)] = 0
        if self.clipped:
            np.maximum(view, 0, out=view)

    def _decode(self, start: int, stop: int) -> tuple[int, int, float, float]:
        self._load(start, stop, self.flat[:, start * self.row : stop * self.row])
        return totals.normalise(self.flat, start * self.row, stop * self.row)

    def classes(self) -> list[int]:
        return list(range(len(self.values)))

    def channel(self, target: int) -> Array:
        return self.values[check_channel("target", target, len(self.values))]

    def box_of(self, classes: Sequence[int]) -> Box | None:
        """Return the box outside which some classes are 0, or None if they are so everywhere."""
        return box_around((self.channel(k), 0, False) for k in classes)

    @contextmanager
    def cropped(self, box: Box) -> Iterator[None]:
        """Be only the part in a box, for a while."""
        values, valid = self.own(), self.valid
        self.values, self.valid = values[:, *box].copy(), crop_mask(valid, box)
        yield
        values[:, *box] = self.values
        self.values, self.valid = values, valid

    def each(self, targets: Iterable[int]) -> Iterator[tuple[int, Array]]:
        for target in [check_channel("target", k, len(self.stored)) for k in targets]:
            yield target, self.channel(target)

    def assign(
        self,
        target: int,
        old: Array,
        new: Array,
        search: Search,
        protected: Sequence[int] = (),
        room: Array | None = None,
    ) -> None:
        """Give a class new values, and scale the unprotected others to the `room` that is left."""
        others = np.array(
            [k for k in self.classes() if k != target and k not in protected], np.intp
        )
        if not len(others):
            return
        if self.valid is not None:
            np.copyto(new, 0, where=~self.valid)
        flat, wanted = self.flat, new.reshape(-1)
        limit = None if room is None else room.reshape(-1)
        # With two classes, what a pure pixel loses to a local filter can only go one way.
        sole_heir = len(flat) == 2 and search.steps < np.inf
        rounds = [] if sole_heir else self._roles(target, others, new, search.footprint)
        for number, roles in enumerate(rounds):
            flat = self.own().reshape(flat.shape)
            if number:  # the residue has served the first round, and makes way
                flat[np.ix_(others, np.flatnonzero(roles == WANTED))] = 0
            search.run(roles, partial(simplex.fill_nearest, flat, target, others, wanted, limit))
        if self.borrowed:
            self.values, self.borrowed = np.empty_like(self.values), False
        spread(
            lambda a, b: simplex.rescale(
                flat, self.flat, target, others, wanted, limit, sole_heir, a, b
            ),
            wanted.size,
        )

    def _roles(self, target: int, others: Array, new: Array, footprint: Footprint) -> list[Array]:
        """Cast the pure pixels that lose and their donors; then those that count as pure."""
        change = self.flat, target, others, new.reshape(-1)
        if not (self.pure or any(spread(partial(simplex.loses_pure_pixel, *change), new.size))):
            return []
        roles = np.empty(new.shape, np.uint8)
        spread(partial(simplex.cast_roles, *change, roles.reshape(-1)), new.size)
        if not self.pure:
            return [roles]
        rest = np.zeros_like(new)
        for k in others:
            rest += self.values[k]
        mixed = rest > self.pure
        wanted = (new < self.values[target]) > (mixed | scalar.erode(~mixed, footprint))
        roles[wanted & (roles == WANTED)] = 0
        return [roles, mixed * np.uint8(DONOR) + wanted * np.uint8(WANTED)]

    def result(self) -> Array:
        """Return the stack in its own type and units. Values that did not change are copied."""
        dtype = self.stored.dtype
        result = self.own().reshape(self.stored.shape)
        if not self.as_stored:
            result = result if dtype == result.dtype else np.empty(result.shape, dtype)
            ceiling = 0 if dtype.kind == "f" else extremes(dtype)[1]

            def encode(start: int, stop: int) -> None:
                slab = self.stored[:, start:stop]
                values = np.empty((len(slab), slab[0].size), self.flat.dtype)
                self._load(start, stop, values)
                totals.restore(values, self.flat, start * self.row, ceiling)
                convert(values.reshape(slab.shape), result[:, start:stop])
                if self.ignore is not None:
                    np.copyto(
                        result[:, start:stop], slab, where=ignored_pixels(slab, 0, self.ignore)
                    )

            self._over_slabs(encode)
        if self.outside is not None:
            np.copyto(result, self.stored, where=self.outside.reshape(self.stored.shape[1:]))
        return np.moveaxis(result.reshape(len(result), *self.shape), 0, self.class_axis)
