from typing import Any

from numpy.typing import NDArray

def find_holes(regions: Any, chords: NDArray[Any], valid: NDArray[Any] | None) -> NDArray[Any]: ...
def fill_gaps(
    before: NDArray[Any],
    rows: NDArray[Any],
    gaps: NDArray[Any],
    labels: NDArray[Any],
    only: int | None,
) -> None: ...
