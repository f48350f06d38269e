from typing import Any

from numpy.typing import NDArray

class Table:
    def to_array(self) -> NDArray[Any]: ...

def count_labels(labels: NDArray[Any]) -> Table: ...
def renumber(
    labels: NDArray[Any], table: Table, numbers: NDArray[Any], result: NDArray[Any]
) -> None: ...
