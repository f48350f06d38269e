"""Trying a step on small images, so that its operator refuses wrong options before any work."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import whole
from ..core.distributions import one_hot
from ..core.errors import ImageError, OptionError, collect_notices
from ..model.image import Image
from ..model.legend import Band
from ..model.words import ClassWords
from .step import Step

SIDE = 3


def _samples(step: Step) -> Iterator[Image]:
    """Yield an image of each kind, in 2D and 3D, with a class for each word that names one."""
    lists = [x for x in step.keywords.values() if isinstance(x, ClassWords)]
    words = sorted({word for x in lists for word in x if word not in x.reserved})
    names = dict(enumerate(words, 1))
    count = max(2, len(names) + 1)
    bands = tuple(Band("class", names.get(k, "")) for k in range(count))
    for axes in ("YX", "ZYX"):
        labels = np.resize(np.arange(count), (SIDE,) * (len(axes) - 1) + (count,))
        for image in (
            Image.of(labels, axes, kind="labels", names=names),
            Image.of(one_hot(labels, range(count)), "C" + axes, kind="probabilities", bands=bands),
            Image.of(labels / 2, axes, kind="grey"),
        ):
            yield replace(image, grid=image.grid.respaced(dict.fromkeys(axes, 1.0), "mm"))


def try_out(step: Step) -> None:
    """Raise the operator's complaint of an option, unless some image suits the step."""
    complaints = []
    for image in _samples(step):
        labels = Image.of(
            np.ones(image.grid.pixel_shape, "u1"), image.grid.pixel_roles, kind="labels"
        )
        others = [image if second.alike else labels for second in step.second_inputs]
        box = whole(image.grid.pixel_shape)
        try:
            with collect_notices():
                step.bind(image, others)(image.read(box), [other.read(box) for other in others])
            return
        except OptionError as error:
            complaints.append(error)
        except ImageError:
            continue
    if complaints:
        raise complaints[0]
