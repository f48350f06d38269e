"""What the user says about the values that are read, and asks of those that are written."""

from typing import Literal

from ..core.record import record
from ..model.legend import Kind, Purpose


@record
class Hints:
    kind: Kind | None = None
    axes: str | None = None
    softmax: bool = False
    normalize: bool = False
    add_background: bool = False
    ignore: float | Literal["none"] | None = None  # in place of the file's no-data value
    purpose: Purpose | None = None

    @property
    def converts(self) -> bool:
        return self.softmax or self.normalize or self.add_background


@record
class Form:
    argmax: bool = False
    dtype: str | None = None
