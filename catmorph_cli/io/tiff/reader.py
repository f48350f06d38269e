"""Reading TIFF. A file that tifffile can read only in part is refused, never guessed at."""

import logging
import math
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import tifffile

from ...core.arrays import Array, Box
from ...core.errors import ImageError, hint, listing, note, warn
from ...core.system.threads import thread_count
from ..formats import optional
from ..image import DEFLATE_RATIO, Image, Lazy, too_short, whole
from ..names import Location
from ..raw import RawArray
from ..units import common_spacing
from . import geo, imagej, ome

PRINT_RESOLUTIONS = (1, 72, 96, 100, 120, 144, 150, 200, 300, 600)  # dots per inch, not pixel sizes
KEPT_TAGS = (269, 274, 306, 315, 33432)  # document, orientation, date, artist, copyright
RGB, YCBCR = 2, 6
# By compression code, a ratio that none, LZW, deflate, PackBits and zstd cannot beat.
BEST_RATIO = {1: 1, 5: 4096, 8: DEFLATE_RATIO, 32946: DEFLATE_RATIO, 32773: 64, 50000: 50000}


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise what tifffile would only log before it goes on with part of the file."""
    thread, complaints = threading.get_ident(), []

    def catch(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        text = record.getMessage().rpartition("> ")[2]
        if record.levelno >= logging.WARNING and not any(
            harmless in text
            for harmless in (
                "GDAL_NODATA",
                "coercing",
                "does not match page shape",
                "OME series expected",
            )
        ):
            complaints.append(text)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(catch)
    try:
        yield
    finally:
        logger.removeFilter(catch)
    if complaints:
        raise ValueError(complaints[0])


def _choose_series(file: Any, inner: str) -> list[Any]:
    """Return one series, or several alike that were written plane by plane."""
    found = [s for s in file.series if not s.keyframe.is_reduced and not s.keyframe.is_mask]
    if any(s.keyframe.is_mask for s in file.series):
        warn("the file's transparency mask is not used; mark missing pixels with `ignore`")
    found = found or file.series[:1]
    if inner.isdigit() and int(inner) < len(found):
        return [found[int(inner)]]
    alike = not file.is_ome and len({(s.shape, s.dtype) for s in found}) == 1
    if inner or not (alike or len(found) == 1):
        shapes = listing(f"{number} {s.shape}" for number, s in enumerate(found))
        raise ImageError(f"its images are {shapes}; choose one as FILE.tif:/NUMBER")
    return found


def _check_complete(file: Any, series: Any) -> None:
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > file.filehandle.size:
            raise too_short(series.dataoffset + series.nbytes, file.filehandle.size)
        return
    key = series.keyframe
    for page in series.pages:
        if page is None or len(page.dataoffsets) < math.prod(key.chunked):
            raise ValueError("planes or strips are missing")
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        if end > page.parent.filehandle.size:
            raise too_short(end, page.parent.filehandle.size)
    needed = key.size * key.bitspersample // 8
    room = sum(key.databytecounts) * BEST_RATIO.get(key.compression, needed)
    if all(key.databytecounts) and room < needed:  # a sparse file leaves empty tiles out
        raise too_short(needed, room)


def _pixels(path: str, file: Any, series: Any) -> Lazy:
    _check_complete(file, series)

    @cache
    def in_parts() -> Any:
        if series.dataoffset is None:
            return optional("zarr").open(series.aszarr(level=0), mode="r")
        return RawArray(
            path, series.dataoffset, series.shape, series.dtype.newbyteorder(file.byteorder)
        )

    def read(box: Box) -> Array:
        with _strictly():
            if box == whole(series.shape):
                return series.asarray(maxworkers=thread_count()).reshape(series.shape)
            return in_parts()[box].astype(series.dtype, copy=False)

    return Lazy(series.shape, series.dtype, read)


def _axes(file: Any, series: Any) -> str:
    page, samples = series.keyframe, "C"
    if page.photometric in (RGB, YCBCR) and page.samplesperpixel in (3, 4):
        samples = "S"
    if page.planarconfig == 2 and series.kind == "shaped" and not page.is_geotiff:
        samples = "?"  # tifffile stores any 3 or 4 planes so, unless told otherwise
    elif page.planarconfig == 1 and series.kind == "shaped" and len(series.shape) > 3:
        samples = "C"
    axes = "".join(samples if x == "S" else x if x in "TCZYX" else "?" for x in series.axes)
    if axes.count("C") > 1 or {"C", "S"} <= set(axes):
        axes = axes.replace("C", "?", 1)
    if file.is_imagej and "channels" not in file.imagej_metadata and samples != "C":
        axes = axes.replace("C", "?")
    return axes


def _resolution(page: Any) -> dict[str, float]:
    """Return the size of a pixel along Y and X, in whatever the unit is."""
    ratios = {letter: page.tags.valueof(code) for letter, code in (("Y", 283), ("X", 282))}
    return {x: r[1] / r[0] for x, r in ratios.items() if isinstance(r, tuple) and r[0] and r[1]}


def _plain_spacing(page: Any) -> tuple[dict[str, float], str | None]:
    sizes, unit = _resolution(page), {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    dots = {round((2.54 if unit == "cm" else 1) / size) for size in sizes.values()}
    if unit in ("inch", "cm") and dots & set(PRINT_RESOLUTIONS):
        return {}, None
    return common_spacing({letter: (size, unit) for letter, size in sizes.items()})


def read(location: Location, resources: ExitStack) -> Image:
    with _strictly():
        file: Any = resources.enter_context(tifffile.TiffFile(location.path))
        chosen = _choose_series(file, location.inner)
        series, page = chosen[0], chosen[0].keyframe
        parts = [_pixels(location.path, file, one) for one in chosen]
    if any(os.path.exists(os.path.splitext(location.path)[0] + x) for x in (".tfw", ".tifw")):
        hint("a world file beside an input is not copied; it holds for the output too")
    data, axes = parts[0], _axes(file, series)
    if len(parts) > 1:
        note(f"its {len(parts)} images are read as one stack")
        data, axes = (
            Lazy(
                (len(parts), *data.shape),
                data.dtype,
                lambda box: np.stack([part[box[1:]] for part in parts[box[0]]]),
            ),
            "?" + axes,
        )

    palette = None if page.colormap is None else np.array(page.colormap, np.uint16).reshape(3, -1).T
    if palette is not None and palette.max() < 256:  # some writers store 8-bit colours
        palette = palette * np.uint16(257)
    native = {
        "shape": data.shape,
        "dtype": data.dtype,
        "compression": int(page.compression),
        "predictor": page.predictor > 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "min is white": page.photometric == 0,
        "rgb": page.photometric == RGB and page.planarconfig == 1,
        "resolution": (page.tags.valueof(282), page.tags.valueof(283), page.resolutionunit),
        "tags": geo.copy_tags(page, KEPT_TAGS),
    }
    image = Image(
        data, axes, *_plain_spacing(page), palette=palette, nodata=geo.nodata(page), native=native
    )
    if file.is_ome and series.kind == "ome":
        return ome.describe(image, file.ome_metadata, file.series.index(series))
    if file.is_imagej:
        return imagej.describe(image, file.imagej_metadata, _resolution(page))
    if series.kind == "shaped":
        extra = dict(file.shaped_metadata[0])
        image = image.with_json(extra.pop("catmorph", None))
        native["json"] = {k: v for k, v in extra.items() if k not in ("shape", "axes", "truncated")}
    elif page.description.isascii():
        native["description"] = page.description
    return (
        geo.describe(image, page)
        if geo.copy_tags(page, geo.TAGS)
        else replace(image, native=native)
    )


def written_by_catmorph(path: str) -> bool:
    with suppress(Exception), _strictly(), tifffile.TiffFile(path) as file:
        return file.pages.first.software == "catmorph"
    return False
