"""Putting a job's account into words: for the console, as notes, and for the report."""

import math
from typing import Any

import numpy as np

from ..batch.jobs import Result
from ..coding.conversions import argmax
from ..core.errors import listing, note
from ..core.rebalance.unions import members
from ..core.regions.components import is_among
from ..core.regions.moves import Moves, distinct
from ..model.classes import describe, names_of
from ..model.image import Image
from ..model.units import power_of
from .account import Account
from .chain import Chain
from .changes import class_ids

MOVES_SHOWN = 5
# Labels without names are objects if there are more than the first number, or more than the second
# with few gaps between their ids. Scans and maps have many classes that are numbered so.
MOST_CLASSES, MOST_DENSE_CLASSES = 255, 16


def summarise(chain: Chain, account: Account, for_report: bool) -> Result:
    """Say what a chain changed, with notes on what its user may not have meant."""
    if chain.steps[-1].step.traits.numbers_objects:
        return Result(summary=counted(account.objects, "object"))
    if not chain.is_comparable:
        return Result()
    pixels = math.prod(chain.source.grid.pixel_shape)
    summary = f"{account.changed:,} of {pixels:,} pixels changed"
    details, fields = list[str](), {}
    if (moves := account.moves) is not None:
        told = _Told(chain, moves)
        told.note_surprises()
        details = told.of_objects() if told.are_objects else told.largest_moves()
        fields = told.report_fields() if for_report else {}
    return Result(account.changed, summary, None, account.changed / pixels, details, fields)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _as_labels(image: Image) -> Image:
    return argmax(image, None) if image.legend.kind == "probabilities" else image


class _Told:
    """Moves, with the names and the unit of the images that they are between."""

    def __init__(self, chain: Chain, moves: Moves) -> None:
        self.chain, self.moves, self.lost = chain, moves, moves.lost()
        self.before, self.after = _as_labels(chain.source), _as_labels(chain.decoded)
        grid = chain.decoded.grid
        axes = [role for role in grid.spatial if role != "Z" or grid.length("Z") > 1]
        known = grid.unit and all(role in grid.spacing for role in axes)
        self.pixel = math.prod(grid.spacing[role] for role in axes) if known else None
        self.unit = power_of(grid.unit, len(axes)) if known else None

    @property
    def are_objects(self) -> bool:
        source, labels = self.chain.source, np.append(self.moves.remaining, self.lost)
        if source.legend.kind != "labels" or source.legend.names or not len(labels):
            return False
        if any(step.step.takes_objects for step in self.chain.steps):
            return True
        is_dense = source.grid.frame not in ("patient", "map") and labels.max() < 2 * len(labels)
        return len(labels) > (MOST_DENSE_CLASSES if is_dense else MOST_CLASSES)

    def _size(self, pixels: int) -> str:
        if self.pixel is None:
            return counted(pixels, "pixel")
        size = pixels * self.pixel
        return f"{counted(pixels, 'pixel')}, {size:{',.0f' if size >= 1000 else '.4g'}} {self.unit}"

    def largest_moves(self) -> list[str]:
        old, new, pixels, _ = (x.tolist() for x in self.moves.largest(MOVES_SHOWN))
        rows = zip(describe(self.before, old), describe(self.after, new), pixels, strict=True)
        lines = [f"{source} -> {target}: {self._size(count)}" for source, target, count in rows]
        if more := len(self.moves.old) - len(lines):
            rest = int(self.moves.pixels.sum()) - sum(pixels)
            lines.append(f"{counted(more, 'smaller move')}: {self._size(rest)}")
        return lines

    def of_objects(self) -> list[str]:
        background, moves = self.before.legend.background, self.moves
        left, grew, shrank, lost = (
            np.count_nonzero(distinct(labels) != background)
            for labels in (moves.remaining, moves.new, moves.old, self.lost)
        )
        return [
            f"{counted(int(left), 'object')} left: {grew:,} gained pixels, {shrank - lost:,} lost "
            f"some, and {lost:,} vanished"
        ]

    def note_surprises(self) -> None:
        if self.are_objects and len(self.lost):
            objects = self.lost[self.lost != self.before.legend.background]
            note(
                f"{counted(len(objects), 'object') if len(objects) else 'the background'} vanished"
            )
        elif lost := describe(self.before, self.lost.tolist()):
            note(
                f"{'classes' if len(lost) > 1 else 'class'} {listing(lost, MOST_CLASSES)} vanished"
            )
        if not (targets := self._targets()):
            return
        moves = self.moves
        aside = moves.pixels[~is_among(moves.old, targets) & ~is_among(moves.new, targets)].sum()
        remedies = {step.step.traits.spares_others for step in self.chain.steps} - {None}
        if aside:
            note(
                f"{counted(int(aside), 'pixel')} moved between classes that are not in `target`"
                + "".join(f"; `{keyword}` prevents that" for keyword in remedies)
            )

    def _targets(self) -> list[int]:
        """Return the classes that the steps work on, unless some step works on all."""
        targets = []
        for step in self.chain.steps:
            if step.step.traits.only_converts:
                continue
            if not isinstance(target := step.keywords.get("target"), list):
                return []
            ids = class_ids(step.image) if step.stacked else None
            targets += [ids[k] if ids else k for k in members(*target)]
        return targets

    def report_fields(self) -> dict[str, Any]:
        columns = [x.tolist() for x in self.moves.largest()[:3]]
        old_names, new_names = names_of(self.before, columns[0]), names_of(self.after, columns[1])
        moves = [
            {
                "from": old,
                "to": new,
                "from_name": old_names.get(old),
                "to_name": new_names.get(new),
                "pixels": pixels,
                "size": self.pixel and float(f"{pixels * self.pixel:.12g}"),
                "unit": self.unit,
            }
            for old, new, pixels in zip(*columns, strict=True)
        ]
        return {"moves": moves, "classes_lost": self.lost.tolist()}
