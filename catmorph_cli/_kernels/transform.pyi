from enum import IntEnum
from typing import Any

from numpy.typing import NDArray

class Metric(IntEnum):
    EUCLIDEAN = ...
    CITYBLOCK = ...
    CHESSBOARD = ...

def along_first_axis(
    labels: NDArray[Any],
    result: NDArray[Any],
    background: int,
    metric: Metric,
    weight: float,
    start: int,
    stop: int,
) -> None: ...
def along_middle_axis(
    labels: NDArray[Any],
    result: NDArray[Any],
    background: int,
    metric: Metric,
    weight: float,
    start: int,
    stop: int,
) -> None: ...
def along_last_axis(
    labels: NDArray[Any],
    result: NDArray[Any],
    background: int,
    metric: Metric,
    weight: float,
    start: int,
    stop: int,
) -> None: ...
