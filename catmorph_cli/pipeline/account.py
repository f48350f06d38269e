"""What is learnt while a block is computed, beside its values."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Table
from ..core.errors import Notice, collect_notices
from ..core.regions.moves import Moves

MOST_PARTS = 64  # of moves, before they are added up


@dataclass(eq=False, repr=False)
class Account:
    notices: list[Notice] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    changed: int = 0  # pixels
    objects: int = 0  # that were numbered
    parts: list[Moves] = field(default_factory=list)
    planes: Counter[tuple[int, int]] = field(default_factory=Counter)  # change by time and slice

    @property
    def moves(self) -> Moves | None:
        return Moves.join(self.parts) if self.parts else None

    def as_json(self) -> dict[str, Any]:
        """Return what a journal keeps of a block. Notes are left out, being of that block only."""
        return {
            "notices": [notice for notice in self.notices if notice.level != "note"],
            "changed": self.changed,
            "objects": self.objects,
            "moves": [[part.old.dtype.name, *(x.tolist() for x in part)] for part in self.parts],
            "planes": list(self.planes.items()),
        }

    def add_json(self, block: Mapping[str, Any]) -> None:
        """Add a block's counts."""
        self.changed += block["changed"]
        self.objects += block["objects"]
        self.planes.update({tuple(place): change for place, change in block["planes"]})
        for dtype, *columns in block["moves"]:
            self.parts.append(Moves(*map(np.array, columns, (dtype, dtype, np.int64, dtype))))
        if len(self.parts) > MOST_PARTS:
            self.parts = [Moves.join(self.parts)]


_current: ContextVar[Account] = ContextVar("account")


@contextmanager
def keeping_account(on_notice: Callable[[Notice], None] | None = None) -> Iterator[Account]:
    with collect_notices(on_new=on_notice) as notices:
        token = _current.set(Account(notices))
        try:
            yield _current.get()
        finally:
            _current.reset(token)


def current_account() -> Account:
    """Return the account that is being kept, or else one that nobody reads."""
    return _current.get(None) or Account()
