"""Reconstruction from a marker (Chevallier et al., section 2.4)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, as_image, check_same_shape, saturate
from ..core.distances.donors import Search
from ..core.errors import ImageError, check_choice
from ..core.filters.footprint import make_footprint
from ..core.rebalance.canvas import Target, class_list, open_canvas
from ..core.rebalance.labels import Labels
from ..core.regions.components import ALL_JOINED, Connectivity, LabelCounts, components
from ..core.regions.connected import reconstruction
from ..core.regions.contacts import find_contacts
from .traits import SecondInput, Traits


def restore(
    reference: Array,
    marker: Array,
    classes: list[int] | None,
    connectivity: Connectivity,
    joined: Sequence[bool] = ALL_JOINED,
    valid: Array | None = None,
    known: Array | None = None,
) -> None:
    """Write into `marker` each component of `reference` that it agrees with somewhere.

    `valid` and `known` mark the pixels that exist in the reference and in the marker.
    """
    counts = LabelCounts(reference)
    chosen = [classes is None or label in classes for label in counts.ids.tolist()]
    parts = components(counts.number(np.array(chosen)), connectivity, joined, valid=valid)
    marked = np.zeros(parts.count + 1, bool)
    agreed = reference == marker if known is None else (reference == marker) & known
    marked[find_contacts(parts, components(agreed), (0, 0, 0)).x] = True
    np.copyto(marker, reference, where=parts.draw(marked))


@Traits(
    classes="all",
    defaults=lambda images, _: {"grey": images[0].legend.kind == "grey"},
    second=SecondInput("marker", alike=True),
    measures=False,
    bytes_per_pixel=64,
    more_bytes=lambda image, _: 0 if image.legend.kind == "labels" else 56,
    axis_order="matters",
)
def reconstruct(
    reference: ArrayLike,
    marker: ArrayLike,
    target: Target = None,
    *,
    class_axis: int | None = None,
    grey: bool | None = None,
    by: Literal["dilation", "erosion"] = "dilation",
    connectivity: Connectivity = "full",
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> Array:
    """Restore the parts of `reference` that `marker` points to.

    For labels, a connected component of class i is restored if the marker has i anywhere in it;
    every other pixel takes the marker's label. Of two masks, one may use 1 and one 255.

    Args:
        target: For probabilities, the channels to reconstruct. For labels, by default all.
        grey: Whether the images are grey. By default, floats are and integers are not.
        by: For grey images and probabilities, reconstruction by "dilation" or "erosion".
        connectivity: "full" or "face".

    >>> reconstruct([[1, 1, 0, 2, 2]], [[1, 0, 0, 0, 0]])
    array([[1, 1, 0, 0, 0]])
    """
    check_choice("by", by, ("dilation", "erosion"))
    check_choice("connectivity", connectivity, ("full", "face"))
    check_same_shape(np.shape(reference), np.shape(marker))
    if class_axis is not None:
        grey = target is None
    elif grey is None:
        grey = as_image(reference).dtype.kind == "f" and target is None
    canvas, seeds = (
        open_canvas(x, grey, class_axis, ignore, within=within) for x in (reference, marker)
    )
    targets = class_list("target", target)
    if isinstance(canvas, Labels) and isinstance(seeds, Labels):
        if by != "dilation":
            raise ImageError("labels have no order to reconstruct `by` erosion; use `kind` grey")
        restored = _as_labels_of(canvas, seeds)
        chosen = None if target is None else [found for found, _ in canvas.each(targets)]
        restore(canvas.ids, restored, chosen, connectivity, valid=canvas.valid, known=seeds.valid)
        canvas.ids = restored
        return canvas.result()

    anywhere = Search(make_footprint(canvas.shape), steps=np.inf)
    for found, channel in canvas.each(targets):
        start = seeds.channel(found)
        if seeds.valid is not None:
            start = np.where(seeds.valid, start, start.dtype.type(0))  # it may be NaN there
        start = saturate(start, channel.dtype)
        new = reconstruction(
            start, channel, by == "dilation", connectivity, canvas.valid, seeds.valid
        )
        canvas.assign(found, channel, new, anywhere)
    return canvas.result()


def _as_labels_of(reference: Labels, marker: Labels) -> Array:
    """Return the marker in the reference's type. Where either is ignored, the reference stays."""
    own, wanted = ([i for i in labels.classes() if i] for labels in (marker, reference))
    if len(own) == len(wanted) == 1 and {*own, *wanted} <= {1, 255, 65535}:  # two masks
        ids = (marker.ids != 0) * reference.ids.dtype.type(wanted[0])
    else:
        for label in own[:1] + own[-1:]:
            reference.writable("marker", label)
        ids = marker.ids.astype(reference.ids.dtype)
    for valid in (reference.valid, marker.valid):
        if valid is not None:
            np.copyto(ids, reference.ids, where=~valid)
    return ids
