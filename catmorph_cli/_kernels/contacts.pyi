from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .table import Table

class Scan:
    pairs: Table
    x_totals: Any
    y_totals: Any
    def __init__(self, x: Any, y: Any, reach: Sequence[int]) -> None: ...
    def run(self, box: NDArray[Any], crossings: NDArray[Any]) -> None: ...

def touched_span(
    x: Any, y: Any, reach: Sequence[int], spans: NDArray[Any], start: int, stop: int
) -> None: ...
