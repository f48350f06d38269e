"""Dask: on this machine's threads, which opens no port, or on a running cluster."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from ..core.errors import CatmorphError, OptionError, hint
from ..core.system.threads import limit_threads
from ..formats.atomic import sweep
from ..formats.names import locate
from ..formats.registry import optional
from .jobs import Job, Outcome, Resources, Task, attempt

Item = TypeVar("Item")
Value = TypeVar("Value")

CONNECT_SECONDS = 4


@contextmanager
def _connect(scheduler: str) -> Iterator[Any]:
    distributed = optional("distributed")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    is_file = os.path.isfile(scheduler)
    if not is_file and not re.search(r":\d+$", scheduler):
        raise OptionError(
            f"`scheduler` is {scheduler}; give HOST:PORT, or a scheduler file that exists"
        )
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise CatmorphError(
            f"no Dask scheduler answers at {scheduler}; check the address, or start one with "
            "'dask scheduler'"
        ) from error
    with client:
        yield client


def _completed(
    client: Any, function: Callable[[Item], Any], items: Sequence[Item]
) -> Iterator[tuple[int, Any]]:
    """Yield the number of each item, and its finished future."""
    futures = client.map(function, items, pure=False, key="catmorph")
    numbers = {future.key: number for number, future in enumerate(futures)}
    try:
        for future in optional("distributed").as_completed(futures, loop=client.loop):
            yield numbers[future.key], future
    finally:
        if client.status == "running":
            client.cancel(futures)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except CatmorphError:
        raise
    except BaseException as error:
        if isinstance(error, OSError) or future.status == "finished":
            raise
        raise CatmorphError(
            f"the cluster failed ({type(error).__name__}: {str(error)[:200]}); check that its "
            "workers have this catmorph, the same files and enough memory"
        ) from error


def _alone(function: Callable[[Item], Value], item: Item) -> Value:
    with limit_threads(1):  # Dask's threads are the parallelism
        return function(item)


def map_blocks(
    function: Callable[[Item], Value], items: Sequence[Item], resources: Resources
) -> list[Value]:
    """Call a function that can be pickled, and safely repeated, on every item."""
    if len(items) == 1 and not resources.scheduler:
        return [function(items[0])]
    single = partial(_alone, function)
    if resources.scheduler:
        with _connect(resources.scheduler) as client:
            if not client.nthreads():
                hint("the scheduler had no workers yet, so the blocks waited for them")
            results = {
                number: _result(future) for number, future in _completed(client, single, items)
            }
        return [results[number] for number in range(len(items))]
    pool = ThreadPoolExecutor(resources.threads)
    try:
        # Dask takes the keys from the highest down; this keeps it in step with the file.
        graph = {("block", -n): (partial(single, item),) for n, item in enumerate(items)}
        return list(optional("dask.threaded").get(graph, list(graph), pool=pool))
    finally:
        pool.shutdown(cancel_futures=True)  # nothing may still write when the output is removed


def run_jobs(task: Task, jobs: Sequence[Job], resources: Resources) -> Iterator[Outcome]:
    """Run each job on one thread of the cluster."""
    assert resources.scheduler
    work = partial(attempt, task, resources=replace(resources, threads=1, scheduler=None))
    with _connect(resources.scheduler) as client:
        for number, future in _completed(client, work, [job.absolute() for job in jobs]):
            try:
                yield replace(_result(future), job=jobs[number])
            except (CatmorphError, OSError) as error:
                yield Outcome(jobs[number], "failed", error=str(error))
    sweep(locate(name).path for job in jobs for name in job.outputs)
