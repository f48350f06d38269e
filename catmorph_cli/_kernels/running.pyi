from typing import Any

from numpy.typing import NDArray

def cast_roles(
    stack: NDArray[Any],
    target: int,
    new: NDArray[Any],
    scale: NDArray[Any],
    total: NDArray[Any],
    roles: NDArray[Any],
    start: int,
    stop: int,
) -> int: ...
def rescale(
    stack: NDArray[Any],
    target: int,
    new: NDArray[Any],
    scale: NDArray[Any],
    total: NDArray[Any],
    start: int,
    stop: int,
) -> None: ...
def multiply_out(
    stack: NDArray[Any], scale: NDArray[Any], total: NDArray[Any], pixels: NDArray[Any]
) -> None: ...
