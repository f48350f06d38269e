"""Morphology that neither changes nor crosses protected classes (Ørting et al., section 4)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.distances.carry import carry
from ..core.distances.donors import Search
from ..core.distances.marching import carry_by_marching
from ..core.errors import ImageError, OptionError, check_choice
from ..core.filters.footprint import Footprint, PerAxis
from ..core.rebalance.canvas import Target, class_list, prepare_filter
from ..core.rebalance.labels import Labels
from ..core.rebalance.stack import Stack, check_channel
from .traits import Keywords, Traits

Carry = Callable[[Array, Array], Array]

WRONG_WAY = 1e-4  # a pixel that an opening raises, or a closing lowers, by more is put back


class ProtectOptions(TypedDict, total=False):
    wall: float | None
    method: Literal["carry", "fmm"]
    levels: int
    ignore: float | None
    priority: Sequence[int]


class _ProtectedLabels:
    def __init__(self, labels: Labels, protect: list[int], ball: Footprint, carry: Carry) -> None:
        self.labels, self.ball, self.carry = labels, ball, carry
        self.open = np.ones(labels.ids.shape, bool)
        for _, mask in labels.each(protect):
            self.open &= ~mask

    def step(self, target: int, grow: bool, limit: Array | None) -> None:
        """Dilate or erode. The second step of a pair stops at `limit`, the class before both."""
        labels, mask = self.labels, self.labels.channel(target)
        if grow:
            gained = self.carry(mask, self.open)
            labels.paint(gained if limit is None else gained & limit, target)
            return
        donors = self.open & ~mask if labels.valid is None else self.open & ~mask & labels.valid
        kept = ~self.carry(donors, self.open)
        cap = self.open.astype(np.float32)
        search = Search(self.ball, 1, cap, cap, labels.valid)
        labels.refill(mask, kept if limit is None else kept | limit, search, donors)

    def run(self, target: int, mask: Array, steps: Sequence[bool]) -> None:
        for number, grow in enumerate(steps):
            self.step(target, grow, mask if number else None)


class _ProtectedStack:
    def __init__(
        self, stack: Stack, protect: list[int], ball: Footprint, carry: Carry, wall: float | None
    ) -> None:
        self.stack, self.protect, self.ball, self.carry = stack, protect, ball, carry
        held = self.total([check_channel("protect", k, len(stack.values)) for k in protect])
        stack.own()  # so that a channel follows the steps made on it
        self.free = [k for k in stack.classes() if k not in protect]
        self.room = np.maximum(1 - held, 0)
        self.room[(held > 0.5) & (self.total(self.free) == 0)] = 0  # crisp, whatever the rounding
        self.open = None if wall is None else (held < held.dtype.type(wall)) & (self.room > 0)

    def total(self, channels: list[int]) -> Array:
        total = np.zeros_like(self.stack.values[0])
        for k in channels:
            total += self.stack.values[k]
        return total

    def grown(self, old: Array) -> tuple[Array, Search]:
        cap = self.room if self.open is None else self.open.astype(old.dtype)
        carried = np.minimum(self.carry(old, cap), self.room)
        return np.maximum(carried, old, out=carried), Search(self.ball)

    def shrunk(self, old: Array, rest: Array) -> tuple[Array, Search]:
        if self.open is None:
            carried = self.carry(rest, self.room)
            new = np.where(carried > rest, np.clip(self.room - carried, 0, old), old)
            return new, Search(self.ball, 1, self.room, carried, self.stack.valid)
        cap = np.where(self.open, 1, -np.inf).astype(old.dtype)
        lows = -old if self.stack.valid is None else np.where(self.stack.valid, -old, -np.inf)
        in_reach = self.carry(rest > 0, self.open)
        new = np.where(in_reach, np.minimum(0 - self.carry(lows, cap), old), old)
        return new, Search(self.ball, 1, cap, cap, self.stack.valid)

    def run(self, target: int, channel: Array, steps: Sequence[bool]) -> None:
        before = self.stack.values[self.free] if len(steps) > 1 else None
        others = [k for k in self.free if k != target]
        for number, grow in enumerate(steps):
            new, search = self.grown(channel) if grow else self.shrunk(channel, self.total(others))
            if number and before is not None:
                original = before[self.free.index(target)]
                excess = new - original if grow else original - new
                np.copyto(new, original, where=excess > 0)
            self.stack.assign(target, channel, new, search, self.protect, self.room)
        if before is not None:
            for k, values in zip(self.free, before, strict=True):
                np.copyto(self.stack.values[k], values, where=excess > WRONG_WAY)


def _run(
    steps: Sequence[bool],
    image: ArrayLike,
    target: Target,
    protect: Target,
    radius: PerAxis,
    class_axis: int | None,
    spacing: PerAxis | None,
    wall: float | None = None,
    method: str = "carry",
    levels: int = 256,
    ignore: float | None = None,
    priority: Sequence[int] = (),
) -> Array:
    check_choice("method", method, ("carry", "fmm"))
    protected = list(dict.fromkeys(class_list("protect", protect)))
    for both in set(protected) & set(class_list("target", target)):
        raise OptionError(f"class {both} is in both `target` and `protect`; take it out of one")
    if wall is not None and not 0 < wall <= 1:
        raise OptionError(f"`wall` is {wall}; give a probability above 0 and at most 1")
    if levels < 2:
        raise OptionError(f"`levels` is {levels}; it must be at least 2")
    setup = prepare_filter(
        image, target, radius, class_axis, spacing, ignore=ignore, priority=priority
    )
    canvas = setup.canvas
    kernel = carry if method == "carry" else partial(carry_by_marching, levels=levels)
    move = partial(kernel, ball=setup.footprint, valid=canvas.valid)
    worker: _ProtectedLabels | _ProtectedStack
    if isinstance(canvas, Labels):
        worker = _ProtectedLabels(canvas, protected, setup.footprint, move)
    elif isinstance(canvas, Stack):
        worker = _ProtectedStack(canvas, protected, setup.footprint, move, wall)
    else:
        raise ImageError("protected operators work on a class; give `target`")
    for found, channel in canvas.each(setup.targets):
        worker.run(found, channel, steps)
    return canvas.result()


def _traits(steps: int) -> Traits:
    def halo(keywords: Keywords) -> int | None:
        return None if keywords.get("method") == "fmm" else steps

    return Traits(halo, ("labels", "probabilities"), bytes_per_pixel=40)


@_traits(1)
def protected_dilate(
    image: ArrayLike,
    target: Target,
    *,
    protect: Target,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[ProtectOptions],
) -> Array:
    """Grow a class along paths no longer than `radius`, around the protected classes.

    A probability p travels only where the protected classes leave room for p. They come out
    bit for bit the same. The other arguments are as for `dilate`; the footprint is the ball.

    Args:
        protect: The protected labels or channels.
        wall: Treat pixels with at least this protected probability as walls, and the rest as
            open. 1 gives equations 34 and 35 of Ørting et al. as printed.
        method: "carry", or "fmm" for the paper's fast marching, which is slow and approximate.
        levels: The number of marches for "fmm".

    >>> protected_dilate([[0, 0, 2, 1, 0]], 2, protect=1, radius=2)
    array([[2, 2, 2, 1, 0]])
    """
    return _run([True], image, target, protect, radius, class_axis, spacing, **options)


@_traits(1)
def protected_erode(
    image: ArrayLike,
    target: Target,
    *,
    protect: Target,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[ProtectOptions],
) -> Array:
    """Shrink a class only where an unprotected one can reach it. See `protected_dilate`.

    >>> protected_erode([[0, 2, 2, 2, 1]], 2, protect=1, radius=1)
    array([[0, 0, 2, 2, 1]])
    """
    return _run([False], image, target, protect, radius, class_axis, spacing, **options)


@_traits(2)
def protected_opening(
    image: ArrayLike,
    target: Target,
    *,
    protect: Target,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[ProtectOptions],
) -> Array:
    """Apply `protected_erode`, then `protected_dilate`. The class never rises.

    Under soft protection the result is not idempotent.
    """
    return _run([False, True], image, target, protect, radius, class_axis, spacing, **options)


@_traits(2)
def protected_closing(
    image: ArrayLike,
    target: Target,
    *,
    protect: Target,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[ProtectOptions],
) -> Array:
    """Apply `protected_dilate`, then `protected_erode`. The class never falls.

    Under soft protection the result is not idempotent.
    """
    return _run([True, False], image, target, protect, radius, class_axis, spacing, **options)
