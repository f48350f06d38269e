"""The steps of `run`, checked and ready, with the files that they read and write."""

import shlex
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.errors import OptionError, listing
from ..formats.registry import CHOICES
from ..ops.traits import WITHIN, Survey
from ..pipeline.step import Step
from ..pipeline.tabulate import Tabulate
from ..pipeline.trial import try_out
from . import tasks
from .settings import Settings
from .step_lines import Line, about, read_lines

FOR_EVERY_STEP = ("spacing", "per_slice")  # that takes them


@dataclass(eq=False, repr=False)
class Recipe:
    lines: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    table: Tabulate | None = None  # that the steps end in
    file_columns: dict[int, str] = field(default_factory=dict)  # by their place in a job's inputs
    files: list[tuple[str, str]] = field(default_factory=list)  # second inputs, with their source
    also_read: list[str] = field(default_factory=list)
    extras: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, run: Settings) -> "Recipe":
        lines, recipe = read_lines(run.own), cls()
        for line in lines:
            with about(line.title + line.where):
                recipe._add(line, run, is_last=line is lines[-1])
        recipe.also_read += filter(None, [run.own.get("steps")])
        recipe._check_output(run)
        return recipe

    def _add(self, line: Line, run: Settings, is_last: bool) -> None:
        taken = {option.name for option in line.command.params}
        shared = {key: x for key, x in run.given.items() if key in FOR_EVERY_STEP and key in taken}
        if is_last and "dtype" in run.given:
            shared["dtype"] = run.given["dtype"]
        settings = Settings.of(shared | line.given)
        settings.hints.check()
        if "stack" in settings.own:
            raise OptionError("`stack` joins files; run it by itself")
        if twice := self.extras.keys() & settings.destination.extras.keys():
            raise OptionError(f"only one step can write a `{twice.pop()}`; leave out the others")
        self.lines.append(shlex.join(line.words))
        self.also_read += settings.also_read
        self.extras |= settings.destination.extras
        assert line.command.step
        maker, fixed = line.command.step
        if maker != "tabulate":
            self._add_step(line.title, settings, getattr(tasks, maker)(settings, **fixed))
        elif is_last:
            survey = getattr(tasks, fixed["survey"])(settings)
            self._add_table(line.title, settings, survey, fixed["file_columns"], run)
        else:
            raise OptionError("the result is a table, so this must be the last step")

    def _add_files(self, title: str, settings: Settings, count: int, options: list[str]) -> None:
        """Take a step's second inputs: `count` arguments, and then those that `options` name."""
        names = settings.batch.inputs
        if len(names) > count:
            raise OptionError(
                f"there is no place for {listing(names[: len(names) - count])}; a step is a "
                "command line without its input and output"
            )
        if len(names) < count:
            raise OptionError("the second input is missing; name it in the step")
        self.files += [(title, name) for name in names] + settings.files(options)

    def _add_step(self, title: str, settings: Settings, step: Step) -> None:
        count = len(step.second_inputs) - len(step.files)
        if any(second.many for second in step.second_inputs):
            count = max(1, len(settings.batch.inputs))
        self._add_files(title, settings, count, list(step.files))
        try_out(step)
        step = replace(step, hints=settings.hints, form=settings.form, title=title)
        self.steps.append(replace(step, inputs=count + len(step.files)))

    def _add_table(
        self, title: str, settings: Settings, survey: Survey[Any], columns: list[str], run: Settings
    ) -> None:
        self.file_columns = dict(zip((0, 1 + len(self.files)), columns, strict=False))
        self._add_files(title, settings, len(columns) - 1, [WITHIN.keyword])
        within = WITHIN.keyword in settings.own
        self.table = Tabulate(
            survey,
            run.hints,
            settings.neighbourhood,
            None,
            within,
            self.steps,
            settings.hints,
            title,
        )

    def _check_output(self, run: Settings) -> None:
        """The options of `run` must suit what its last step makes."""
        choice = run.target.choice
        if choice and (choice in CHOICES) == bool(self.table):
            made = "a table" if self.table else "an image"
            raise OptionError(f"the last step makes {made}, which `format` {choice} cannot hold")
        for_images = {
            "argmax",
            "dtype",
            "compression",
            "like",
            "preview",
            "slice",
        } & run.given.keys()
        if self.table and (keywords := sorted(for_images | self.extras.keys() & {"table"})):
            raise OptionError(f"the last step makes a table, so leave out `{keywords[0]}`")
