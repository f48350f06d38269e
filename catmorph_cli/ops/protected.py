"""Morphology that neither changes nor crosses protected classes (Ørting et al., section 4)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, restrict
from ..core.distances.carry import carry
from ..core.distances.donors import Search
from ..core.distances.marching import carry_by_marching
from ..core.errors import ImageError, OptionError, check_choice
from ..core.filters.footprint import Footprint, PerAxis
from ..core.rebalance.canvas import ClassFilter, Target, classes_and_unions, prepare_filter
from ..core.rebalance.grey import Grey
from ..core.rebalance.labels import Labels
from ..core.rebalance.objects import Crop, Objects
from ..core.rebalance.stack import Stack, check_channel
from ..core.rebalance.unions import members
from ..core.regions.components import LabelCounts
from . import instances
from .traits import Keywords, Traits

Carry = Callable[..., Array]  # of values and their cap, and perhaps of another `valid`
Protect = Target | Literal["others"]

WRONG_WAY = 1e-4  # a pixel that an opening raises, or a closing lowers, by more is put back


class ProtectOptions(TypedDict, total=False):
    wall: float | None
    method: Literal["carry", "fmm"]
    levels: int
    ignore: float | None
    priority: Sequence[int]
    background: int
    within: ArrayLike | None


class _ProtectedLabels:
    def __init__(
        self,
        labels: Labels,
        protect: list[int],
        inside: Array | None,
        ball: Footprint,
        carry: Carry,
    ) -> None:
        self.labels, self.ball, self.carry = labels, ball, carry
        self.open = ~labels.mask_of(protect)
        if inside is not None:
            self.open &= inside

    def paths(self) -> Search:
        cap = self.open.astype(np.float32)
        return Search(self.ball, 1, cap, cap, self.labels.valid)

    def step(self, target: int, grow: bool, limit: Array | None) -> None:
        """Dilate or erode. The second step of a pair stops at `limit`, the class before both."""
        labels, mask = self.labels, self.labels.channel(target)
        if grow:
            gained = self.carry(mask, self.open)
            labels.paint(gained if limit is None else gained & limit, target)
            return
        donors = self.open & ~mask if labels.valid is None else self.open & ~mask & labels.valid
        kept = ~self.carry(donors, self.open)
        labels.refill(mask, kept if limit is None else kept | limit, self.paths(), donors)

    def run(self, target: int, mask: Array, steps: Sequence[bool]) -> None:
        for number, grow in enumerate(steps):
            self.step(target, grow, mask if number else None)


class _ProtectedObjects:
    """Every unprotected label as an object, which takes only background and leaves only that."""

    def __init__(self, objects: Objects, walls: _ProtectedLabels) -> None:
        self.objects = replace(objects, open=walls.open)
        self.labels, self.walls = objects.labels, walls
        self.free = walls.open if self.labels.valid is None else walls.open & self.labels.valid

    def run(self, steps: Sequence[bool]) -> None:
        walls, background = self.walls, self.objects.background
        if steps == [True]:
            empty = self.labels.channel(background)
            donors = self.free & ~empty
            gained = walls.carry(donors, walls.open) & empty
            self.labels.take_nearest(gained, donors, walls.paths())
        elif steps == [True, False]:
            self.objects.grow_each(self._closed)
        else:
            kept = self._interior()
            if steps == [False, True]:
                kept = walls.carry(kept, walls.open)
            self.labels.paint(self.free > kept, background)

    def _interior(self) -> Array:
        """Mark the pixels that no other label reaches: neither a higher one, nor a lower one."""
        counts = LabelCounts(self.labels.ids)
        kind = np.float32 if len(counts.ids) < 2**24 else np.float64
        rising = np.arange(1, len(counts.ids) + 1, dtype=kind)
        cap, interior = self.walls.open * rising[-1], self.free.copy()
        for order in (rising, rising[::-1]):
            ranks = counts.look_up(order) * self.free
            interior &= self.walls.carry(ranks, cap) == ranks
        return interior

    def _closed(self, crop: Crop) -> Array:
        passable = np.ascontiguousarray(self.walls.open[crop.box])
        move = partial(self.walls.carry, cap=passable, valid=crop.valid)
        grown = move(crop.mask)
        return grown > move(self.free[crop.box] > grown)


class _ProtectedStack:
    def __init__(
        self,
        stack: Stack,
        protect: list[int],
        inside: Array | None,
        ball: Footprint,
        carry: Carry,
        wall: float | None,
    ) -> None:
        self.stack, self.protect, self.ball, self.carry = stack, protect, ball, carry
        held = self.total([check_channel("protect", k, len(stack.values)) for k in protect])
        stack.own()  # so that a channel follows the steps made on it
        self.free = [k for k in stack.classes() if k not in protect]
        self.room = np.maximum(1 - held, 0)
        self.room[(held > 0.5) & (self.total(self.free) == 0)] = 0  # crisp, whatever the rounding
        if inside is not None:
            self.room[~inside] = 0
        self.open = None if wall is None else (held < held.dtype.type(wall)) & (self.room > 0)

    def paths(self) -> Search:
        cap = (self.room > 0 if self.open is None else self.open).astype(np.float32)
        return Search(self.ball, 1, cap, cap, self.stack.valid)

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


def _protected_classes(
    setup: ClassFilter, protect: Protect, background: int, every_label: bool
) -> list[int]:
    canvas, targets = setup.canvas, members(*setup.targets)
    if isinstance(protect, str) and protect == "others":
        assert isinstance(canvas, Labels | Stack)
        return [] if every_label else sorted(set(canvas.classes()) - {*targets, background})
    protected = list(dict.fromkeys(members(*classes_and_unions("protect", protect))))
    if both := set(protected) & set(targets):
        raise OptionError(
            f"class {min(both)} is in both `target` and `protect`; take it out of one"
        )
    return protected


def _run(
    steps: Sequence[bool],
    image: ArrayLike,
    target: Target | Literal["all"],
    protect: Protect,
    radius: PerAxis,
    class_axis: int | None,
    spacing: PerAxis | None,
    wall: float | None = None,
    method: str = "carry",
    levels: int = 256,
    background: int = 0,
    within: ArrayLike | None = None,
    **options: Any,
) -> Array:
    check_choice("method", method, ("carry", "fmm"))
    if wall is not None and not 0 < wall <= 1:
        raise OptionError(f"`wall` is {wall}; give a probability above 0 and at most 1")
    if levels < 2:
        raise OptionError(f"`levels` is {levels}; it must be at least 2")
    objects = None
    if isinstance(target, str) and target == "all":
        objects = instances.prepare_objects(
            image, radius, class_axis, spacing, background, **options
        )
        setup = ClassFilter(objects.labels, [], objects.footprint)
    elif protect is None and within is None:
        raise OptionError(
            "say what must not change: `protect` some classes, or stay `within` a mask"
        )
    else:
        setup = prepare_filter(image, target, radius, class_axis, spacing, **options)
    canvas, ball = setup.canvas, setup.footprint
    if isinstance(canvas, Grey):
        raise ImageError("protected operators work on a class; give `target`")
    protected = _protected_classes(setup, protect, background, objects is not None)
    inside = restrict(None, within, canvas.shape)
    kernel = carry if method == "carry" else partial(carry_by_marching, levels=levels)
    move = partial(kernel, ball=ball, valid=canvas.valid)

    worker: _ProtectedLabels | _ProtectedStack
    if isinstance(canvas, Stack):
        worker = _ProtectedStack(canvas, protected, inside, ball, move, wall)
    else:
        worker = _ProtectedLabels(canvas, protected, inside, ball, move)
        if objects:
            if background in protected:
                raise OptionError("objects need their `background`; take it out of `protect`")
            _ProtectedObjects(objects, worker).run(steps)
    has_unions = any(isinstance(x, frozenset) for x in setup.targets)
    for found, channel in setup.each(worker.paths() if has_unions else None):
        worker.run(found, channel, steps)
    return canvas.result()


def _traits(steps: int) -> Traits:
    def halo(keywords: Keywords) -> int | None:
        return None if keywords.get("method") == "fmm" else steps

    return Traits(
        halo, ("labels", "probabilities"), defaults=instances.defaults, bytes_per_pixel=48
    )


@_traits(1)
def protected_dilate(
    image: ArrayLike,
    target: Target | Literal["all"],
    *,
    protect: Protect = None,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[ProtectOptions],
) -> Array:
    """Grow a class along paths no longer than `radius`, around the protected classes.

    A probability p travels only where the protected classes leave room for p. They come out
    bit for bit the same. The other arguments are as for `dilate`; the footprint is the ball.

    Args:
        target: With "all", every unprotected label is an object, and a background pixel takes the
            one that is nearest along paths.
        protect: The protected labels or channels, or "others" for all but `target` and
            `background`. It is optional with "all" or `within`.
        within: A mask, outside which all pixels are walls.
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
    target: Target | Literal["all"],
    *,
    protect: Protect = None,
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
    target: Target | Literal["all"],
    *,
    protect: Protect = None,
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
    target: Target | Literal["all"],
    *,
    protect: Protect = None,
    radius: PerAxis = 1,
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    **options: Unpack[ProtectOptions],
) -> Array:
    """Apply `protected_dilate`, then `protected_erode`. The class never falls.

    Under soft protection the result is not idempotent.
    """
    return _run([True, False], image, target, protect, radius, class_axis, spacing, **options)
