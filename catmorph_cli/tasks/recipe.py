"""An operator with its options as the user gave them, before any file is known."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any

from ..core.arrays import Array
from ..core.errors import ImageError, OptionError
from ..core.rebalance.stack import check_channel
from ..core.record import record
from ..ops.traits import Kind, Traits, traits_of
from .geometry import Geometry
from .source import Source
from .step import Step

LISTS = ("target", "protect", "order", "priority")
RESERVED = {"fill": ("nearest", "majority")}


@record
class Recipe:
    operator: Callable[..., Array]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    class_words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by keyword
    geometry: Geometry = field(default_factory=Geometry)

    @property
    def traits(self) -> Traits:
        return traits_of(self.operator)

    @property
    def reads_raw_channels(self) -> bool:
        return self.traits.channels_together and "concentration" not in self.keywords

    @property
    def is_local(self) -> bool:
        return self.traits.halo_steps(self.keywords) is not None

    def resolve(self, source: Source) -> Step:
        """Turn names into numbers and lengths into pixels, and fill in what the file implies."""
        reading, traits = source.reading, self.traits
        if reading.kind not in traits.kinds:
            raise ImageError(
                f"it is read as {reading.kind}, but this takes {' or '.join(traits.kinds)}; check "
                "`axes` and `kind`, or make probabilities with `softmax` or `add_background`"
            )
        measures = "spacing" in self.operator.__annotations__
        keywords = {
            **self.keywords,
            **self.geometry.keywords(source, measures),
            **self._classes(source),
        }
        if reading.decoded_ignore is not None:
            keywords["ignore"] = reading.decoded_ignore
        stacked = reading.kind == "probabilities" or (
            self.reads_raw_channels and reading.channels > 1
        )
        channels = None
        if reading.kind == "grey" and not stacked and "target" in keywords:
            channels = self._grey_channels(source, keywords.pop("target"))
        if traits.classes == "each" and "target" not in keywords:
            keywords["target"] = [source.only_object_class()] if reading.kind == "labels" else None
        if traits.grey_keyword:
            keywords[traits.grey_keyword] = reading.kind == "grey"
        names = reading.channel_names
        if traits.class_list and traits.class_list not in keywords:
            every = (
                list(source.sizes) if reading.kind == "labels" else list(range(reading.channels))
            )
            keywords[traits.class_list] = every
            names = tuple(map(str, every)) if reading.kind == "labels" else names
        kind: Kind = reading.kind if traits.writes == "same" else traits.writes
        kind = "probabilities" if keywords.get("emit") == "probabilities" else kind
        axes = self.geometry.axes(reading)
        return Step(self.operator, keywords, reading, axes, stacked, channels, kind, names)

    def _classes(self, source: Source) -> dict[str, Any]:
        resolved: dict[str, Any] = {}
        for keyword, words in self.class_words.items():
            if keyword == "target" and words == ("all",) and "all" not in source.names.values():
                if self.traits.classes == "each":
                    resolved[keyword] = "all"
            elif words[0] in RESERVED.get(keyword, ()):
                resolved[keyword] = words[0]
            elif keyword in LISTS or len(words) == 1:
                numbers = [source.resolve(keyword, word) for word in words]
                resolved[keyword] = numbers if keyword in LISTS else numbers[0]
            else:
                raise OptionError(f"`{keyword}` takes one class, not {len(words)}")
        return resolved

    def _grey_channels(self, source: Source, target: list[int] | str) -> list[int] | None:
        if source.reading.channels < 2:
            raise ImageError(
                "it is read as a grey image, which has no classes; leave out `target`, or name the "
                "class axis in `axes`, with `softmax` for logits or `add_background` for one class"
            )
        if isinstance(target, str):
            return None
        if len(target) > 1 and self.traits.writes != "same":
            raise OptionError("the result is a single map, so `target` takes one class")
        return [check_channel("target", k, source.reading.channels) for k in target]
