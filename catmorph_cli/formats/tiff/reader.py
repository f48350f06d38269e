"""Reading TIFF: its own tags, and then what its flavour adds."""

import json
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ...core.arrays import Array, Box
from ...core.errors import note, warn
from ...model.grid import Grid
from ...model.image import Image
from ...model.legend import Colour, Legend, picture_bands
from .. import entry, sidecars
from ..common import as_nodata
from ..names import Location
from . import imagej, ome
from .pages import pixels_of
from .series import choose_series, open_file, strictly

PRINT_RESOLUTIONS = (1, 72, 96, 100, 120, 144, 150, 200, 300, 600)  # dots per inch, not pixel sizes
DESCRIPTIVE_TAGS = (269, 274, 306, 315, 33432)  # document, orientation, date, artist, copyright
GEO_KEYS = (34735, 34736, 34737)
GDAL_TAGS = (33550, 33922, 34264, *GEO_KEYS, 42112, 50844)  # with placing, metadata and RPCs
GDAL_NODATA, ORIENTATION, LERC = 42113, 274, 34887
MIN_IS_WHITE, RGB, YCBCR = 0, 2, 6


def _grid(file: Any, series: list[Any]) -> Grid:
    first, page = series[0], series[0].keyframe
    # tifffile stores any 3 or 4 planes as samples, unless told otherwise.
    unsure = page.planarconfig == 2 and first.kind == "shaped" and not page.is_geotiff
    roles = "".join(
        x if x in "TCZYX" else "C" if x == "S" and not unsure else "?" for x in first.axes
    )
    if roles.count("C") > 1:  # channels, each of them in colour
        roles = roles.replace("C", "?" if "T" in roles else "T", 1)
    elif file.is_imagej and "channels" not in file.imagej_metadata and "S" not in first.axes:
        roles = roles.replace("C", "?")
    if len(series) > 1:
        return Grid.of("?" + roles, (len(series), *first.shape))
    return Grid.of(roles, first.shape)


def _resolution(page: Any) -> dict[str, float]:
    """Return the size of a pixel along Y and X, in whatever the unit is."""
    ratios = {role: page.tags.valueof(code) for role, code in (("Y", 283), ("X", 282))}
    return {x: r[1] / r[0] for x, r in ratios.items() if isinstance(r, tuple) and r[0] and r[1]}


