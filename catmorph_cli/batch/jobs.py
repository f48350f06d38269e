"""A job, the task that does it, and what came of it."""

import os
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, Literal, TypeAlias

from ..core.errors import CatmorphError, Notice, OptionError, collect_notices
from ..core.record import record
from ..core.system.machine import available_memory
from ..core.system.threads import limit_threads

# What Python, NumPy and the decoders take before any pixel is read.
PROCESS_BYTES = 160 << 20


@record
class Job:
    inputs: tuple[str, ...]
    output: str | None = None
    extras: Mapping[str, str] = field(default_factory=dict)  # further outputs, by keyword

    @property
    def outputs(self) -> list[str]:
        return [name for name in (self.output, *self.extras.values()) if name]

    def absolute(self) -> "Job":
        """Return the job for a process with another working directory."""
        return Job(
            tuple(map(os.path.abspath, self.inputs)),
            self.output and os.path.abspath(self.output),
            {keyword: os.path.abspath(name) for keyword, name in self.extras.items()},
        )


@record
class Resources:
    """What one job may use."""

    threads: int = 1
    max_memory: int | None = None
    blocks: tuple[int, ...] | None = None
    scheduler: str | None = None
    strict: bool = False
    # Waits until this many bytes are free among the jobs that run side by side.
    reserve: Callable[[int], None] = lambda size: None

    @property
    def memory(self) -> int:
        """The bytes that are left for pixels."""
        limit = self.max_memory or available_memory()
        return max(limit - PROCESS_BYTES, limit // 2)


@record
class Result:
    changed: int | None = None  # pixels
    summary: str = ""
    payload: Any = None  # for the command to print or gather


Task: TypeAlias = Callable[[Job, Resources], Result]


@record
class Outcome:
    job: Job
    status: Literal["done", "skipped", "failed"]
    result: Result = Result()
    seconds: float = 0
    notices: tuple[Notice, ...] = ()
    error: str | None = None
    trace: str = ""
    wrong_usage: bool = False  # every other job would fail alike


def attempt(task: Task, job: Job, resources: Resources) -> Outcome:
    """Do a job. Whatever goes wrong with it becomes its outcome, and fails no other."""
    start = time.perf_counter()
    with collect_notices(resources.strict) as notices, limit_threads(resources.threads):
        try:
            result = task(job, resources)
            return Outcome(job, "done", result, time.perf_counter() - start, tuple(notices))
        except BrokenPipeError:
            raise
        except Exception as error:
            if isinstance(error, CatmorphError):
                message = str(error)
            elif isinstance(error, MemoryError):
                message = "out of memory; set `max_memory` to what is free, or lower `jobs`"
            else:
                message = f"unexpected {type(error).__name__}: {error}; `verbose` shows where"
            seconds, usage = time.perf_counter() - start, isinstance(error, OptionError)
            trace = traceback.format_exc()
            return Outcome(job, "failed", Result(), seconds, tuple(notices), message, trace, usage)
