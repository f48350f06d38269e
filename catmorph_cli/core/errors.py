"""Errors, warnings and notes.

A message names an option as a keyword in backticks, such as `class_axis`. The command line
rewrites these as its flags, so that one message serves both kinds of user.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import islice
from typing import Literal, NamedTuple


class CatmorphError(Exception):
    """The base of every error that this package raises."""


class OptionError(CatmorphError, ValueError):
    """An option is wrong, whatever the image."""


class ImageError(CatmorphError, ValueError):
    """An image or file cannot be used as asked."""


class CatmorphWarning(UserWarning):
    """The result may not be what was meant."""


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which of a job's several inputs an error is about."""
    try:
        yield
    except OptionError:
        raise
    except CatmorphError as error:
        raise ImageError(f"in {name}, {error}") from error


class Notice(NamedTuple):
    """A message for the user.

    A `hint` is a note that need not be repeated for every file. `absent` is a warning that one
    array lacks a class, which says nothing yet about the file that it is part of.
    """

    level: Literal["note", "hint", "warning", "absent"]
    text: str
    label: int | None = None  # that is absent


class _Collector(NamedTuple):
    notices: list[Notice]
    strict: bool
    on_new: Callable[[Notice], None] | None


_collector: ContextVar[_Collector | None] = ContextVar("collector", default=None)


@contextmanager
def collect_notices(
    strict: bool = False, on_new: Callable[[Notice], None] | None = None
) -> Iterator[list[Notice]]:
    """Gather notices in a list, in place of Python's warnings. If `strict`, warnings are errors."""
    notices: list[Notice] = []
    token = _collector.set(_Collector(notices, strict, on_new))
    try:
        yield notices
    finally:
        _collector.reset(token)


def is_heard() -> bool:
    """Say whether notes reach anyone, for those that take work to find."""
    return _collector.get() is not None


def tell(notice: Notice) -> None:
    """Pass a notice to whoever collects them; otherwise a warning is raised and a note dropped."""
    collector = _collector.get()
    if collector is None:
        if notice.level in ("warning", "absent"):
            level, frame = 1, sys._getframe()
            while frame.f_back and frame.f_globals.get("__name__", "").startswith("catmorph_cli."):
                level, frame = level + 1, frame.f_back
            warnings.warn(notice.text, CatmorphWarning, stacklevel=level)
        return
    notices, strict, on_new = collector
    if strict and notice.level == "warning":
        raise ImageError(f"{notice.text} (an error under `strict`)")
    if notice not in notices:
        notices.append(notice)
        if on_new:
            on_new(notice)


@contextmanager
def within_part(title: str) -> Iterator[None]:
    """Say which part of a job its errors, warnings and notes are about, if it has a title."""
    if not title:
        yield
        return
    outside = copy_context()

    def pass_on(notice: Notice) -> None:
        text = notice.text if notice.level == "hint" else f"in {title}, {notice.text}"
        outside.run(tell, notice._replace(text=text))

    try:
        with collect_notices(on_new=pass_on):
            yield
    except (ImageError, OptionError) as error:
        if str(error).startswith(f"in {title}, "):  # a warning, under `strict`
            raise
        raise type(error)(f"in {title}, {error}") from error


def warn(text: str) -> None:
    tell(Notice("warning", text))


def note(text: str) -> None:
    tell(Notice("note", text))


def hint(text: str) -> None:
    tell(Notice("hint", text))


def listing(items: Iterable[object], most: int = 20) -> str:
    """Join items for a message, cutting a long list short."""
    rest = iter(items)
    shown = ", ".join(map(str, islice(rest, most)))
    more = sum(1 for _ in rest)
    return f"{shown} and {more} more" if more else shown or "none"


def check_choice(keyword: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if value not in choices:
        raise OptionError(f"`{keyword}` is {value!r}; choose from {listing(choices)}")
