from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def sweep(
    values: NDArray[Any], limit: NDArray[Any], chords: NDArray[Any], direction: int
) -> int: ...
def finish(
    values: NDArray[Any], limit: NDArray[Any], chords: NDArray[Any], steps: Sequence[Sequence[int]]
) -> None: ...
