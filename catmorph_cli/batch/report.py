"""The report: a JSON line for each input."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from .. import __version__
from ..formats.atomic import is_stream, replacing
from ..formats.locks import locked
from .jobs import Outcome


def _lines_of_other_shards(path: str, own: Mapping[str, Any]) -> Iterator[str]:
    """Yield what other shards of the same command have written to a report that they share."""
    with suppress(OSError, ValueError, KeyError, TypeError), open(path, encoding="utf-8") as file:
        for line in file:
            other = json.loads(line)["parameters"]
            (index, count), same = other["shard"], other | {"shard": own["shard"]} == own
            if same and count == own["shard"][1] and index != own["shard"][0]:
                yield line


@contextmanager
def reporting(
    path: str | None, parameters: Mapping[str, Any]
) -> Iterator[Callable[[Outcome], None]]:
    """Yield a function that records an outcome. A run that is cut short keeps what it recorded."""
    if not path:
        yield lambda outcome: None
        return
    stopped = None
    with (
        ExitStack() as lock,
        replacing(path) as temporary,
        open(temporary, "w", encoding="utf-8") as file,
    ):

        def record(outcome: Outcome) -> None:
            line = {
                "input": outcome.job.inputs[0],
                "other_inputs": outcome.job.inputs[1:],
                "status": outcome.status,
                "output": outcome.job.output,
                "seconds": round(outcome.seconds, 4),
                "pixels_changed": outcome.result.changed,
                **dict.fromkeys(("moves", "classes_lost", "objects")),
                **outcome.result.fields,
                "memory": outcome.memory,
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
        if "shard" in parameters and not is_stream(path):
            lock.enter_context(locked(path, wait=True))
            file.writelines(_lines_of_other_shards(path, parameters))
    if stopped:
        raise stopped
