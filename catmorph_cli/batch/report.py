"""The report: a JSON line for each input."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .. import __version__
from ..formats.atomic import replacing
from .jobs import Outcome


@contextmanager
def reporting(
    path: str | None, parameters: Mapping[str, Any]
) -> Iterator[Callable[[Outcome], None]]:
    """Yield a function that records an outcome. A run that is cut short keeps what it recorded."""
    if not path:
        yield lambda outcome: None
        return
    stopped = None
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as file:

        def record(outcome: Outcome) -> None:
            line = {
                "input": outcome.job.inputs[0],
                "other_inputs": outcome.job.inputs[1:],
                "status": outcome.status,
                "output": outcome.job.output,
                "seconds": round(outcome.seconds, 4),
                "pixels_changed": outcome.result.changed,
                "warnings": [n.text for n in outcome.notices if n.level == "warning"],
                "error": outcome.error,
                "parameters": parameters,
                "version": __version__,
            }
            file.write(json.dumps(line, default=str) + "\n")

        try:
            yield record
        except BaseException as error:
            stopped = error
    if stopped:
        raise stopped
