from typing import Any

from numpy.typing import NDArray

def count_steps(
    labels: NDArray[Any],
    roles: NDArray[Any],
    steps: NDArray[Any],
    lowest: int,
    bits: int,
    reach: int,
    start: int,
    stop: int,
) -> None: ...
def fill_packed(
    labels: NDArray[Any],
    roles: NDArray[Any],
    steps: NDArray[Any],
    costs: NDArray[Any],
    reach: NDArray[Any],
    lowest: int,
    bits: int,
    none: int,
    start: int,
    stop: int,
) -> None: ...
