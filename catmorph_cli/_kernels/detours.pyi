from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .nearest import Donors

class PathDonors(Donors):
    def __init__(
        self,
        roles: NDArray[Any],
        gaps: NDArray[Any],
        weights: Sequence[float],
        reach: Sequence[int],
        bound: float,
        cap: NDArray[Any],
        needed: NDArray[Any],
        moves: NDArray[Any],
        gates: NDArray[Any],
        budget: int,
        quanta: int,
        lengths: NDArray[Any] | None,
    ) -> None: ...
