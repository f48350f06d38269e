"""What an operator declares about itself, so that files, batches and blocks need not know it."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Literal, TypeAlias, cast, get_args

from ..core.record import record
from .layout import Function, in_best_layout

Kind: TypeAlias = Literal["labels", "probabilities", "grey"]
Keywords: TypeAlias = Mapping[str, Any]

KINDS: tuple[Kind, ...] = ("labels", "probabilities", "grey")


@record
class Traits:
    """Use an instance as the decorator of a public operator."""

    # How many footprints away a pixel can affect the result, for one class; None if unbounded.
    steps: int | Callable[[Keywords], int | None] | None = None
    kinds: tuple[Kind, ...] = KINDS
    # `same` keeps the input's kind and classes; otherwise the result is something new of that kind.
    writes: Literal["same"] | Kind = "same"
    # `each`: it works on `target`'s classes in turn. `all`: on all classes unless told otherwise.
    classes: Literal["each", "all"] = "each"
    class_list: str | None = None  # the keyword that defaults to every label in the image
    channels_together: bool = False  # it takes a channel axis that is no distribution
    grey_keyword: str | None = None  # the flag that marks a grey image, if `target` does not
    bytes_per_pixel: int = 10  # working memory, beside the input and its copy
    # How the order of the spatial axes shows in the result. If it hardly does, it is chosen freely.
    axis_order: Literal["unseen", "in rounding", "matters"] = "unseen"

    def __call__(self, function: Function) -> Function:
        function = _with_known_keywords(function)
        if self.axis_order != "matters":
            function = in_best_layout(function, by_shape=self.axis_order == "unseen")
        function.__dict__["traits"] = self
        return function

    def halo_steps(self, keywords: Keywords) -> int | None:
        """Return how many footprints of halo a block needs under these keywords."""
        steps = self.steps(keywords) if callable(self.steps) else self.steps
        target = keywords.get("target")
        in_turn = self.classes == "each" and isinstance(target, list)
        return steps and steps * (len(keywords["target"]) if in_turn else 1)


def _with_known_keywords(function: Function) -> Function:
    """Refuse keywords that `**options` does not declare, which inner functions might accept."""
    if "options" not in function.__annotations__:
        return function
    (options,) = get_args(function.__annotations__["options"])
    known = {*function.__annotations__, *options.__annotations__} - {"options", "return"}

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for keyword in keywords.keys() - known:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {keyword!r}")
        return function(*arguments, **keywords)

    return cast(Function, checked)


def traits_of(function: Callable[..., Any]) -> Traits:
    return function.__dict__["traits"]
