from typing import Any

from numpy.typing import NDArray

def find_box(
    values: NDArray[Any], value: int, equal: bool, start: int, stop: int
) -> tuple[list[int], list[int]]: ...
