from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def flood(
    objects: NDArray[Any],
    dry: NDArray[Any],
    levels: NDArray[Any],
    sizes: NDArray[Any],
    seeds: NDArray[Any],
    shape: Sequence[int],
    steps: Sequence[Sequence[int]],
) -> None: ...
def build_dams(
    objects: NDArray[Any],
    kept: NDArray[Any],
    order: NDArray[Any],
    shape: Sequence[int],
    steps: Sequence[Sequence[int]],
) -> None: ...
