from typing import Any

from numpy.typing import NDArray

def carry_in_sight(
    values: NDArray[Any],
    cap: NDArray[Any],
    most: NDArray[Any],
    result: NDArray[Any],
    chords: NDArray[Any],
    start: int,
    stop: int,
) -> None: ...
