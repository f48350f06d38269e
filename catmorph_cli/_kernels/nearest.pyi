from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

class Donors:
    def __init__(
        self,
        roles: NDArray[Any],
        gaps: NDArray[Any],
        weights: Sequence[float],
        reach: Sequence[int],
        bound: float,
    ) -> None: ...
    def mark_nearest(self, marks: NDArray[Any], start: int, stop: int) -> None: ...

class FarDonors(Donors): ...

def measure_gaps(
    roles: NDArray[Any], gaps: NDArray[Any], reach: int, start: int, stop: int
) -> None: ...
