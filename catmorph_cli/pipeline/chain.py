"""Steps in a row, as one image whose boxes are computed when they are asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Box, widen
from ..core.errors import Notice, tell
from ..core.record import record
from ..model.classes import warn_of_absent
from ..model.image import Image
from .account import count_changes, current_account
from .step import BoundStep, Step


@record
class Chain:
    source: Image
    steps: Sequence[BoundStep] = ()

    @classmethod
    def of(cls, steps: Iterable[Step], source: Image, others: Sequence[Image] = ()) -> "Chain":
        """Bind each step to the result of those before it, and to its share of the `others`."""
        chain = cls(source)
        for step in steps:
            seconds = step.second_inputs
            count = len(others) if any(second.many for second in seconds) else len(seconds)
            bound, others = step.bind(chain.result(), others[:count]), others[count:]
            chain = cls(source, (*chain.steps, bound))
        return chain

    @property
    def same_classes(self) -> bool:
        return all(step.meaning.same_classes for step in self.steps)

    @property
    def is_comparable(self) -> bool:
        """Whether the result is the source with some pixels changed."""
        return all(step.meaning.comparable for step in self.steps)

    def halo(self) -> list[int]:
        return np.sum([step.halo() for step in self.steps], axis=0).tolist()

    def result(self) -> Image:
        if not self.steps:
            return self.source
        halo, meaning = self.halo(), self.steps[-1].meaning

        def compute(box: Box) -> Array:
            outer, inner = widen(box, halo, self.source.grid.pixel_shape)
            before = values = self.source.read(outer)
            for step in self.steps:
                values = step(values, [other.read(outer) for other in step.others])
            before, values = before[:, *inner], values[:, *inner]
            if self.is_comparable:
                current_account().changed += count_changes(before, values)
            return values

        return replace(
            self.source.derive(compute, meaning.dtype, meaning.grid), legend=meaning.legend
        )

    def pass_on(self, notices: Iterable[Notice]) -> None:
        """Repeat the operators' notices. A class is absent only if the whole image lacks it."""
        absent = set()
        for notice in dict.fromkeys(notices):
            if notice.level == "absent":
                absent.add(notice.label)
            else:
                tell(notice)
        for step in self.steps:
            warn_of_absent(step.image, [k for k in step.named if k in absent])
