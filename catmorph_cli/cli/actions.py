"""What commands do: turn their settings into a task and jobs, and hand those to the session."""

import json
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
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
from ..core.errors import ImageError, OptionError, listing, note
from ..formats.common import Target
from ..formats.names import STREAM, format_by_name
from ..formats.registry import CHOICES
from ..formats.tables import safe_name, write_table
from ..ops.traits import WITHIN, Survey, traits_of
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
    files: Sequence[str] = (),
) -> None:
    settings = session.settings
    keeps_tables = "table" in settings.destination.extras
    step = Step(operator, keywords, settings.neighbourhood, keeps_tables, files)
    task = Transform(
        [step], settings.hints, settings.form, settings.target, settings.preview_slice, join
    )
    session.execute(task, _image_jobs(session, found, settings.target))


def _report_pass(number: int, changed: int) -> None:
    note(f"pass {number} changed {changed:,} pixels")


def _find_inputs(session: Session, paired: bool, options: Sequence[str]) -> list[Found]:
    """Return each job's inputs: one or a pair, and then the file that each of `options` names."""
    batch = session.settings.batch
    found = (pair if paired else expand)(batch.inputs, batch.from_list)
    for option in options:
        pattern = session.settings.own[option]
        first, *_ = expand([pattern])
        if not first.searched:  # one file serves all, and is no input where a search meets it
            own = os.path.abspath(pattern)
            others = [x for x in found if not x.searched or os.path.abspath(x.names[0]) != own]
            partners = {x.names[0]: pattern for x in others or found}
        elif batch.from_list or len(batch.inputs) != 1 + paired:
            raise OptionError(
                f"`{option}` names several files, which are paired with one folder or glob of "
                "inputs; quote that glob, so that the shell leaves it alone"
            )
        else:
            partners = {x.names[0]: x.names[1] for x in pair([batch.inputs[0], pattern])}
        found = [
            Found((*x.names, partners[x.names[0]]), x.searched)
            for x in found
            if x.names[0] in partners
        ]
    return found


def transform(
    session: Session,
    operator: str,
    paired: bool = False,
    report_passes: bool = False,
    more: Mapping[str, Any] | None = None,
) -> None:
    """Run an operator. Its second input is an option, or else an argument that is `paired`."""
    function, own = getattr(catmorph_cli, operator), session.settings.own
    files = [x.keyword for x in (traits_of(function).second, WITHIN) if x and x.keyword in own]
    keywords = {name: value for name, value in own.items() if name not in files} | dict(more or {})
    if report_passes:
        keywords["on_pass"] = _report_pass
    _run_step(session, _find_inputs(session, paired, files), function, keywords, files=files)


def relabel(session: Session) -> None:
    """New ids are made in the output's type, since they need not fit in the input's."""
    dtype = session.settings.form.dtype
    transform(session, "relabel", more={"dtype": dtype} if dtype else None)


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

    own = session.settings.own
    survey = RelationSurvey(
        own["calculus"],
        "unrelated" in own,
        [own.get("regions")] * 2,
        [own.get("x_class"), own.get("y_class")],
        "parents" in own,
        "contact" in own,
    )
    if format_by_name(session.settings.destination.output or ""):
        raise OptionError("`output` is a table, so end it in .csv or .json; `matrix` is the image")
    _tabulate(session, survey, ["x_file", "y_file"], "no pair could be related")


def measure(session: Session) -> None:
    from ..ops.region_survey import RegionSurvey

    keywords = {name: x for name, x in session.settings.own.items() if name != WITHIN.keyword}
    if format_by_name(session.settings.destination.output or ""):
        raise OptionError("`output` is a table, so end it in .csv or .json; label writes the image")
    _tabulate(session, RegionSurvey(keywords), ["file"], "no input could be measured")


def _tabulate(
    session: Session, survey: Survey[Any], file_columns: Sequence[str], if_all_fail: str
) -> None:
    """Write a table for each job, or one for all, with a column for each of a job's inputs."""
    from ..pipeline.tabulate import Tabulate

    settings, form = session.settings, session.settings.target.choice
    masks = [WITHIN.keyword] if WITHIN.keyword in settings.own else []
    found = _find_inputs(session, len(file_columns) == 2, masks)
    task = Tabulate(survey, settings.hints, settings.neighbourhood, form, bool(masks))
    to, gathered = replace(settings.destination, extension=f".{form or 'csv'}"), None
    if not to.one_each:
        to = replace(to, output=to.output or STREAM)
        if len(found) > 1 or found[0].searched or settings.batch.from_list:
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
            if not writer:
                return
            names = zip(file_columns, outcome.job.inputs, strict=False)
            rows = len(next(iter(table.values())))
            table = {key: np.full(rows, safe_name(x), object) for key, x in names} | table
            if odd := sorted(table.keys() ^ (writer.header or table.keys())):
                raise ImageError(
                    f"{outcome.job.inputs[0]} has other axes than the inputs before it, so the "
                    f"columns differ ({listing(odd)}); give `out_dir` for a table for each"
                )
            writer.add(table)

        session.execute(task, jobs, gather)
        if writer and writer.header is None and jobs:
            raise ImageError(f"{if_all_fail}, so {gathered} is not written")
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
