from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def fill_from_rim(
    labels: NDArray[Any],
    states: NDArray[Any],
    wave: NDArray[Any],
    shape: Sequence[int],
    steps: Sequence[Sequence[int]],
    ranking: NDArray[Any],
) -> None: ...
def take_majority(
    keys: NDArray[Any],
    valid: NDArray[Any] | None,
    result: NDArray[Any],
    chords: NDArray[Any],
    ranks: NDArray[Any],
    start: int,
    stop: int,
) -> None: ...
