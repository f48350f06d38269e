"""Declaring a command. The work, and NumPy with it, is imported only when the command runs."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from . import job_options, options
from .help import Command


def command(
    name: str,
    action: str,
    help: str,
    examples: Sequence[str],
    params: Sequence[click.Parameter],
    is_step: bool = True,
    **fixed: Any,
) -> Command:
    """Declare a command that calls the function `action` in `actions.py` with its options.

    If it `is_step`, the function of that name in `tasks.py` makes it one.
    """

    def callback(**given: Any) -> None:
        actions = import_module(".actions", __package__)
        import_module(".invocation", __package__).run(getattr(actions, action), given, fixed)

    examples = [f"catmorph {example}" for example in examples]
    return Command(name, help, examples, params, callback, (action, fixed) if is_step else None)


def operator_command(
    name: str,
    operator: str,
    help: str,
    examples: Sequence[str],
    own: Sequence[click.Parameter],
    inputs: str = "INPUT...",
    **fixed: Any,
) -> Command:
    """Declare a command for a function of `ops`, with every format, batches, blocks and previews.

    Each option in `own` that is given reaches the function as the keyword of the same name.
    """
    params = [options.inputs(inputs), *own, options.WITHIN, *job_options.EVERY_IMAGE_COMMAND]
    return command(name, "transform", help, examples, params, operator=operator, **fixed)


def table_command(
    name: str,
    help: str,
    examples: Sequence[str],
    own: Sequence[click.Parameter],
    inputs: str = "INPUT...",
    file_columns: Sequence[str] = ("file",),
) -> Command:
    """Declare a command for the survey of its name in `tasks.py`, with a column for each input."""
    params = [options.inputs(inputs), *own, options.WITHIN, options.SPACING, options.PER_SLICE]
    params += job_options.EVERY_TABLE_COMMAND
    return command(name, "tabulate", help, examples, params, survey=name, file_columns=file_columns)
