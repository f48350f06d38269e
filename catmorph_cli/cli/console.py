"""Everything that goes to standard error: messages, progress and the closing count."""

import re
import sys
from collections import Counter
from contextlib import suppress
from typing import Any

from ..batch.jobs import Job, Outcome

FLAGS = {"target": "--class", "class_axis": "--axes", "marker": "a label of the marker"}


def with_flags(text: str) -> str:
    """Rewrite the keywords in a message as flags."""
    return re.sub(r"`(\w+)`", lambda m: FLAGS.get(m[1], "--" + m[1].replace("_", "-")), text)


def label(job: Job) -> str:
    names = ["standard input" if name == "-" else name for name in job.inputs]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1:,} more"


class Console:
    def __init__(self, quiet: bool, verbose: bool) -> None:
        self.quiet, self.verbose = quiet, verbose
        self.total = 0
        self.counts: Counter[str] = Counter()
        self.hints: set[str] = set()
        self.bar: Any = None

    def say(self, text: str) -> None:
        with suppress(OSError):  # nobody is listening, which is no reason to stop
            if self.bar:
                self.bar.write(text, sys.stderr)
            else:
                print(text, file=sys.stderr, flush=True)

    def inform(self, text: str) -> None:
        if not self.quiet:
            self.say(text)

    def start(self, total: int) -> None:
        self.total = total
        if total > 1 and sys.stderr.isatty() and not self.quiet:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # no thread, since workers are forked
            self.bar = tqdm(total=total, unit="file", leave=False)

    def show(self, outcome: Outcome) -> None:
        name = label(outcome.job)
        self.counts[outcome.status] += 1
        for level, text, _ in outcome.notices:
            if level == "warning":
                self.say(f"warning: {name}: {with_flags(text)}")
            elif level == "note" or (level == "hint" and text not in self.hints):
                self.inform(f"note: {name}: {with_flags(text)}")
                self.hints.update([text] * (level == "hint"))
        if outcome.error:
            self.say(f"{outcome.trace * self.verbose}error: {name}: {with_flags(outcome.error)}")
        elif (outcome.job.output or outcome.result.summary) and (self.verbose or not self.bar):
            place = f"[{self.counts.total()}/{self.total}] " if self.total > 1 else ""
            arrow = f" -> {outcome.job.output}" if outcome.job.output else ""
            done = f"{outcome.result.summary or 'done'} ({outcome.seconds:.2f} s)"
            self.inform(
                f"{place}{name}{arrow}: {done if outcome.status == 'done' else 'up to date'}"
            )
        if self.bar:
            self.bar.update()

    def finish(self) -> None:
        if self.bar:
            self.bar.close()
            self.bar = None
        if self.total > 1:
            counts = {**self.counts, "not run": self.total - self.counts.total()}
            self.inform(", ".join(f"{n:,} {status}" for status, n in counts.items() if n))
        self.total = 0
