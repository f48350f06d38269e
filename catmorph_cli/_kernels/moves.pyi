from ..core.arrays import Array
from .table import Table

class Tally:
    moves: Table
    wide: Table
    remaining: Table
    seen: Array

def add(tally: Tally, old: Array, new: Array) -> None: ...