def _sizes(page: Any) -> dict[str, tuple[float, str | None]]:
    sizes, unit = _resolution(page), {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    dots = {round((2.54 if unit == "cm" else 1) / size) for size in sizes.values()}
    if unit in ("inch", "cm") and dots & set(PRINT_RESOLUTIONS):
        return {}
    return {role: (size, unit) for role, size in sizes.items()}


def _palette(page: Any) -> dict[int, Colour]:
    if page.colormap is None or np.size(page.colormap) % 3:
        return {}
    table = np.array(page.colormap, np.uint16).reshape(3, -1).T
    table *= np.uint16(257 if table.max() < 256 else 1)  # some writers store 8-bit colours
    return dict(enumerate(map(tuple, table.tolist())))


def _nodata(page: Any) -> float | None:
    """Read the tag itself: tifffile's `nodata` is 0 when there is none."""
    text = str(page.tags.valueof(GDAL_NODATA, "")).strip().replace(",", ".")
    try:
        return as_nodata(int(text) if text.lstrip("-").isdigit() else float(text), page.dtype)
    except ValueError:
        if text:
            warn(f"the no-data value {text!r} is no number; give it with `ignore`")
        return None


def _legend(series: Any, grid: Grid) -> Legend:
    page, count = series.keyframe, grid.length("C")
    are_samples = count == page.samplesperpixel > 1
    # tifffile tags 3 or 4 samples of any type as colours, unless told otherwise.
    noted = (
        json.loads(page.shaped_description)
        if series.kind == "shaped" and page.shaped_description[0] == "{"
        else None
    )
    unusual = page.dtype.name not in ("uint8", "uint16") or len(series.shape) > 3
    untold = noted is not None and unusual and "S" not in noted.get("axes", "") and count > 2
    tagged, rgb = are_samples and not untold, page.photometric in (RGB, YCBCR)
    first_extra = count - len(page.extrasamples)
    alphas = [k for k, code in enumerate(page.extrasamples, first_extra) if code]
    if rgb and count == 4 and not page.extrasamples:
        alphas = [3]
    extras = {
        "min is white": page.photometric == MIN_IS_WHITE,
        "rgb": rgb and are_samples and page.planarconfig == 1,
        "alpha": max(page.extrasamples, default=0),
    }
    bands = picture_bands(count, tagged and rgb, alphas[0] if tagged and alphas else None)
    return Legend(bands=bands, colours=_palette(page), nodata=_nodata(page), extras=extras)


def _kept_tags(page: Any, codes: tuple[int, ...]) -> list[tuple[Any, ...]]:
    """Return tags as tifffile takes them. Numbers are decoded, since byte orders may differ."""
    return [
        (
            tag.code,
            int(tag.dtype),
            tag.count,
            tag.astuple()[3] if tag.dtype == 2 else tag.value,
            True,
        )
        for tag in (page.tags[code] for code in codes if code in page.tags)
        if tag.code != ORIENTATION or tag.value in range(1, 9)
    ]


def _extras(page: Any, grid: Grid) -> dict[str, Any]:
    resolution = page.tags.valueof(282), page.tags.valueof(283)
    unit = page.resolutionunit
    known = all(isinstance(ratio, tuple) and all(ratio) for ratio in resolution)
    return {
        "compression": int(page.compression),
        "predictor": page.dtype if page.predictor > 1 else None,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "resolution": (resolution, unit if unit in range(1, 6) else 1) if known else None,
        "sized by tags": bool(grid.spacing),
        "tags": _kept_tags(page, DESCRIPTIVE_TAGS),
        "geo keys": _kept_tags(page, GEO_KEYS),
    }


def _has_spare_room(file: Any) -> bool:
    """Say whether the description still has the zeros that tifffile leaves after it."""
    tag = file.pages.first.tags[270]
    file.filehandle.seek(tag.valueoffset + tag.count)
    return not any(file.filehandle.read(12))


def _with_description(image: Image, file: Any, series: Any) -> Image:
    """Take in our own entry and any other JSON, or keep the text."""
    page = series.keyframe
    try:
        found = dict(json.loads(page.description))
    except (ValueError, TypeError):
        plain = page.description.isascii() and not (page.is_shaped or page.is_imagej or page.is_ome)
        return replace(image, extras={**image.extras, "description": page.description * plain})
    saved = found.pop(entry.KEY, None)
    if saved and tuple(found.get("shape", image.shape)) != image.shape:
        saved = {key: saved[key] for key in ("version", "label_names") if key in saved}
    elif (
        saved
        and saved.get("channel_names")
        and page.samplesperpixel > 1
        and not _has_spare_room(file)
    ):
        note("another tool has rewritten its bands, so their old names are not used")
        saved = {**saved, "channel_names": []}
    others = {k: v for k, v in found.items() if k not in ("shape", "axes", "truncated")}
    return entry.apply(saved, replace(image, extras={**image.extras, "json": others}))


def _concerns_gdal(file: Any, page: Any) -> bool:
    if any(code in page.tags for code in GDAL_TAGS) or any(s.keyframe.is_mask for s in file.series):
        return True
    sparse = GDAL_NODATA in page.tags and not all(page.databytecounts)
    return sparse or page.compression == LERC or bool(sidecars.beside(file.filehandle.path))


def _with_gdal(image: Image, series: list[Any], resources: ExitStack) -> Image:
    from .. import gdal

    page = series[0].keyframe
    dataset = gdal.open_to_read(page.parent.filehandle.path, resources)
    if dataset.shape != (page.imagelength, page.imagewidth):  # GDAL has another of its images
        return image

    def read_page(numbers: list[int], box: Box) -> Array:
        planar, _, rows, columns, interleaved = box
        if page.planarconfig == 2:
            return gdal.read_bands(dataset, planar, rows, columns)
        return np.moveaxis(gdal.read_bands(dataset, interleaved, rows, columns), 0, -1)

    described = gdal.describe(image, dataset, colour_tags=series[0].kind != "shaped")
    if image.pixels.nbytes == page.nbytes and page.index == 0:
        return replace(described, pixels=pixels_of(series, read_page))
    return described if described.grid.frame == "map" else replace(described, extras=image.extras)


def read(location: Location, resources: ExitStack) -> Image:
    with strictly():
        file = open_file(location.path, resources)
        series = choose_series(file, location.inner)
        first, page = series[0], series[0].keyframe
        grid = _grid(file, series).sized(_sizes(page))
        image = Image(pixels_of(series), grid, _legend(first, grid), _extras(page, grid))
        if first.kind == "ome":
            image = ome.describe(image, file.ome_metadata, file.series.index(first))
        elif file.is_imagej:
            image = imagej.describe(image, file.imagej_metadata, _resolution(page))
        else:
            image = _with_description(image, file, first)
        return _with_gdal(image, series, resources) if _concerns_gdal(file, page) else image


def is_signed(path: str) -> bool:
    with suppress(Exception), strictly(), tifffile.TiffFile(path) as file:
        return file.pages.first.software == "catmorph"
    return False
