"""Writing TIFF, in the input's flavour if that can hold the image, else in the best that can."""

import math
from typing import Any

import numpy as np
import tifffile

from ...core.errors import ImageError, listing, warn
from ...core.system.threads import thread_count
from ..image import Encoding, Image, in_reading_order
from ..names import Location
from ..raw import RawArray
from ..units import convert
from . import geo, imagej, ome

COMPRESSIONS = {"none": 1, "deflate": 8, "lzw": 5, "packbits": 32773, "zstd": 50000}
HOLDS = ("spacing", "channel names", "palette", "no-data value")
CLASSIC_LIMIT = 2**32 - 2**25  # bytes of pixels that fit without BigTIFF


def _flavour(image: Image, location: Location, encoding: Encoding, big: bool) -> dict[str, Any]:
    native = image.native_to("tiff")
    if encoding.format == "ome-tiff" or location.path.lower().endswith((".ome.tif", ".ome.tiff")):
        if ome.can_hold(image):
            if image.channel_names and image.axes.endswith("C"):
                warn("OME-TIFF cannot hold the names of channels that come last; write plain .tif")
            return ome.options(image)
        raise ImageError(
            f"OME-TIFF cannot hold {image.dtype} with the axes {image.axes}; write plain .tif, or "
            "choose another `dtype`"
        )
    if "ome" in native and ome.can_hold(image):
        return ome.options(image)
    # Readers of ImageJ's and OME's flavours drop axes of length 1, which would change the shape.
    plain = 1 in image.shape or "geo" in native or native.get("json")
    plain = plain or (len(image.shape) == 2 and not image.unit and "imagej" not in native)
    if not plain and imagej.can_hold(image) and not big:
        return imagej.options(image)
    if notes := imagej.notes(image):
        warn(f"only ImageJ's flavour of TIFF, which cannot hold this image, keeps {listing(notes)}")
    unnamed_samples = len(image.shape) > 3 and not image.channel_names
    if not plain and ome.can_hold(image) and (image.axes.endswith("X") or unnamed_samples):
        return ome.options(image)
    if image.axes == "YX" and ("geo" in native or (native.get("description") and not image.unit)):
        return {"description": native.get("description"), "metadata": None}
    metadata = {**native.get("json", {}), "catmorph": image.as_json()}
    if (
        "?" not in image.axes
        and len(image.shape) > 2
        and image.dtype.kind != "b"
        and "geo" not in native
    ):
        metadata["axes"] = image.axes
    options: dict[str, Any] = {"metadata": metadata}
    if image.unit and "geo" not in native and {"Y", "X"} <= set(image.spacing):
        dots = tuple(1 / convert(image.spacing[letter], image.unit, "cm") for letter in "XY")
        if max(dots) < 2**32:
            options |= {"resolution": dots, "resolutionunit": 3}
    return options


def _options(image: Image, location: Location, encoding: Encoding, big: bool) -> dict[str, Any]:
    native, image = image.native_to("tiff"), in_reading_order(image)
    options: dict[str, Any] = {
        "photometric": "miniswhite" if native.get("min is white") else "minisblack",
        "extratags": [*native.get("tags", ()), *geo.extra_tags(image)],
        "software": "catmorph",
        "bigtiff": big,
        "ome": False,
    }
    *ratios, unit = native.get("resolution", (None, None, 1))
    if all(isinstance(ratio, tuple) and all(ratio) for ratio in ratios):
        options |= {"resolution": tuple(ratios), "resolutionunit": unit}
    samples = image.axes[-1] in "CS" and image.shape[-1] > 1
    bands = "geo" in native and len(image.shape) == 3 and image.shape[0] > 1
    # tifffile garbles 1-bit samples, so those stay pages.
    if (samples or bands or image.axes.endswith("SYX")) and image.dtype.kind != "b":
        options["planarconfig"] = "contig" if samples else "separate"
    if "S" in image.axes or (native.get("rgb") and image.shape == native["shape"]):
        options |= {"photometric": "rgb", "planarconfig": options.get("planarconfig", "contig")}
    options |= _flavour(image, location, encoding, big)

    if image.palette is not None:
        indexed = image.dtype.name in ("uint8", "uint16") and "planarconfig" not in options
        indexed &= image.dtype.name == "uint8" or not options.get("imagej")
        colours = np.zeros((3, 256**image.dtype.itemsize if indexed else 256), np.uint16)
        colours[:, : len(image.palette)] = image.palette[: colours.shape[1]].T
        if indexed:
            options |= {"photometric": "palette", "colormap": colours}
        else:  # as ImageJ stores a wider image's colours
            options["extratags"].append((320, 3, colours.size, colours.ravel(), False))
    return options


def write(image: Image, path: str, location: Location, encoding: Encoding) -> None:
    native = image.native_to("tiff")
    big = math.prod(image.shape) * image.dtype.itemsize > CLASSIC_LIMIT
    options = _options(image, location, encoding, big)
    code = COMPRESSIONS.get(encoding.compression or "", native.get("compression", 1))
    if code not in COMPRESSIONS.values():  # lossy, or rare
        code = COMPRESSIONS["deflate"]
    if code != 1:
        options |= {"compression": code, "maxworkers": thread_count()}
        if code in (COMPRESSIONS["deflate"], COMPRESSIONS["zstd"]):
            options["compressionargs"] = {"level": 1}  # higher levels would dwarf the operator
        # ImageJ silently misreads stacks that have both deflate and a predictor.
        as_before = (code, image.dtype) == (native.get("compression"), native.get("dtype"))
        options["predictor"] = as_before and native["predictor"] and not options.get("imagej")
    if native.get("tile") and not options.get("imagej"):
        options["tile"] = native["tile"]
    pixels = image.pixels.astype(image.dtype.newbyteorder("="), copy=False)
    tifffile.imwrite(path, pixels, **options)


def create(
    image: Image, path: str, location: Location, encoding: Encoding, block: tuple[int, ...]
) -> RawArray:
    if encoding.compression not in (None, "none") or image.dtype.kind == "b":
        raise ImageError("a TIFF written in blocks is neither compressed nor 1-bit; write Zarr")
    dtype = image.dtype.newbyteorder("=")
    options = _options(image, location, encoding, big=True)
    place = tifffile.imwrite(path, shape=image.shape, dtype=dtype, returnoffset=True, **options)
    assert place
    return RawArray(path, place[0], image.shape, dtype).reserve()
