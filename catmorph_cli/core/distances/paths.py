"""How lengths are measured around obstacles.

A path is either straight or a chain. A straight path needs the whole box between its ends open,
and has its Euclidean length, so away from obstacles the ball is exact. A chain is made of short
moves between pixel centres. A move needs the pixels that its line passes through, joined by their
faces; where the line meets a corner, any one way round will do. Costs are rounded up to whole
quanta, so a chain is never taken for shorter than it is. For thick slices, see also `sight.py`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import permutations, product
from typing import TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import ImageError
from ..filters.footprint import TOLERANCE, Footprint
from ..record import record

Step: TypeAlias = tuple[int, ...]

# Moves are added until chains through open space are at most this much too long, by the number of
# axes. That gives 16 moves on square pixels and 122 on cubic ones, and more on stretched ones.
STRETCH = {1: 1.01, 2: 1.045, 3: 1.07}
ROUNDING = 1.035  # the most that rounding may lengthen a move to a neighbour
FINE = 4096  # quanta
MOST_ANISOTROPY = 100  # memory grows with the cost of the longest move


@record
class Moves:
    """One of each pair of opposite moves, with its cost in quanta."""

    steps: tuple[Step, ...]
    costs: tuple[int, ...]
    quanta: int  # in the shortest step

    def for_chains(self, shape: Sequence[int]) -> tuple[Array, Array]:
        """Return the moves (offset, cost) and gates for a tile of that shape."""
        offsets = np.array(self.steps) @ _strides(shape)
        return np.column_stack([offsets, self.costs]), _gates(self.steps, shape)

    def for_search(self, shape: Sequence[int]) -> tuple[Array, Array]:
        """Return all moves (offset, cost, first gate, last gate + 1, dz, dy, dx), and the gates."""
        steps = self.steps + tuple(tuple(-d for d in step) for step in self.steps)
        gates = _gates(steps, shape)
        ends = np.searchsorted(gates[:, 0], np.arange(len(steps) + 1))
        table = np.array(steps, np.intp).reshape(-1, 3)
        columns = table @ _strides(shape), self.costs * 2, ends[:-1], ends[1:], table
        return np.column_stack(columns).astype(np.intp), gates

    def exact(self, ball: Footprint) -> "Moves":
        """Return the same moves with far finer costs, to tell which chain is the shorter."""
        lengths = np.sqrt(np.reshape(self.steps, (-1, 3)) ** 2 @ ball.weights)
        return Moves(self.steps, tuple(np.rint(lengths * FINE).astype(int).tolist()), FINE)

    def budget(self, ball: Footprint) -> int:
        """Return the most that a chain within a ball may cost."""
        through_all = math.prod(ball.image_shape) * max(self.costs, default=0)
        return int(min(math.sqrt(ball.bound * TOLERANCE) * self.quanta, through_all))


def half_widths(ball: Footprint) -> Array:
    """Return the ball's half width for each dz and dy from 0 on, or -1 outside it."""
    chords = ball.chords[(ball.chords[:, :2] >= 0).all(axis=1)]
    halves = np.full(chords[:, :2].max(axis=0) + 1, -1, np.intp)
    halves[chords[:, 0], chords[:, 1]] = -chords[:, 2]
    return halves


def _strides(shape: Sequence[int]) -> Array:
    return np.array([shape[1] * shape[2], shape[2], 1])


def _gates(steps: Sequence[Step], shape: Sequence[int]) -> Array:
    """Tabulate (move, starts a stage, offset, offset). A stage needs both pixels of one gate."""
    rows, strides = _gate_steps(tuple(steps)), _strides(shape)
    return np.column_stack([rows[:, :2], rows[:, 2:5] @ strides, rows[:, 5:] @ strides])


@lru_cache(64)
def _gate_steps(steps: tuple[Step, ...]) -> Array:
    rows = [
        (number, position == 0, *first, *second)
        for number, step in enumerate(steps)
        for stage in _stages(step)
        for position, (first, second) in enumerate(stage)
    ]
    return np.array(rows, np.intp).reshape(-1, 8)


@lru_cache(4096)
def _stages(step: Step) -> list[list[tuple[Step, Step]]]:
    """Follow a move's line from face to face."""
    crossings: dict[Fraction, list[int]] = {}
    for axis, d in enumerate(step):
        for k in range(abs(d)):
            crossings.setdefault(Fraction(2 * k + 1, 2 * abs(d)), []).append(axis)

    def advance(start: Step, axes: Sequence[int]) -> Step:
        return tuple(at + (a in axes) * (1 if step[a] > 0 else -1) for a, at in enumerate(start))

    here: Step = (0, 0, 0)
    stages = []
    for _, axes in sorted(crossings.items()):
        if len(axes) > 1:  # a corner
            stages.append(
                [(advance(here, o[:1]), advance(here, o[:-1])) for o in permutations(axes)]
            )
        here = advance(here, axes)
        stages.append([(here, here)])
    return stages


def choose_moves(footprint: Footprint) -> Moves:
    """Choose the moves for a ball. They depend on the image's size only by having to fit in it."""
    weights, bound = footprint.weights, footprint.bound * TOLERANCE
    sizes = tuple(math.sqrt(w) if 0 < w <= bound else 0 for w in weights)
    sizes = tuple(size * (n > 1) for size, n in zip(sizes, footprint.image_shape, strict=True))
    if max(sizes) > MOST_ANISOTROPY:
        raise ImageError(
            f"paths can be measured where the radius in pixels differs up to {MOST_ANISOTROPY}-fold"
            " between axes; check `radius` and `spacing`, or give an axis a radius of 0"
        )
    span = min(4 * max(sizes), math.sqrt(bound))  # longer moves gain next to nothing
    return _choose(sizes, span, footprint.reach())


@lru_cache(64)
def _choose(sizes: tuple[float, ...], span: float, reach: tuple[int, ...]) -> Moves:
    def cost(step: Step, quanta: int) -> int:
        return math.ceil(length(step) * quanta - 1e-9)

    def length(step: Step) -> float:
        return math.hypot(*(d * size for d, size in zip(step, sizes, strict=True)))

    neighbours = [step for step in product((0, 1), repeat=3) if length(step)]
    quanta = next(
        q for q in range(4, 64) if all(cost(s, q) <= ROUNDING * q * length(s) for s in neighbours)
    )
    ranges = (
        range(min(r, int(span / size)) + 1 if size else 1)
        for size, r in zip(sizes, reach, strict=True)
    )
    stretch = STRETCH.get(sum(map(bool, sizes)), 1)
    cheapest: dict[Step, float] = {(0, 0, 0): 0}
    chosen: dict[Step, int] = {}
    for step in sorted(product(*ranges), key=length)[1:]:
        if length(step) > span:
            break
        z, y, x = step
        cheapest[step] = min(
            (cheapest.get((z - a, y - b, x - c), math.inf) + n for (a, b, c), n in chosen.items()),
            default=math.inf,
        )
        if max(step) == 1 or cheapest[step] > stretch * quanta * length(step):
            own = cost(step, quanta)
            if own < cheapest[step] and math.gcd(*step) == 1:
                cheapest[step] = chosen[step] = own

    moves = {
        mirrored: own
        for step, own in chosen.items()
        for mirrored in product(*({d, -d} for d in step))
        if mirrored > (0, 0, 0)
    }
    return Moves(tuple(moves), tuple(moves.values()), quanta)
