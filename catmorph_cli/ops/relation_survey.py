"""`rcc` as a survey of two files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Box, Table
from ..core.errors import ImageError, hint, listing, naming
from ..core.record import record
from ..core.system.threads import parallel_map
from ..model.classes import find_class, warn_of_absent
from ..model.image import Image
from ..model.legend import Purpose
from .relations import NAMES, REACH, Calculus, Layer, RegionRule, Relations, read_layer


@record
class RelationSurvey:
    calculus: Calculus = "rcc8"
    unrelated: bool = False
    rules: Sequence[RegionRule | None] = (None, None)  # for x and for y
    words: Sequence[str | None] = (None, None)  # that name the class to take
    classes: Sequence[int | None] = (None, None)  # what they name, once the images are known

    bytes_per_pixel = 8  # for a mask and its runs

    @property
    def purposes(self) -> list[Purpose | None]:
        return [
            ("colours" if word[0] == "#" else "classes") if word else None for word in self.words
        ]

    @property
    def halo(self) -> int:
        return REACH[self.calculus]

    @property
    def obstacle(self) -> str | None:
        return (
            "blocks cannot find components; label the regions"
            if "components" in self.rules
            else None
        )

    def for_images(self, images: Sequence[Image], in_parts: bool) -> "RelationSurvey":
        rules, classes = [], []
        for image, rule, word, keyword in zip(
            images, self.rules, self.words, ("x_class", "y_class"), strict=True
        ):
            legend = image.legend
            with naming(image.name):
                if legend.kind == "grey" or (legend.kind == "labels" and len(legend.bands) > 1):
                    raise ImageError(
                        "it holds neither one label image nor probabilities; threshold it first"
                    )
                chosen = None if word is None else find_class(image, keyword, word)
                if chosen is not None and legend.kind == "labels":
                    warn_of_absent(image, [chosen])
            if rule is None and in_parts:
                is_mask = chosen is not None or sum(map(bool, image.sizes)) == 1
                rule = "components" if is_mask else "labels"
            rules.append(rule)
            classes.append(chosen)
        x, y = images
        shared = x.sizes.keys() & y.sizes.keys() if x.legend.states_alike(y.legend) else set()
        if found := x.legend.differences(y.legend, shared):
            hint(f"the files differ in {listing(found)}, so a number may be two classes")
        return replace(self, rules=rules, classes=classes)

    def scan(self, images: Sequence[Image], frames: Sequence[Array], core: Box) -> Relations:
        def layer(side: int) -> Layer:
            legend, frame = images[side].legend, frames[side]
            values, axis = (frame, 0) if legend.kind == "probabilities" else (frame[0], None)
            with naming(images[side].name):
                return read_layer(values, self.rules[side], self.classes[side], axis, legend.nodata)

        x, y = parallel_map(layer, range(2))
        return Relations.scan(x, y, self.calculus, core)

    def join(self, parts: Sequence[Relations]) -> Relations:
        return parts[0] if len(parts) == 1 else Relations.join(parts)

    def report(self, found: Relations) -> tuple[Table, Mapping[str, int]]:
        """A region that is related to none has empty cells for the other side."""
        table = found.table(self.unrelated)
        for side in "xy" if self.unrelated else "":
            lacking = table[side] == 0
            for name in (side, f"{side}_size"):
                table[name] = table[name].astype(object)
                table[name][lacking] = None
        return table, dict(zip(NAMES.tolist(), np.bincount(found.codes()).tolist(), strict=False))

    def picture(self, found: Relations) -> Array:
        matrix = found.matrix()
        if not matrix.size:
            raise ImageError("an image has no region, so there is no `matrix`; leave that out")
        return matrix

    def tally(self, counts: Mapping[str, int]) -> str:
        return ", ".join(f"{name} {n:,}" for name, n in counts.items() if n) or "no related regions"
