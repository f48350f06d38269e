"""Turning a command's settings into a step or a survey."""

from collections.abc import Mapping
from typing import Any

import catmorph_cli

from ..core.errors import note
from ..ops.traits import WITHIN, Survey, traits_of
from ..pipeline.step import Step
from .settings import Settings


def _report_pass(number: int, changed: int) -> None:
    note(f"pass {number} changed {changed:,} pixels")


def transform(
    settings: Settings,
    operator: str,
    report_passes: bool = False,
    more: Mapping[str, Any] | None = None,
) -> Step:
    """Each option that only this command has is a keyword, or else names a second input."""
    function, own = getattr(catmorph_cli, operator), settings.own
    files = [x.keyword for x in (traits_of(function).second, WITHIN) if x and x.keyword in own]
    keywords = {name: value for name, value in own.items() if name not in files} | dict(more or {})
    if report_passes:
        keywords["on_pass"] = _report_pass
    keeps_tables = "table" in settings.destination.extras
    return Step(function, keywords, settings.neighbourhood, keeps_tables, files)


def relabel(settings: Settings) -> Step:
    """New ids are made in the output's type, since they need not fit in the input's."""
    dtype = settings.form.dtype
    return transform(settings, "relabel", more={"dtype": dtype} if dtype else None)


def convert(settings: Settings) -> Step:
    from ..ops.convert import checked, one_hot, unchanged

    operator: Any = checked if settings.form.argmax or settings.form.dtype else unchanged
    return Step(one_hot if "one_hot" in settings.own else operator, {}, settings.neighbourhood)


def merge(settings: Settings) -> Step:
    from ..ops.convert import unchanged
    from ..ops.merge import average

    return Step(unchanged) if "stack" in settings.own else Step(average)


def _keywords(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.own.items() if name != WITHIN.keyword}


def rcc(settings: Settings) -> Survey[Any]:
    from ..ops.relation_survey import RelationSurvey

    own = settings.own
    return RelationSurvey(
        own["calculus"],
        "unrelated" in own,
        [own.get("regions")] * 2,
        [own.get("x_class"), own.get("y_class")],
        "parents" in own,
        "contact" in own,
    )


def measure(settings: Settings) -> Survey[Any]:
    from ..ops.region_survey import RegionSurvey

    return RegionSurvey(_keywords(settings))


def compare(settings: Settings) -> Survey[Any]:
    from ..ops.comparison_survey import ComparisonSurvey

    return ComparisonSurvey(_keywords(settings))
