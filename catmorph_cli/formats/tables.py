"""Tables as CSV or as a JSON list of rows, written piece by piece."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from ..core.arrays import Table
from .atomic import replacing


def table_format(path: str, asked: str | None = None) -> str:
    return asked or ("json" if path.lower().endswith(".json") else "csv")


def safe_name(path: str) -> str:
    """Keep a spreadsheet from taking a file name for a formula. It stays a valid path."""
    return f"./{path}" if path.startswith(tuple("=+-@\t\r")) and path != "-" else path


class TableWriter:
    """Appends columns, in which None is an empty cell."""

    def __init__(self, file: IO[str], as_json: bool) -> None:
        self.file, self.as_json = file, as_json
        self.header: list[str] | None = None
        self.rows = 0

    def add(self, columns: Table) -> None:
        writer = csv.writer(self.file, lineterminator="\n")
        if self.header is None:
            self.header = list(columns)
            if not self.as_json:
                writer.writerow(self.header)
        rows = zip(*(columns[name].tolist() for name in self.header), strict=True)
        if not self.as_json:
            writer.writerows(rows)
            return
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
