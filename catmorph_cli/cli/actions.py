"""What commands do: turn their settings into a task and jobs, and hand those to the session."""

import json
import os
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click
import numpy as np

import catmorph_cli

from ..batch.inputs import Found, expand, in_natural_order, pair
from ..batch.jobs import Job, Outcome
from ..batch.plan import Destination, combine
from ..core.arrays import Array
from ..core.errors import ImageError, OptionError, note
from ..formats.common import Target
from ..formats.names import STREAM, format_by_name
from ..formats.registry import CHOICES
from ..formats.tables import safe_name, write_table
from ..ops.traits import traits_of
from ..pipeline.step import Step
from ..pipeline.transform import Join, Transform
from .facts import as_text
from .session import Session


def _image_jobs(session: Session, found: list[Found], target: Target) -> list[Job]:
    extension = target.choice and CHOICES[target.choice].choices[target.choice]
    to = replace(session.settings.destination, extension=extension)
    if not (to.output or to.one_each):
        raise OptionError("say where to write: `output` FILE, or `out_dir` DIR")
    if to.output:
        replace(target, name=to.output).format()
    return session.plan(found, to)


def _run_step(
    session: Session,
    found: list[Found],
    operator: Callable[..., Array],
    keywords: Mapping[str, Any],
    join: Join | None = None,
) -> None:
    settings = session.settings
    step = Step(operator, keywords, settings.neighbourhood, "table" in settings.destination.extras)
    task = Transform(
        [step], settings.hints, settings.form, settings.target, settings.preview_slice, join
    )
    session.execute(task, _image_jobs(session, found, settings.target))


def _report_pass(number: int, changed: int) -> None:
    note(f"pass {number} changed {changed:,} pixels")


def transform(
    session: Session, operator: str, paired: bool = False, report_passes: bool = False
) -> None:
    """Run an operator. Its second input is an option, or else an argument that is `paired`."""
    function, batch = getattr(catmorph_cli, operator), session.settings.batch
    keywords, patterns, second = (
        dict(session.settings.own),
        batch.inputs,
        traits_of(function).second,
    )
    if second and second.keyword in keywords:
        patterns, paired = (*patterns, keywords.pop(second.keyword)), True
    if report_passes:
        keywords["on_pass"] = _report_pass
    _run_step(session, (pair if paired else expand)(patterns, batch.from_list), function, keywords)


def convert(session: Session) -> None:
    from ..ops.convert import checked, one_hot, unchanged
    from ..pipeline.joining import join_slices

    settings = session.settings
    found, output = (
        expand(settings.batch.inputs, settings.batch.from_list),
        settings.destination.output,
    )
    if len(found) > 1 and output:
        names = combine(found, output)
        found = [Found(tuple(in_natural_order(names) if found[0].searched else names))]
    operator: Any = checked if settings.form.argmax or settings.form.dtype else unchanged
    _run_step(session, found, one_hot if "one_hot" in settings.own else operator, {}, join_slices)


def merge(session: Session) -> None:
    from ..ops.convert import unchanged
    from ..ops.merge import average
    from ..pipeline.joining import join_classes

    batch, output = session.settings.batch, session.settings.destination.output
    if not output:
        raise OptionError("say where to write: `output` FILE")
    found = [Found(tuple(combine(expand(batch.inputs, batch.from_list), output)))]
    if "stack" in session.settings.own:
        _run_step(session, found, unchanged, {}, join_classes)
    else:
        _run_step(session, found, average, {})


def rcc(session: Session) -> None:
    from ..ops.relation_survey import RelationSurvey
    from ..pipeline.tabulate import Tabulate

    settings, own = session.settings, session.settings.own
    found, form = pair(settings.batch.inputs, settings.batch.from_list), settings.target.choice
    words = own.get("x_class"), own.get("y_class")
    survey = RelationSurvey(own["calculus"], "unrelated" in own, [own.get("regions")] * 2, words)
    task = Tabulate(survey, settings.hints, settings.neighbourhood.per_slice, form)
    to, gathered = replace(settings.destination, extension=f".{form or 'csv'}"), None
    if format_by_name(to.output or ""):
        raise OptionError("`output` is a table, so end it in .csv or .json; `matrix` is the image")
    if not to.one_each:
        to = replace(to, output=to.output or STREAM)
        if found[0].searched or settings.batch.from_list:
            to, gathered = replace(to, output=None), to.output
    if "matrix" in to.extras:
        Target(to.extras["matrix"]).format()
    jobs, total, dry_run = session.plan(found, to, gathered), Counter[str](), settings.batch.dry_run
    with ExitStack() as files:
        writer = (
            files.enter_context(write_table(gathered, form)) if gathered and not dry_run else None
        )

        def gather(outcome: Outcome) -> None:
            if outcome.status != "done":
                return
            counts, table = outcome.result.payload
            total.update(counts)
            if writer:
                names = zip(("x_file", "y_file"), outcome.job.inputs, strict=True)
                rows = len(table["x"])
                writer.add({key: np.full(rows, safe_name(x), object) for key, x in names} | table)

        session.execute(task, jobs, gather)
        if writer and writer.header is None and jobs:
            raise ImageError(f"no pair could be related, so {gathered} is not written")
    if len(jobs) > 1 and not dry_run:
        session.console.inform(f"in all: {survey.tally(total)}")


def info(session: Session) -> None:
    from ..pipeline.describe import Describe

    settings = session.settings

    def show(outcome: Outcome) -> None:
        if facts := outcome.result.payload:
            click.echo(os.fsencode(json.dumps(facts) if "json" in settings.own else as_text(facts)))

    jobs = session.plan(expand(settings.batch.inputs, settings.batch.from_list), Destination())
    session.execute(Describe(settings.hints), jobs, show)


def preview(session: Session) -> None:
    from ..pipeline.preview import Preview

    settings = session.settings
    found = expand(settings.batch.inputs, settings.batch.from_list)
    jobs = _image_jobs(session, found, Target("", "png"))
    session.execute(Preview(settings.hints, settings.preview_slice), jobs)
