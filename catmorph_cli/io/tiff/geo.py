"""GeoTIFF's tags, and GDAL's."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import can_store
from ...core.errors import warn
from ..image import Image
from ..units import common_spacing

Tag = tuple[int, int, int, Any, bool]

PIXEL_SCALE, GDAL_METADATA, GDAL_NODATA = 33550, 42112, 42113
PLACING = (PIXEL_SCALE, 33922, 34264)  # with the tie points and the transformation
TAGS = (*PLACING, 34735, 34736, 34737, GDAL_METADATA, 50844)
LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "ft"}  # the US survey foot is within 2 in a million
PROJECTED = 1
BAND_NAME = re.compile(r'<Item name="DESCRIPTION" sample="(\d+)"[^>]*>(.*?)</Item>')


def copy_tags(page: Any, codes: Iterable[int]) -> list[Tag]:
    tags = [page.tags[code] for code in codes if code in page.tags]
    return [(tag.code, int(tag.dtype), tag.count, tag.astuple()[3], True) for tag in tags]


def nodata(page: Any) -> float | None:
    """Read the tag itself: tifffile's `nodata` is 0 when there is none."""
    text = str(page.tags.valueof(GDAL_NODATA, "")).strip().replace(",", ".")
    try:
        value = int(text) if text.lstrip("-").isdigit() else float(text) if text else None
    except ValueError:
        warn(f"the no-data value {text!r} is no number; give it with `ignore`")
        return None
    largest = float(np.finfo(np.float32).max)
    if value and page.dtype == np.float32 and abs(abs(value) / largest - 1) < 1e-5:
        return math.copysign(largest, value)  # often written with too few digits
    return value


def describe(image: Image, page: Any) -> Image:
    from html import unescape

    keys, scale = page.geotiff_tags or {}, page.tags.valueof(PIXEL_SCALE)
    spacing, unit = image.spacing, image.unit
    if scale and keys.get("GTModelTypeGeoKey") == PROJECTED:
        # Without the key, the unit is that of the EPSG code, which may be feet. UTM, Web Mercator
        # and the usual national grids are known to be metric.
        code = int(keys.get("ProjectedCSTypeGeoKey", 0))
        metric = 32600 < code < 32761 or 25828 <= code <= 25838 or code in (3035, 3857, 5070, 27700)
        name = LINEAR_UNITS.get(keys.get("ProjLinearUnitsGeoKey", 9001 if metric else 0))
        spacing, unit = common_spacing({"Y": (abs(scale[1]), name), "X": (abs(scale[0]), name)})
    bands = {
        int(n): unescape(x) for n, x in BAND_NAME.findall(page.tags.valueof(GDAL_METADATA, ""))
    }
    names = tuple(bands.get(n, "") for n in range(page.samplesperpixel))
    placement = [x for code in PLACING for x in page.tags.valueof(code, ())]
    return replace(
        image,
        spacing=spacing,
        unit=unit,
        channel_names=image.channel_names or (names if all(names) else ()),
        placement=tuple(placement),
        irreplaceable=("georeferencing",) if keys or placement else (),
        native={**image.native, "geo": copy_tags(page, TAGS)},
    )


def extra_tags(image: Image) -> list[Tag]:
    """Return the tags to write, without statistics, nor notes that no longer hold."""
    native, tags = image.native_to("tiff"), []
    for code, kind, count, value, once in native.get("geo", ()):
        if code == GDAL_METADATA:
            stale = b'name="STATISTICS_' if image.shape == native["shape"] else b"[^>]*sample="
            if image.dtype != native["dtype"]:
                stale = b"(?:" + stale + b'|name="(?:SCALE|OFFSET)")'
            value = re.sub(rb"\s*<Item " + stale + rb"[^>]*>[^<]*</Item>", b"", value)
            value, count = value.rstrip(b"\0"), 0
        tags.append((code, kind, count, value, once))
    if image.spacing_replaced and image.placement:
        warn("the georeferencing keeps its own pixel size; `spacing` served only the operator")
    if image.nodata is not None and (
        image.dtype.kind == "f" or can_store(image.dtype, image.nodata)
    ):
        tags.append((GDAL_NODATA, 2, 0, repr(image.nodata), True))
    return tags
