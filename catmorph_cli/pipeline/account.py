"""What is learnt while a block is computed, beside its values."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array, Table
from ..core.errors import Notice, collect_notices
from ..core.system.threads import spread


@dataclass(eq=False, repr=False)
class Account:
    notices: list[Notice] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    changed: int = 0  # pixels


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


def count_changes(before: Array, after: Array) -> int:
    """Count the pixels in which any channel differs."""
    old, new = (x.view(f"u{x.itemsize}") for x in (before, after))  # so that NaN equals itself
    slowest = max(range(1, old.ndim), key=lambda a: (old.shape[a] > 1, abs(old.strides[a])))

    def count(start: int, stop: int) -> int:
        part = (slice(None),) * slowest + (slice(start, stop),)
        differs, *others = old[part] != new[part]
        for channel in others:
            differs |= channel
        return int(np.count_nonzero(differs))

    return sum(spread(count, old.shape[slowest], old.size // old.shape[slowest], most=1 << 20))
