"""What the attributes of an HDF5 or Zarr array say of its values, by the CF conventions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.image import Image
from ..model.legend import Band, Legend
from .common import as_nodata, storable_nodata

NODATA = ("_FillValue", "missing_value", "nodata")
SCALING = ("scale_factor", "add_offset")
RANGES = ("valid_range", "valid_min", "valid_max", "actual_range", "drange")  # in stored values
MEANING = ("long_name", "standard_name", "units", "flag_values", "flag_meanings", "display_mode")


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _number(value: Any) -> Any:
    numbers = np.ravel(value)
    return numbers[0].item() if numbers.size == 1 and numbers.dtype.kind in "iuf" else None


def split(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> tuple[Legend, dict[str, Any]]:
    """Return the legend that attributes give, and those that hold for any values."""
    own = {k: v for k, v in attributes.items() if k in NODATA + SCALING + RANGES + MEANING}
    marks = [mark for key in NODATA if (mark := _number(own.get(key))) is not None]
    band = Band(scale=_number(own.get(SCALING[0])) or 1, offset=_number(own.get(SCALING[1])) or 0)
    labels = np.ravel(own.get("flag_values", ()))
    words = text(own.get("flag_meanings", "")).split()
    named = len(labels) == len(words) and labels.dtype.kind in "iu"
    legend = Legend(
        bands=(band,),
        names=dict(zip(labels.tolist(), words, strict=True)) if named else {},
        nodata=as_nodata(marks[0], dtype) if marks else None,
        extras={"attributes": own, "dtype": dtype.name},
    )
    return legend, {key: value for key, value in attributes.items() if key not in own}


def joined(image: Image) -> dict[str, Any]:
    """Return the attributes to write: the input's, as far as they hold, and the legend's."""
    legend, nodata = image.legend, storable_nodata(image)
    own = dict(legend.extras.get("attributes", {}))
    keys = [key for key in NODATA if key in own] or NODATA[:1]
    stale = NODATA + (() if legend.is_scaled else SCALING)
    stale += () if image.dtype.name == legend.extras.get("dtype") else RANGES
    own = {key: value for key, value in own.items() if key not in stale}
    if nodata is not None:
        own |= dict.fromkeys(keys, image.dtype.type(nodata))
    return {**image.extras.get("attributes", {}), **own}


def holds(image: Image) -> set[str]:
    return {"no-data value", *["scale"] * ("attributes" in image.legend.extras)}
