"""The one way to read an image and the one way to write it.

A format's module has `read(location, resources)`, `write(image, path, location, encoding)`, the
`COMPRESSIONS` it takes and the metadata it `HOLDS`; with `create`, it can be written in blocks.
"""

import os
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from types import ModuleType

from ..core.arrays import Array, Box
from ..core.errors import CatmorphError, ImageError, OptionError, listing, warn
from .atomic import is_stream, replacing, scratch_file
from .image import SPATIAL, Encoding, Image, Lazy, Sink
from .names import FORMATS, STREAM, Location, format_by_name, is_zarr_store, locate

EXTRAS = {"h5py": "hdf5", "nibabel": "nifti", "zarr": "dask", "dask": "dask", "distributed": "dask"}
SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04",),
    "png": (b"\x89PNG",),
    "hdf5": (b"\x89HDF",),
}


def optional(name: str) -> ModuleType:
    """Import a module; if it needs an extra that is missing, say how to install that."""
    try:
        return import_module(name, __package__)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if missing not in EXTRAS:
            raise
        raise CatmorphError(
            f"this needs the package {missing}; run: pip install 'catmorph-cli[{EXTRAS[missing]}]'"
        ) from None


def _format_by_content(path: str) -> str:
    if os.path.isdir(path):
        if is_zarr_store(path):
            return "zarr"
        raise ImageError("this folder holds no Zarr metadata; if it is a store, it is unfinished")
    with open(path, "rb") as file:
        head = file.read(4096)
    if not head:
        raise ImageError("the file is empty; check the step that wrote it")
    found = next((name for name, marks in SIGNATURES.items() if head.startswith(marks)), None)
    if not found and head[512:516] == b"\x89HDF":
        found = "hdf5"
    if head.startswith(b"\x1f\x8b"):
        head = zlib.decompressobj(31).decompress(head, 400)
    if not found and (head[344:347] == b"n+1" or head[4:7] == b"n+2"):
        found = "nifti"
    if not found:
        raise ImageError(
            f"it starts with {head[:12]!r}, which is no TIFF, NPY, NPZ, PNG, HDF5 or NIfTI file; "
            "export it in one of these formats"
        )
    named = format_by_name(path)
    if named not in (None, found):
        raise ImageError(
            f"it is named as {named.upper()} but holds {found.upper()}; rename it to end in "
            f"{FORMATS[found][1]}"
        )
    return found


@contextmanager
def _decoding() -> Iterator[None]:
    """Turn whatever a decoder raises into one clear error."""
    try:
        yield
    except (CatmorphError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise ImageError(
            f"{error.strerror or error}; check the name and the permissions"
        ) from error
    except Exception as error:
        raise ImageError(
            f"it cannot be decoded ({error or type(error).__name__}); it may be truncated or "
            "damaged, so copy or export it again"
        ) from error


@contextmanager
def open_image(name: str) -> Iterator[Image]:
    """Read a file's header. Its pixels can be asked for until the `with` block ends."""
    path, inner = locate(name)
    with ExitStack() as resources:
        with _decoding():
            if is_stream(path):
                path = _spool(path, resources)
            found = _format_by_content(path)
            if inner and found in ("npy", "png", "nifti"):
                raise ImageError(f"a {found.upper()} file holds one image; leave out :/{inner}")
            image: Image = optional(f".{found}").read(Location(path, inner), resources)
        if image.dtype.kind not in "biuf" or image.dtype.itemsize > 8:
            raise ImageError(f"it holds values of type {image.dtype}; export integers or floats")
        if len(image.shape) < 2 or 0 in image.shape:
            raise ImageError(
                f"its shape is {image.shape}; an image needs pixels on two axes or more"
            )
        assert isinstance(image.data, Lazy)
        decode = image.data.read

        def read(box: Box) -> Array:
            with _decoding():
                return decode(box)

        yield replace(image, data=replace(image.data, read=read), format=found)


def _spool(path: str, resources: ExitStack) -> str:
    """Copy a pipe to a file, since decoders seek."""
    if path == STREAM and sys.stdin.isatty():
        raise ImageError("standard input is a terminal; pipe an image in, or name a file")
    copy = resources.enter_context(scratch_file())
    with open(os.dup(0) if path == STREAM else path, "rb") as source, open(copy, "wb") as file:
        shutil.copyfileobj(source, file, 1 << 20)
    return copy


def read_image(name: str) -> Image:
    with open_image(name) as image:
        return image.loaded()


def output_format(name: str, encoding: Encoding, of_input: str = "tiff") -> str:
    """Return the format that an output will have, or refuse one that cannot be written."""
    path = locate(name).path
    named, asked = format_by_name(path), encoding.format and FORMATS[encoding.format][0]
    if named and asked and named != asked:
        raise OptionError(f"{name} is named as {named.upper()}, but `format` is {encoding.format}")
    found = asked or named or (of_input if is_stream(path) else None)
    if not found:
        extensions = listing(dict.fromkeys(extension for _, extension in FORMATS.values()))
        raise OptionError(
            f"{name} names no format; end it in one of {extensions}, or give `format`"
        )
    return found


def _writer(image: Image, name: str, encoding: Encoding) -> ModuleType:
    """Return the module that writes an image, having warned of what it cannot hold."""
    found = output_format(name, encoding, image.format.replace("zarr", "tiff") or "tiff")
    module = optional(f".{found}")
    if encoding.compression not in (None, *module.COMPRESSIONS):
        raise OptionError(
            f"{found.upper()} cannot use `compression` {encoding.compression}; choose from "
            f"{listing(module.COMPRESSIONS)}"
        )
    present = {
        "spacing": image.spacing,
        "channel names": image.channel_names,
        "palette": image.palette is not None,
        "no-data value": image.nodata is not None,
    }
    lost = [what for what, there in present.items() if there and what not in module.HOLDS]
    if "S" in image.axes and found not in ("tiff", "png", "zarr"):
        lost.append("meaning of its colours")
    remedy = "write TIFF"
    if found != image.format and image.irreplaceable:
        lost += image.irreplaceable
        remedy = f"write {image.format.upper()}" if image.format else "treat the files one by one"
    if lost:
        warn(f"{found.upper()} cannot hold the {listing(lost)}; to keep that, {remedy}")
    order = "".join(letter for letter in image.axes if letter in SPATIAL)
    fixed = {"tiff": "ZYX", "hdf5": "ZYX", "nifti": "XYZ"}.get(found, order)
    if len(order) == 3 and order != fixed and image.format not in (found, "npy", "npz", ""):
        warn(f"the axes keep their order, so in {found.upper()} {order} are called {fixed}")
    return module


def write_image(image: Image, name: str, encoding: Encoding = Encoding()) -> None:  # noqa: B008
    module, location = _writer(image, name, encoding), locate(name)
    with replacing(location.path) as temporary:
        module.write(image, temporary, location, encoding)


@contextmanager
def create_image(
    template: Image, name: str, encoding: Encoding, block: tuple[int, ...]
) -> Iterator[Sink]:
    """Yield a new file like `template`, to be filled in boxes of size `block` from the origin."""
    module, location = _writer(template, name, encoding), locate(name)
    if not hasattr(module, "create"):
        raise ImageError(f"{name} cannot be written block by block; write Zarr, NPY or TIFF")
    with replacing(location.path) as temporary:
        sink: Sink = module.create(template, temporary, location, encoding, block)
        yield sink
        sink.finish()
