"""Writing TIFF, in the input's flavour if that can hold the image, else in the best that can.

tifffile lays out the pixels of every flavour. GDAL then adds a map's georeferencing.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import tifffile

from ...core.errors import ImageError, collect_notices, hint, listing, warn
from ...core.record import record
from ...core.system.threads import thread_count
from ...model.image import Image
from .. import entry, sidecars
from ..common import Target, in_order, storable_nodata
from ..raw import RawArray, rewriting
from . import imagej, ome
from .reader import GDAL_NODATA

COMPRESSIONS = {"none": 1, "deflate": 8, "lzw": 5, "packbits": 32773, "zstd": 50000}
CLASSIC_LIMIT = 2**32 - 2**25  # bytes of pixels that fit without BigTIFF
UNASSOCIATED_ALPHA, COLOUR_MAP = 2, 320

Flavour = Literal["plain", "imagej", "ome", "gdal"]


def _named_by_position(image: Image) -> Image:
    """Slices that come last stay so, as the samples that they were."""
    return (
        image
        if image.grid.roles == "YXZ" and image.format == "tiff"
        else in_order(image, "ZYX", "tiff")
    )


def _squeezed(image: Image) -> Image:
    """Leave out the axes of length 1. OME-TIFF has them all, in an order of its own."""
    axes = tuple(axis for axis in image.grid.axes if axis.length > 1 or axis.role in "YX")
    grid = replace(image.grid, axes=axes)
    return replace(image, grid=grid, pixels=replace(image.pixels, shape=grid.shape))


def _flavour(image: Image, target: Target, big: bool) -> Flavour:
    extras, grid = image.extras, image.grid
    if target.asks_for("ome-tiff", ".ome.tif", ".ome.tiff"):
        return "ome"
    if grid.frame == "map" or ("gdal" in extras and not extras.keys() & {"ome", "imagej"}):
        return "gdal"
    if "ome" in extras and ome.can_hold(image):
        return "ome"
    # Readers of ImageJ's and OME's flavours drop axes of length 1, which would change the shape.
    if 1 in image.shape or extras.get("json"):
        return "plain"
    if (
        len(image.shape) == 2
        and "imagej" not in extras
        and (extras.get("sized by tags") or not grid.spacing)
    ):
        return "plain"
    if imagej.can_hold(image) and not big:
        return "imagej"
    unnamed_samples = len(image.shape) > 3 and not image.legend.channel_names
    return "ome" if ome.can_hold(image) and (grid.roles[-1] == "X" or unnamed_samples) else "plain"


def _sample_axis(image: Image, flavour: Flavour) -> int | None:
    """Return the axis that is stored within each page. tifffile garbles 1-bit samples."""
    roles, last = image.grid.roles, len(image.shape) - 1
    if image.dtype.kind == "b" or last < 2:
        return None
    if roles[-1] != "X" and image.shape[-1] > 1:
        return last
    is_picture = roles.endswith("CYX") and (
        image.legend.is_rgb or (image.legend.alpha and flavour != "ome")
    )
    is_bands = flavour == "gdal" and roles.endswith("YX") and image.shape[-3] > 1
    return last - 2 if is_picture or (is_bands and max(image.shape[:-3], default=1) == 1) else None


def _is_one_page(image: Image, flavour: Flavour) -> bool:
    samples = _sample_axis(image, flavour)
    return all(
        x.length == 1 or x.role in "YX" or a == samples for a, x in enumerate(image.grid.axes)
    )


def holds(image: Image, target: Target) -> set[str]:
    with collect_notices():
        image = _named_by_position(image)
    flavour = _flavour(image, target, image.pixels.nbytes > CLASSIC_LIMIT)
    described = flavour in ("imagej", "ome")
    held = {
        "channel names": not (flavour == "ome" and _squeezed(image).grid.roles[-1] == "C"),
        "label names": flavour != "gdal" or sidecars.can_name(image.legend),
        "palette": all(0 <= label < 65536 for label in image.legend.colours),
        "no-data mask": flavour == "gdal" and _is_one_page(image, flavour),
        "scale": flavour in ("imagej", "gdal") and image.format == "tiff",
        "origin": described,
        "time step": described,
    }
    always = {"spacing", "georeferencing", "meaning of its colours", "no-data value"}
    return always | {what for what, there in held.items() if there}


def _plain_options(image: Image, flavour: Flavour) -> dict[str, Any]:
    """Return tifffile's keywords for our own entry, and for a pixel size that any reader sees."""
    grid, extras, saved = image.grid, image.extras, entry.describing(image)
    options: dict[str, Any] = {}
    sizes = grid.spacing_in("cm") if grid.frame != "map" else {}
    as_read = extras.get("sized by tags") and not grid.is_respaced
    if min(sizes.get("Y", 0), sizes.get("X", 0)) > 2**-32 and not as_read:
        options |= {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": 3}
    if (
        flavour == "gdal"
    ):  # it has the rest in its own fields, which follow the bands through a copy
        saved = {k: x for k, x in saved.items() if k != "label_names"}
        saved |= {"spacing": {}, "unit": None} if grid.frame == "map" else {}
        if _is_one_page(image, flavour):
            saved["channel_names"] = []
    needed = saved["spacing"] or "label_names" in saved or grid.roles not in ("YX", "CYX", "YXC")
    metadata = {**extras.get("json", {}), entry.KEY: saved}
    if flavour == "gdal" and _is_one_page(image, flavour) and 1 not in image.shape:
        text = json.dumps(metadata) if needed or extras.get("json") else extras.get("description")
        return options | {"description": text or None, "metadata": None}
    tags_suffice = grid.roles == "YX" and "label_names" not in saved
    if extras.get("description") and tags_suffice and (extras["sized by tags"] or not grid.spacing):
        return options | {"description": extras["description"], "metadata": None}
    if "?" not in grid.roles and len(image.shape) > 2 and image.dtype.kind != "b":
        metadata["axes"] = saved["axes"]
    return options | {"metadata": metadata}


def _colour_options(image: Image, flavour: Flavour) -> dict[str, Any]:
    legend, samples = image.legend, _sample_axis(image, flavour)
    options: dict[str, Any] = {
        "photometric": "miniswhite" if legend.extras.get("min is white") else "minisblack"
    }
    if samples is not None:
        rgb = legend.is_rgb or legend.extras.get("rgb")
        alpha = legend.extras.get("alpha") or UNASSOCIATED_ALPHA
        extra = [
            alpha if k == legend.alpha else 0 for k in range(3 if rgb else 1, image.shape[samples])
        ]
        options["planarconfig"] = "contig" if samples == len(image.shape) - 1 else "separate"
        options |= {"extrasamples": extra or None} | ({"photometric": "rgb"} if rgb else {})
    if not legend.colours:
        return options
    indexed = samples is None and (
        image.dtype.name == "uint8" or (image.dtype.name == "uint16" and flavour != "imagej")
    )
    wide = image.dtype.itemsize == 2 if indexed else max(legend.colours) > 255
    colours = np.zeros((3, 65536 if wide else 256), np.uint16)
    labels = [label for label in legend.colours if 0 <= label < colours.shape[1]]
    colours[:, labels] = np.reshape([legend.colours[label] for label in labels], (-1, 3)).T
    if indexed:
        return options | {"photometric": "palette", "colormap": colours}
    # As ImageJ stores a wider image's colours.
    return options | {"extratags": [(COLOUR_MAP, 3, colours.size, colours.ravel(), False)]}


def _options(image: Image, flavour: Flavour, big: bool) -> dict[str, Any]:
    extras, nodata = image.extras, storable_nodata(image)
    options = {
        "software": "catmorph",
        "bigtiff": big,
        "ome": False,
        **_colour_options(image, flavour),
    }
    tags = [*options.get("extratags", ()), *extras.get("tags", ())]
    if nodata is not None:
        tags.append((GDAL_NODATA, 2, 0, repr(nodata), True))
    if image.grid.frame == "map":  # GDAL would respell these, and drop those that it does not know
        tags += extras.get("geo keys", ())
    options["extratags"] = tags
    if extras.get("resolution") and not image.grid.is_respaced:
        options["resolution"], options["resolutionunit"] = extras["resolution"]
    if flavour == "imagej":
        return options | imagej.options(image)
    if notes := imagej.own_notes(image):
        say = warn if flavour == "plain" or not imagej.can_hold(image) else hint
        say(f"only ImageJ's flavour of TIFF, which this output is not, keeps {listing(notes)}")
    if flavour != "ome":
        return options | _plain_options(image, flavour)
    if not ome.can_hold(image):
        raise ImageError(
            f"OME-TIFF cannot hold {image.dtype} with the axes {image.grid.roles}; write plain "
            ".tif" + (", or choose another `dtype`" if image.dtype.name not in ome.DTYPES else "")
        )
    return options | ome.options(image)


def _annotate(path: str, image: Image, flavour: Flavour) -> None:
    """Let GDAL add what only it can write."""
    if (
        flavour == "gdal"
        or image.grid.frame == "map"
        or (flavour != "imagej" and image.legend.is_scaled)
    ):
        from .. import gdal

        samples, bands = _sample_axis(image, flavour), image.legend.bands
        if samples not in (None, image.grid.channel_axis):
            planes = image.grid.axes[samples or 0].bands or bands[:1] * image.shape[samples or 0]
            bands = tuple(replace(x, scale=bands[0].scale, offset=bands[0].offset) for x in planes)
        masked = flavour == "gdal" and _is_one_page(image, flavour)
        gdal.annotate(path, image if masked else image.with_legend(mask=None), bands)


def write(image: Image, path: str, target: Target) -> None:
    image, extras, big = (
        _named_by_position(image),
        image.extras,
        image.pixels.nbytes > CLASSIC_LIMIT,
    )
    flavour = _flavour(image, target, big)
    pixels = image.pixels.load().astype(image.dtype.newbyteorder("="), copy=False)
    image = _squeezed(image) if flavour == "ome" else image
    options = _options(image, flavour, big)
    code = COMPRESSIONS.get(target.compression or "", extras.get("compression", 1))
    if code not in COMPRESSIONS.values():  # lossy, or rare
        code = COMPRESSIONS["deflate"]
    if code != 1:
        options |= {"compression": code, "maxworkers": thread_count()}
        if code in (COMPRESSIONS["deflate"], COMPRESSIONS["zstd"]):
            options["compressionargs"] = {"level": 1}  # higher levels would dwarf the operator
        # ImageJ silently misreads stacks that have both deflate and a predictor, and tifffile
        # writes none for 64-bit integers.
        as_before = code == extras.get("compression") and str(image.dtype) == str(
            extras["predictor"]
        )
        options["predictor"] = (
            as_before and flavour != "imagej" and image.dtype.name not in ("int64", "uint64")
        )
    if extras.get("tile") and flavour != "imagej":
        options["tile"] = extras["tile"]
    tifffile.imwrite(path, pixels.reshape(image.shape), **options)
    _annotate(path, image, flavour)


@record
class _TiffSink(RawArray):
    annotate: Callable[[], None]

    def finish(self) -> None:
        self.annotate()


def create(image: Image, path: str, target: Target, block: tuple[int, ...]) -> RawArray:
    if target.compression not in (None, "none") or image.dtype.kind == "b":
        raise ImageError("a TIFF written in blocks is neither compressed nor 1-bit; write Zarr")
    image, dtype = _named_by_position(image), image.dtype.newbyteorder("=")
    flavour = _flavour(image, target, big=True)
    shape, image = image.shape, _squeezed(image) if flavour == "ome" else image
    options = _options(image, flavour, big=True)
    with rewriting(path) as file:
        place = tifffile.imwrite(file, shape=image.shape, dtype=dtype, returnoffset=True, **options)
    assert place
    return _TiffSink(
        path, place[0], shape, dtype, partial(_annotate, path, image, flavour)
    ).reserve()
