from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def area_sources(
    order: NDArray[Any],
    shape: Sequence[int],
    steps: Sequence[Sequence[int]],
    least: int,
) -> NDArray[Any]: ...
