"""How time and memory grow with ten times the pixels, or ten times the labels."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import catmorph_cli as cm
from catmorph_cli.core.arrays import Array

from . import inputs
from .measure import Row, Table, duration, first_run, median_times, verdict

Operator = Callable[[Array], Any]


def _compare(name: str, operator: Operator, small: Array, large: Array, limit: int) -> Row:
    calls = [partial(operator, image) for image in (small, large)]
    memory = [first_run(call)[2] for call in calls]
    times = median_times(*calls)
    slower, larger = times[1] / times[0], memory[1] / max(memory[0], 1)
    met = slower <= limit and (limit == 2 or larger <= limit)
    ratios = f"{slower:.2f}×", "–" if limit == 2 else f"{larger:.1f}×"
    return name, *map(duration, times), *ratios, verdict(f"{limit}×", met)


def _against_itself(labels: Array) -> Any:
    return cm.rcc(labels[:-3, :-3], labels[3:, 3:])


def rows() -> Iterator[Row]:
    stack = inputs.stack(3, (2048, 2048))
    labels = stack.argmax(axis=0).astype(np.uint8)
    by_pixels: list[tuple[str, Operator, Array]] = [
        ("`open`, stack", lambda a: cm.opening(a, 0, radius=5, class_axis=0), stack),
        ("`erode`, labels", lambda a: cm.erode(a, 0, radius=5), labels),
        (
            "`protect dilate`",
            lambda a: cm.protected_dilate(a, 0, protect=1, radius=5, class_axis=0),
            stack,
        ),
        ("`nary-filter`", partial(cm.nary_filter, radius=3), labels),
        ("`rcc`", _against_itself, labels == 0),
        ("`minimal-close`", lambda a: cm.minimal_closing(a, 0, radius=4), labels),
        ("`stat-close`", lambda a: cm.stat_closing(a, None, radius=5), stack[0]),
    ]
    for name, operator, image in by_pixels:
        yield _compare(
            f"{name}, 4 to 42 million pixels", operator, image, np.tile(image, (5, 2)), 12
        )

    few, many = (inputs.objects(count, (2048, 2048)) for count in (1000, 10000))
    by_labels: dict[str, Operator] = {
        "`nary-filter`": partial(cm.nary_filter, radius=3),
        "`dilate --class all`": lambda a: cm.dilate(a, "all", radius=3),
        "`erode --class all`": lambda a: cm.erode(a, "all", radius=3),
        "`open --class all`": lambda a: cm.opening(a, "all", radius=3),
        "`close --class all`": lambda a: cm.closing(a, "all", radius=3),
        "`reconstruct`": lambda a: cm.reconstruct(a[:-3, :-3], a[3:, 3:]),
        "`rcc`": _against_itself,
    }
    for name, operator in by_labels.items():
        yield _compare(f"{name}, 1,000 to 10,000 objects", operator, few, many, 2)


TABLE = Table(("Growth", "Small", "Large", "Time", "Memory", "Limit"), rows)
