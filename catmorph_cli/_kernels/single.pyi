from typing import Any

from numpy.typing import NDArray

def decode_class(
    stack: NDArray[Any],
    target: int,
    channel: NDArray[Any],
    mixed: NDArray[Any],
    start: int,
    stop: int,
) -> tuple[int, int, float, float]: ...
def encode_class(
    stack: NDArray[Any],
    result: NDArray[Any],
    target: int,
    others: NDArray[Any],
    before: NDArray[Any],
    new: NDArray[Any],
    ceiling: float,
    start: int,
    stop: int,
) -> None: ...
