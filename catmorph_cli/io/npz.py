"""NumPy's archives. The arrays beside the chosen one are carried over to an NPZ output."""

import math
import zipfile
from contextlib import ExitStack

from numpy.lib import format as npy

from ..core.arrays import Array
from ..core.errors import ImageError, listing
from .image import Encoding, Image, Lazy, too_short
from .names import Location
from .npy import read_header

COMPRESSIONS = ("none", "deflate")
HOLDS = ()
USUAL_KEYS = ("probabilities", "softmax")  # nnU-Net's, now and formerly


def read(location: Location, resources: ExitStack) -> Image:
    archive = resources.enter_context(zipfile.ZipFile(location.path))
    keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    key = location.inner or next(
        (k for k in USUAL_KEYS if k in keys), keys[0] if len(keys) == 1 else ""
    )
    if key not in keys:
        raise ImageError(f"its arrays are {listing(keys)}; choose one as FILE.npz:/KEY")
    member = archive.getinfo(f"{key}.npy")
    with archive.open(member) as file:
        shape, _, dtype = read_header(file)
    if math.prod(shape) * dtype.itemsize > member.file_size:
        raise too_short(math.prod(shape) * dtype.itemsize, member.file_size)

    def decode() -> Array:
        with archive.open(member) as file:
            return npy.read_array(file)

    native = {"key": key, "archive": archive, "compressed": bool(member.compress_type)}
    return Image(Lazy.at_once(shape, dtype, decode), "?" * len(shape), native=native)


def write(image: Image, path: str, location: Location, encoding: Encoding) -> None:
    native = image.native_to("npz")
    key = location.inner or native.get("key", "probabilities" if "C" in image.axes else "data")
    default = "deflate" if native.get("compressed", True) else "none"
    method = (
        zipfile.ZIP_STORED if (encoding.compression or default) == "none" else zipfile.ZIP_DEFLATED
    )
    with ExitStack() as files:
        others = native.get("archive")
        if location.inner and zipfile.is_zipfile(location.path):  # adding a key to an archive
            others = files.enter_context(zipfile.ZipFile(location.path))
        # Members opened by name carry a fixed date, so the same arrays give the same bytes.
        archive = files.enter_context(zipfile.ZipFile(path, "w", method, compresslevel=1))
        with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
            npy.write_array(file, image.pixels, allow_pickle=False)
        for name in others.namelist() if others else ():
            if others and name != f"{key}.npy":
                with archive.open(name, "w", force_zip64=True) as file:
                    file.write(others.read(name))
