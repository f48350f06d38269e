"""One run of a command: its options, its jobs, and its exit status."""

import gc
import math
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, NoReturn

import click

from ..batch import runner
from ..batch.inputs import Found
from ..batch.jobs import Job, Outcome, Task
from ..batch.plan import Destination, is_up_to_date, plan
from ..batch.report import reporting
from ..batch.signals import Interrupted, raise_on_signals
from ..core.errors import CatmorphError, OptionError
from ..formats.atomic import sweep
from .console import Console, label, with_flags
from .settings import Settings

FAILED, CLOSED_PIPE = 1, 141


class Session:
    def __init__(self, given: Mapping[str, Any], console: Console) -> None:
        self.settings, self.console = Settings.of(given), console
        command = click.get_current_context().command_path.partition(" ")[2]
        self.parameters = {"command": command} | {
            "class" if key == "target" else key: _as_json(value)
            for key, value in given.items()
            if key != "inputs"
        }

    def plan(
        self, found: Sequence[Found], to: Destination, gathered: str | None = None
    ) -> list[Job]:
        """Return this shard's jobs. `gathered` is an output that all of them go into."""
        batch = self.settings.batch
        read = [*self.settings.also_read, *filter(None, [batch.from_list])]
        first, step = batch.shard
        return plan(found, to, read, list(filter(None, [batch.report, gathered])))[first::step]

    def execute(
        self, task: Task, jobs: Sequence[Job], gather: Callable[[Outcome], None] | None = None
    ) -> None:
        """Run the jobs that are due. `gather` gets their outcomes in the jobs' order."""
        batch = self.settings.batch
        skip = [batch.skip_existing and is_up_to_date(job, self.settings.also_read) for job in jobs]
        due = [job for job, skipped in zip(jobs, skip, strict=True) if not skipped]
        if batch.dry_run:
            for job in due:
                click.echo(os.fsencode(f"{label(job)} -> {', '.join(job.outputs) or 'the table'}"))
            return
        sweep(filter(None, [batch.report]))
        early: dict[tuple[str, ...], Outcome] = {}
        turn = 0
        self.console.start(len(jobs))
        with (
            reporting(batch.report, self.parameters) as record,
            closing(runner.run(task, due, self.settings.resources)) as outcomes,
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
                if outcome.error and batch.fail_fast:
                    break


def _as_json(value: Any) -> Any:
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def run(
    action: Callable[..., None], given: Mapping[str, Any], fixed: Mapping[str, Any]
) -> NoReturn:
    """Carry out an action, and exit with the status that says how it went."""
    given = {key: value for key, value in given.items() if value is not None and value is not False}
    console = Console("quiet" in given, "verbose" in given)
    raise_on_signals()
    gc.freeze()
    gc.enable()
    try:
        action(Session(given, console), **fixed)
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
