"""One run of a command: its options, its jobs, and its exit status."""

import gc
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields
from typing import Any, NoReturn, TypeVar

import click

from ..batch import runner
from ..batch.inputs import Found
from ..batch.jobs import Job, Outcome, Resources, Task
from ..batch.plan import Destination, is_up_to_date, plan
from ..batch.report import reporting
from ..batch.signals import Interrupted, raise_on_signals
from ..core.errors import CatmorphError, OptionError
from ..core.system.machine import available_cores
from ..io.atomic import sweep
from .console import Console, label, with_flags

Settings = TypeVar("Settings")

FAILED, CLOSED_PIPE = 1, 141
SIDE_OUTPUTS = ("preview", "table", "matrix")


class Session:
    """Holds the options that were given. Each is taken once, by whatever it concerns."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.options = {k: v for k, v in given.items() if v is not None and v is not False}
        command = click.get_current_context().command_path.partition(" ")[2]
        self.parameters = {"command": command} | {
            "class" if key == "target" else key: str(value)
            if value != value or value == float("inf")
            else value
            for key, value in self.options.items()
            if key != "inputs"
        }
        self.console = Console(self.take("quiet", False), self.take("verbose", False))
        self.inputs, self.from_list = self.take("inputs", ()), self.take("from_list")
        self.batch = {
            k: self.take(k) for k in ("shard", "skip_existing", "dry_run", "fail_fast", "report")
        }
        self.resources = self.take_all(Resources, threads=self.take("jobs") or available_cores())
        self.also_read: list[str] = []

    def take(self, name: str, default: Any = None) -> Any:
        return self.options.pop(name, default)

    def take_all(self, kind: type[Settings], **others: Any) -> Settings:
        """Build a dataclass from the options that are named as its fields."""
        names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        return kind(**{name: self.take(name) for name in names if name in self.options}, **others)

    def destination(self, extension: str | None) -> Destination:
        extras = {name: self.take(name) for name in SIDE_OUTPUTS if name in self.options}
        return self.take_all(Destination, extension=extension, extras=extras)

    def plan(
        self, found: Sequence[Found], to: Destination, gathered: str | None = None
    ) -> list[Job]:
        """Return this shard's jobs. `gathered` is an output that all of them go into."""
        read = [*self.also_read, *filter(None, [self.from_list])]
        jobs = plan(found, to, read, list(filter(None, [self.batch["report"], gathered])))
        first, step = self.batch["shard"] or (0, 1)
        return jobs[first::step]

    @property
    def dry_run(self) -> bool:
        return bool(self.batch["dry_run"])

    def execute(
        self, task: Task, jobs: Sequence[Job], gather: Callable[[Outcome], None] | None = None
    ) -> None:
        """Run the jobs that are due. `gather` gets their outcomes in the jobs' order."""
        skip = [
            bool(self.batch["skip_existing"]) and is_up_to_date(job, self.also_read) for job in jobs
        ]
        due = [job for job, skipped in zip(jobs, skip, strict=True) if not skipped]
        if self.dry_run:
            for job in due:
                click.echo(os.fsencode(f"{label(job)} -> {', '.join(job.outputs) or 'the table'}"))
            return
        sweep(filter(None, [self.batch["report"]]))
        early: dict[tuple[str, ...], Outcome] = {}
        turn = 0
        self.console.start(len(jobs))
        with (
            reporting(self.batch["report"], self.parameters) as record,
            closing(runner.run(task, due, self.resources)) as outcomes,
        ):
            for job in (job for job, skipped in zip(jobs, skip, strict=True) if skipped):
                record(Outcome(job, "skipped"))
                self.console.show(Outcome(job, "skipped"))
            for outcome in outcomes:
                record(outcome)
                if outcome.wrong_usage:
                    raise OptionError(outcome.error)
                self.console.show(outcome)
                if gather:
                    early[outcome.job.inputs] = outcome
                    while turn < len(due) and due[turn].inputs in early:
                        gather(early.pop(due[turn].inputs))
                        turn += 1
                if outcome.error and self.batch["fail_fast"]:
                    break


def run(
    action: Callable[..., None], given: Mapping[str, Any], fixed: Mapping[str, Any]
) -> NoReturn:
    """Carry out an action, and exit with the status that says how it went."""
    session = Session(given)
    console = session.console
    raise_on_signals()
    gc.freeze()
    gc.enable()
    try:
        action(session, **fixed)
        status = FAILED if console.counts["failed"] else 0
    except OptionError as error:
        console.total = 0
        raise click.UsageError(with_flags(str(error))) from None
    except CatmorphError as error:
        console.say(f"{traceback.format_exc() * console.verbose}error: {with_flags(str(error))}")
        status = FAILED
    except BrokenPipeError:
        status = CLOSED_PIPE
    except Interrupted as signal:
        console.finish()
        console.say("interrupted; the outputs that exist are whole, and --skip-existing resumes")
        status = signal.status
    finally:
        console.finish()
    sys.exit(status)
