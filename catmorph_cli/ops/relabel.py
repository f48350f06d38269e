"""Giving classes other ids."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core.arrays import Array, as_image, can_store, check_same_shape, restrict, saturate
from ..core.distributions import ignored_pixels, label_type, sum_channels
from ..core.errors import ImageError, OptionError
from ..core.rebalance.canvas import Target, class_list
from ..core.rebalance.labels import Labels
from ..core.rebalance.stack import Stack
from ..core.regions.components import LabelCounts, is_among, labelled_regions
from ..core.regions.contacts import find_contacts
from ..model.classes import background_of, every_class
from ..model.image import Image
from .relabel_rules import Rules, meaning
from .traits import Keywords, SecondInput, Traits


def _parents(labels: Labels, parents: ArrayLike, background: int) -> dict[int, int]:
    """Return the parent that each label overlaps most, the lowest of equals."""
    own = Labels(as_image(parents), read_only=True)
    check_same_shape(labels.shape, own.shape)
    xs, x_ids = labelled_regions(labels.ids, background, labels.valid)
    ys, y_ids = labelled_regions(own.ids)
    pairs = find_contacts(xs, ys, (0, 0, 0))
    best = pairs.largest_overlaps()
    children = x_ids[pairs.x[best] - 1].tolist()
    chosen = y_ids[pairs.y[best] - 1].tolist()
    if labels.ignore in chosen:
        raise ImageError(
            f"a parent's id is {labels.ignore}, which marks no-data here; relabel the parents, or "
            "change `ignore`"
        )
    return dict.fromkeys(x_ids.tolist(), background) | dict(zip(children, chosen, strict=True))


def _with_ids(
    labels: Labels, counts: LabelCounts, new_ids: Mapping[int, int], dtype: np.dtype[Any]
) -> Array:
    """Return the labels under their new ids. Ignored pixels keep their values."""
    classes = labels.classes(counts)
    ids = [new_ids.get(k, k) for k in classes]
    needed = [*ids, *new_ids.values()]
    if labels.valid is not labels.known:  # outside the mask, any class may stay
        needed += classes
    if dtype.kind != "f" and needed:
        needed = [min(needed), max(needed)]
    if unfit := [k for k in needed if not can_store(dtype, k)]:
        raise ImageError(
            f"the id {unfit[0]} does not fit in {dtype}; choose other ids, or a wider `dtype`"
        )
    values = np.zeros(len(counts.ids), dtype)
    values[is_among(counts.ids, classes)] = np.array(ids, dtype)
    result = counts.look_up(values).reshape(labels.shape)
    if labels.valid is not None:
        np.copyto(result, labels.image, "unsafe", where=~labels.valid.reshape(labels.shape))
    return result


def _summed(
    stack: Array, channels: Sequence[Sequence[int]], ignore: float | None, within: ArrayLike | None
) -> Array:
    """Sum a stack's channels, which come first. Ignored pixels keep their values."""
    result = np.zeros((len(channels), *stack.shape[1:]), stack.dtype)
    for new, sources in zip(result, channels, strict=True):
        if len(sources) == 1:
            new[...] = stack[sources[0]]
        elif sources:
            new[...] = saturate(sum_channels(stack[sources], 0)[0], stack.dtype)
    if ignore is not None:
        np.copyto(result, ignore, "unsafe", where=ignored_pixels(stack, 0, ignore))
    if (inside := restrict(None, within, stack.shape[1:])) is not None:
        np.copyto(result, stack, where=~inside.reshape(stack.shape[1:]))
    return result


def _defaults(images: Sequence[Image], keywords: Keywords) -> dict[str, Any]:
    image = images[0]
    found: dict[str, Any] = {"background": background_of(image)}
    if image.legend.kind == "labels" and len(images) == 1:
        found["classes"] = every_class(image)
        rules = Rules.of(found | dict(keywords))
        if rules.numbers_colours(image.legend):
            found["dtype"] = label_type([0, *rules.new_ids(found["classes"]).values()])
    return found


def _more_bytes(image: Image, keywords: Keywords) -> float:
    """Matching labels to those of `ids_from` is dear if each pixel is a pair of its own."""
    return 200 if image.legend.kind == "labels" and "classes" not in keywords else 24


@Traits(
    lambda keywords: None if "ids_from" in keywords else 0,
    ("labels", "probabilities"),
    "all",
    meaning=meaning,
    defaults=_defaults,
    purpose=lambda keywords: "objects",
    second=SecondInput("ids_from", optional=True, same_grid=True),
    measures=False,
    bytes_per_pixel=8,
    more_bytes=_more_bytes,
)
def relabel(
    image: ArrayLike,
    map: Mapping[int, int] | None = None,
    *,
    keep: Target = None,
    renumber: bool = False,
    ids_from: ArrayLike | None = None,
    background: int | None = 0,
    classes: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    class_axis: int | None = None,
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> Array:
    """Give classes other ids. On a stack, the channels that get one id are summed.

    Args:
        map: The new id for each old one. All change at once, so swaps work.
        keep: The classes that stay, beside those in `map`. The rest become `background`.
        renumber: Afterwards, close the gaps between the ids. A stack loses its emptied channels.
        ids_from: In place of the above, labels on the same pixels. Each label takes the id of the
            one that it overlaps most, the lowest of equals, or else `background`.
        classes: The labels to `renumber`, so that several images get the same numbers. By default
            those present.
        dtype: The type of the resulting labels. By default the input's.

    The other arguments are as for `dilate`.

    >>> relabel([[1, 2, 3, 9]], {1: 2, 2: 1})
    array([[2, 1, 3, 9]])
    >>> relabel([[1, 2, 3, 9]], keep=[2, 9], renumber=True)
    array([[0, 1, 0, 2]])
    """
    given = {"map": map, "keep": keep, "renumber": renumber, "background": background}
    rules = Rules.of(given | {"ignore": ignore})
    array = as_image(image, class_axis)
    if (ids_from is None) == (map is None and keep is None and not renumber):
        raise OptionError("give any of `map`, `keep` and `renumber`, or else `ids_from`")
    if renumber and within is not None:
        raise OptionError("ids from `renumber` would clash with those outside `within`; drop one")
    if class_axis is not None:
        if ids_from is not None:
            raise ImageError("`ids_from` is for labels; number a stack's regions with label first")
        Stack(array, class_axis, ignore)  # refuses what is no distribution
        summed = _summed(array, rules.new_channels(len(array)), ignore, within)
        return np.moveaxis(summed, 0, class_axis)

    labels = Labels(array, ignore, within=within, read_only=True)
    counts = LabelCounts(labels.ids)
    if ids_from is None:
        known = {*labels.classes(counts), *class_list("classes", classes)}
        labels.expect(rules.named, known)
        new_ids = rules.new_ids(known)
    else:
        new_ids = _parents(labels, ids_from, background or 0)
    return _with_ids(labels, counts, new_ids, rules.result_type(array.dtype, dtype))
