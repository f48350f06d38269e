"""Whether a job's outputs are up to date, for `--skip-existing`."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from ..core.errors import CatmorphError, collect_notices
from ..formats.names import format_by_name, locate
from ..formats.reading import open_image
from . import records
from .jobs import Job


class Listing:
    """Says whether files exist by listing each folder once, which a large batch finds quicker."""

    def __init__(self) -> None:
        self.folders: dict[str, set[str]] = {}

    def __call__(self, path: str) -> bool:
        folder, name = os.path.split(path)
        if folder not in self.folders:
            self.folders[folder] = set()
            with suppress(OSError):
                self.folders[folder].update(os.listdir(folder or os.curdir))
        return name in self.folders[folder]


def why_fresh(job: Job, exists: Callable[[str], bool]) -> Literal["record", "age"] | None:
    """Say what shows a job's outputs to be up to date, or return None if it must be done."""
    if not job.output:
        return None
    made_from, unrecorded = None, []
    for name in job.outputs:
        path, inner = locate(name)
        record = records.read(path)
        if record is None or (inner and inner not in record.parts):
            unrecorded.append(name)
            continue
        made_from = made_from or records.provenance(job, exists)
        if not (record.holds and made_from and record.parts.get(inner) == made_from):
            return None
    if unrecorded:
        return "age" if all(_is_newer(name, job) for name in unrecorded) else None
    return "record"


def _is_newer(output: str, job: Job) -> bool:
    """Say whether an output that has no record is whole, and no older than what the job reads."""
    path = locate(output).path
    inputs = [locate(x).path for x in (*job.inputs, *job.shared_inputs)]
    try:
        size, modified = records.stamp(path)
        if not size or any(os.path.samefile(path, other) for other in inputs):
            return False
        if records.provenance(job) is None or any(
            records.stamp(x).modified > modified for x in inputs
        ):
            return False
        if format_by_name(path):
            with collect_notices(), open_image(output):
                pass
    except (OSError, CatmorphError):
        return False
    return True
