"""Timing, peak memory, and the rows that report them."""

import ctypes
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

CORES = 2
CATMORPH = str(Path(sys.executable).with_name("catmorph"))
RACE_HEADER = ("Workload", "catmorph", "Baseline", "Ratio", "Goal", "Peak memory", "Baseline's")

Row = Sequence[str]
Call = Callable[[], Any]


class Table(NamedTuple):
    header: Row
    rows: Callable[[], Iterable[Row]]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def verdict(goal: str, met: bool) -> str:
    return goal if met else f"{goal}, **missed**"


def _status(field: str) -> int:
    match = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    assert match
    return 1024 * int(match[1])


def first_run(call: Call) -> tuple[Any, float, int]:
    """Return a call's result, its time, and how far it raised this process's memory."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _status("VmRSS"), time.perf_counter()
    result = call()
    return result, time.perf_counter() - start, _status("VmHWM") - before


def median_times(*calls: Call, budget: float = 6, reset: Call = lambda: None) -> list[float]:
    """Time the calls in turn, 3 to 21 times each, so that all meet the same machine."""
    times: list[list[float]] = [[] for _ in calls]
    while len(times[0]) < 3 or (len(times[0]) < 21 and sum(map(sum, times)) < budget):
        for call, own in zip(calls, times, strict=True):
            reset()
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def race(
    name: str,
    ours: Call,
    theirs: Call,
    goal: float,
    agree: Callable[[Any, Any], Any] | None,
    reset: Call = lambda: None,
) -> Row:
    """Compare with a baseline. One that takes over 30 s is timed once. `reset` is not timed."""
    (result, _, memory), (expected, slow, their_memory) = first_run(ours), first_run(theirs)
    if agree and not agree(result, expected):
        raise AssertionError(f"{name}: the results differ")
    del result, expected
    own, other = (
        (*median_times(ours), slow) if slow > 30 else median_times(ours, theirs, reset=reset)
    )
    sizes = (megabytes(size) if size > 2e6 else "–" for size in (memory, their_memory))
    ratio = other / own
    return (
        name,
        duration(own),
        duration(other),
        f"{ratio:.3g}×" if ratio < 1000 else f"{ratio:,.0f}×",
        verdict(f"{goal:.2g}×", ratio >= goal),
        *sizes,
    )


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)


def run_measured(*command: object) -> tuple[float, int]:
    """Return a command's time and the peak memory of its largest process."""
    # Through a small parent, since a child's peak starts from that of the process that forked it.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    seconds, peak = subprocess.check_output(
        [sys.executable, "-c", probe, *map(str, command)]
    ).split()
    return float(seconds), 1024 * int(peak)
