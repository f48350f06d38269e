from typing import Any

from numpy.typing import NDArray

SPARE: int

def find_runs(
    rows: NDArray[Any], along_rows: bool, skipped: int | None, valid: NDArray[Any] | None
) -> tuple[NDArray[Any], NDArray[Any]]: ...
def connect(
    values: NDArray[Any],
    found: NDArray[Any],
    firsts: NDArray[Any],
    behind: NDArray[Any],
    first: int,
    start: int,
    stop: int,
) -> None: ...
def number_components(found: NDArray[Any]) -> int: ...
def unite_pairs(found: NDArray[Any], some: NDArray[Any], others: NDArray[Any]) -> None: ...
def crop(
    found: NDArray[Any], firsts: NDArray[Any], height: int, box: tuple[slice, ...]
) -> tuple[NDArray[Any], NDArray[Any]]: ...
def read_labels(
    rows: NDArray[Any], found: NDArray[Any], firsts: NDArray[Any], labels: NDArray[Any]
) -> None: ...
def count_pixels(found: NDArray[Any], sizes: NDArray[Any]) -> None: ...
def locate(
    found: NDArray[Any],
    firsts: NDArray[Any],
    height: int,
    lows: NDArray[Any],
    highs: NDArray[Any],
    sums: NDArray[Any],
) -> None: ...
def draw(
    found: NDArray[Any],
    firsts: NDArray[Any],
    marks: NDArray[Any],
    rows: NDArray[Any],
    start: int,
    stop: int,
) -> None: ...
def list_pixels(
    found: NDArray[Any], firsts: NDArray[Any], marks: NDArray[Any], width: int, pixels: NDArray[Any]
) -> None: ...
