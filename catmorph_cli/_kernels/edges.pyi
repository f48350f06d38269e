from typing import Any

from numpy.typing import NDArray

def sweep(labels: NDArray[Any], marks: NDArray[Any], fresh: int, start: int, stop: int) -> None: ...
def widen_rows(
    labels: NDArray[Any], marks: NDArray[Any], heights: NDArray[Any], start: int, stop: int
) -> None: ...
