"""Declaring a command. The work, and NumPy with it, is imported only when the command runs."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from . import job_options, options
from .help import Command

TABLE_OPTIONS = [
    *job_options.READING,
    *job_options.DESTINATION,
    job_options.output_format("csv", "json"),
    *job_options.BATCH,
    *job_options.RESOURCES,
    *job_options.MESSAGES,
]


def command(
    name: str,
    action: str,
    help: str,
    examples: Sequence[str],
    params: Sequence[click.Parameter],
    **fixed: Any,
) -> Command:
    """Declare a command that calls the function `action` in `actions.py` with its options."""

    def callback(**given: Any) -> None:
        actions = import_module(".actions", __package__)
        import_module(".session", __package__).run(getattr(actions, action), given, fixed)

    return Command(name, help, [f"catmorph {example}" for example in examples], params, callback)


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
