from ..core.arrays import Array
from .table import Table

class Tally:
    moves: Table
    wide: Table
    small: Array
    large: Table
    def __init__(self, bits: int) -> None: ...

def add(tally: Tally, old: Array, new: Array) -> None: ...
def likeliest(stack: Array, sign: int, winners: Array) -> None: ...
