"""The task of `info`."""

import math
from contextlib import ExitStack
from typing import Any

from ..batch.jobs import Job, Resources, Result
from ..coding.options import Hints
from ..core.errors import ImageError
from ..core.record import record
from ..model.classes import class_names, every_class
from ..model.image import Image
from .inputs import Inputs
from .memory import hold_to_look


@record
class Describe:
    hints: Hints

    def __call__(self, job: Job, resources: Resources) -> Result:
        with ExitStack() as files:
            inputs = Inputs.open(job.inputs, files)
            hold_to_look(inputs, resources)
            try:
                codec = inputs.decode(0, self.hints)
            except ImageError as error:
                (image,) = inputs.stored
                raise ImageError(
                    f"{image.dtype} {image.shape}, axes {image.grid.roles}: {error}"
                ) from error
            stored, image = codec.stored, codec.image
            grid, legend = stored.grid, stored.legend
            ignore = legend.nodata if self.hints.ignore is None else self.hints.ignore
            in_colour = legend.is_rgb and legend.kind == "labels"
            facts = {
                "file": job.inputs[0],
                "format": stored.format,
                "kind": legend.kind,
                "dtype": stored.dtype.name,
                "shape": stored.shape,
                "axes": grid.roles.replace("C", "S") if in_colour else grid.roles,
                "spacing": grid.spacing,
                "unit": grid.unit if grid.spacing else None,
                "ignore": None
                if isinstance(ignore, str)
                else ignore
                if math.isfinite(ignore or 0)
                else str(ignore),
                "channel_names": image.legend.channel_names if "C" in image.grid.roles else (),
                "classes": _classes(image),
                "axis_names": [axis.name or None for axis in grid.axes],
                "bands": [band.role for band in legend.bands],
                "scale": [[band.scale, band.offset] for band in legend.bands]
                if legend.is_scaled
                else None,
                "masked": legend.mask is not None,
                "origin": grid.affine[:, 3].tolist() if grid.frame else None,
                "coordinates": grid.frame and grid.coordinates,
            }
        return Result(payload=facts)


def _classes(image: Image) -> list[dict[str, Any]]:
    if image.legend.kind == "grey":
        return []
    names, sizes = class_names(image), image.sizes
    total = sum(sizes.values()) or 1
    return [
        {
            "class": k,
            "name": names.get(k),
            "pixels": sizes.get(k, 0),
            "share": sizes.get(k, 0) / total,
        }
        for k in every_class(image)
    ]
