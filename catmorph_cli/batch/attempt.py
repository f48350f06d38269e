"""Doing one job, wherever it runs."""

import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from ..core.errors import CatmorphError, Notice, OptionError, collect_notices
from ..core.progress import Progress, watching
from ..core.system.threads import limit_threads
from . import records
from .jobs import PROCESS_BYTES, Job, Outcome, Resources, Task

News: TypeAlias = Notice | Progress
Listener: TypeAlias = Callable[[Job, News], None]


def attempt(
    task: Task, job: Job, resources: Resources, listener: Listener | None = None
) -> Outcome:
    """Do a job. Whatever goes wrong with it becomes its outcome, and fails no other.

    A `listener` hears its notices and its progress as they arise.
    """
    start, reserved = time.perf_counter(), [0]
    tell = partial(listener, job) if listener else None

    def reserve(size: int) -> None:
        if size > reserved[-1]:
            reserved.append(size)
            resources.reserve(size)

    with (
        collect_notices(resources.strict, tell) as notices,
        watching(tell),
        limit_threads(resources.threads),
    ):
        try:
            # Taken first, so that an input that changes meanwhile makes the outputs stale.
            made_from = records.provenance(job) if job.outputs else None
            with records.recording(job.outputs, made_from):
                result = task(
                    replace(job, made_from=made_from), replace(resources, reserve=reserve)
                )
            outcome = Outcome(job, "done", result, memory=PROCESS_BYTES + reserved[-1])
        except BrokenPipeError:
            raise
        except Exception as error:
            usage, trace = isinstance(error, OptionError), traceback.format_exc()
            outcome = Outcome(job, "failed", error=_explain(error), trace=trace, wrong_usage=usage)
    seconds = time.perf_counter() - start
    return replace(outcome, seconds=seconds, notices=tuple(notices), told=bool(listener))


def _explain(error: Exception) -> str:
    if isinstance(error, CatmorphError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; set `max_memory` to what is free, or lower `jobs`"
    return f"unexpected {type(error).__name__}: {error}; `verbose` shows where"
