"""Tables as CSV or as a JSON list of rows, written piece by piece."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from ..core.arrays import Array, Table
from .atomic import replacing

FORMULA = tuple("=+-@\t\r")  # a spreadsheet computes a cell that begins so
ROWS_AT_ONCE = 1 << 14


def table_format(path: str, asked: str | None = None) -> str:
    return asked or ("json" if path.lower().endswith(".json") else "csv")


def safe_name(path: str) -> str:
    """Keep a spreadsheet from taking a file name for a formula. It stays a valid path."""
    return f"./{path}" if path.startswith(FORMULA) and path != "-" else path


def _as_text(column: Array) -> list[Any]:
    """Return a column's cells for CSV. An apostrophe keeps a name from being a formula."""
    cells: list[Any] = column.tolist()
    if column.dtype.kind not in "OU":
        return cells
    return [
        f"'{x}" if isinstance(x, str) and x.startswith(FORMULA) and x != "-" else x for x in cells
    ]


class TableWriter:
    """Appends columns, in which None is an empty cell."""

    def __init__(self, file: IO[str], as_json: bool) -> None:
        self.file, self.as_json = file, as_json
        self.header: list[str] | None = None
        self.rows, self.csv = 0, csv.writer(file, lineterminator="\n")

    def add(self, columns: Table) -> None:
        if self.header is None:
            self.header = list(columns)
            if not self.as_json:
                self.csv.writerow(self.header)
        for start in range(0, len(columns[self.header[0]]), ROWS_AT_ONCE):
            self._write([columns[name][start : start + ROWS_AT_ONCE] for name in self.header])

    def _write(self, columns: list[Array]) -> None:
        assert self.header
        if not self.as_json:
            self.csv.writerows(zip(*map(_as_text, columns), strict=True))
            return
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for row in rows:
            text = json.dumps(dict(zip(self.header, row, strict=True)))
            self.file.write(f"{',' if self.rows else ''}\n{text}")
            self.rows += 1


@contextmanager
def write_table(path: str, asked_format: str | None = None) -> Iterator[TableWriter]:
    as_json = table_format(path, asked_format) == "json"
    with (
        replacing(path) as temporary,
        open(temporary, "w", encoding="utf-8", errors="surrogateescape", newline="") as file,
    ):
        file.write("[" * as_json)
        yield TableWriter(file, as_json)
        file.write("\n]\n" * as_json)
