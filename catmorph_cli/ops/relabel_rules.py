"""What each class becomes under `relabel`, and what becomes of its name and colour."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..core.arrays import can_store
from ..core.errors import ImageError, hint
from ..core.rebalance.canvas import class_list, classes_and_unions
from ..core.rebalance.stack import check_channel
from ..core.rebalance.unions import members
from ..core.record import record
from ..model.image import Image
from ..model.legend import Band, Legend, bands_named
from .traits import Keywords, Meaning


@record
class Rules:
    """The options of `relabel` that need no pixels."""

    map: Mapping[int, int]
    keep: Sequence[int] | None
    renumber: bool
    background: int | None
    ignore: float | None

    @classmethod
    def of(cls, given: Keywords) -> "Rules":
        pairs = given.get("map") or {}
        old = class_list("map", list(pairs))
        new = class_list("map", list(pairs.values()))
        keep = given.get("keep")
        return cls(
            dict(zip(old, new, strict=True)),
            None if keep is None else members(*classes_and_unions("keep", keep)),
            given.get("renumber", False),
            given["background"],
            given.get("ignore"),
        )

    @property
    def named(self) -> list[int]:
        return [*self.map, *(self.keep or ())]

    def numbers_colours(self, legend: Legend) -> bool:
        """Say whether labels that are colours get plain numbers, which would all look black."""
        numbered = self.renumber or any(0 < new < 255 for new in self.map.values())
        return legend.labels_are_colours and numbered

    def result_type(self, own: np.dtype[Any], asked: DTypeLike | None) -> np.dtype[Any]:
        """Return the type that is asked for, or a wider one if the ignored value needs that."""
        dtype = np.dtype(asked or own)
        fits = self.ignore is None or can_store(dtype, self.ignore)
        return dtype if fits else np.promote_types(own, dtype)

    def new_ids(self, classes: Iterable[int]) -> dict[int, int]:
        """Return what each of these classes becomes."""
        new = {k: self.map.get(k, k) for k in classes}
        if self.keep is not None:
            if self.background is None:
                raise ImageError(
                    "there is no background for the rest to go to; name a `background`"
                )
            new |= dict.fromkeys(new.keys() - set(self.named) - {self.background}, self.background)
        if not self.renumber:
            return new
        reserved = {self.background, self.ignore}
        numbers = (n for n in count(1) if n not in reserved)
        closed = dict(zip(sorted(set(new.values()) - reserved), numbers, strict=False))
        return {k: closed.get(x, x) for k, x in new.items()}

    def new_channels(self, total: int) -> list[list[int]]:
        """Return the channels that are summed into each of the result's."""
        for channel in (*self.map, *self.map.values()):
            check_channel("map", channel, total)
        for channel in self.keep or ():
            check_channel("keep", channel, total)
        check_channel("background", self.background or 0, total)
        sources = _sources(replace(self, renumber=False).new_ids(range(total)))
        channels = [sources[k] for k in range(total) if sources[k] or not self.renumber]
        if len(channels) < 2:
            raise ImageError("only one channel would be left; leave out `renumber`")
        return channels


def _sources(new_ids: Mapping[int, int]) -> dict[int, list[int]]:
    """Return the classes that go into each new one."""
    sources = defaultdict[int, list[int]](list)
    for old, new in sorted(new_ids.items()):
        sources[new].append(old)
    return sources


def meaning(images: Sequence[Image], keywords: Keywords) -> Meaning:
    image, rules = images[0], Rules.of(keywords)
    dtype = rules.result_type(image.dtype, keywords.get("dtype"))
    if image.legend.kind == "probabilities":
        return _stack_meaning(image, rules)
    if len(images) > 1:
        parents = images[1].legend
        legend = Legend("labels", names=parents.names, colours=parents.colours)
        legend = replace(legend, background=image.legend.background, nodata=image.legend.nodata)
        return Meaning(image.grid, legend, dtype)
    present = rules.new_ids(keywords["classes"])
    legend = _relabelled_legend(image.legend, rules, present)
    if rules.numbers_colours(image.legend):
        if any(old == new != 0 for old, new in present.items() if old not in rules.map):
            hint("each colour that `map` leaves out becomes a number, 0xRRGGBB; map the others too")
        return Meaning(image.grid, replace(legend, bands=(Band(),)), dtype)
    return Meaning(image.grid, legend, dtype, same_classes=True, comparable=True, heirs=present)


def _relabelled_legend(old: Legend, rules: Rules, present: Mapping[int, int]) -> Legend:
    """Names and colours follow their classes. A merger keeps only the name that it merges into."""
    named = present if rules.renumber else rules.new_ids({*present, *old.names})
    names = {}
    for new, sources in _sources(named).items():
        if new == rules.background and new in sources:
            sources = [new]
        elif len(sources) > 1:
            sources = [k for k in sources if k == rules.map.get(k, k)]
        if len(sources) == 1 and sources[0] in old.names:
            names[new] = old.names[sources[0]]
    colours = {} if rules.renumber else dict(old.colours)
    for new, sources in _sources(present).items():
        heir = new if new in sources or new == rules.background else sources[0]
        if heir in old.colours:
            colours[new] = old.colours[heir]
    bands = tuple(replace(band, extras={}) for band in old.bands)
    return replace(old, bands=bands, names=names, colours=colours, extras={})


def _stack_meaning(image: Image, rules: Rules) -> Meaning:
    old, channels = image.legend, rules.new_channels(len(image.legend.bands))
    if ids := old.channel_ids:  # each channel goes on standing for its label
        new = replace(rules, renumber=False).new_ids(range(len(ids)))
        left = [ids[new[sources[0]]] for sources in channels] if rules.renumber else ids
        closed = Rules({}, None, rules.renumber, 0, None).new_ids(left)
        names = list(map(str, closed.values())) if rules.renumber else old.channel_names
    elif old.channel_names:
        names = [
            "+".join(old.channel_names[k] for k in sources) or f"empty {at}"
            for at, sources in enumerate(channels)
        ]
    else:
        names = [""] * len(channels)
    legend = Legend("probabilities", bands_named(names, "class"), nodata=old.nodata)
    same = len(channels) == len(old.bands)
    return Meaning(image.grid.with_channels(len(channels)), legend, image.dtype, same, same)
