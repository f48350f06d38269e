from typing import Any

from numpy.typing import NDArray

BLOCK: int

def lower_keys(
    keys: NDArray[Any],
    passable: NDArray[Any],
    moves: NDArray[Any],
    gates: NDArray[Any],
    has_source: NDArray[Any],
    has_room: NDArray[Any],
) -> None: ...
def count_along_rows(
    sources: NDArray[Any], cap: NDArray[Any], counts: NDArray[Any], start: int, stop: int
) -> None: ...
def try_straight(
    counts: NDArray[Any], missed: NDArray[Any], halves: NDArray[Any], start: int, stop: int
) -> None: ...
