"""FreeSurfer's MGH, plain or gzipped. nibabel reads and writes the header.

It would drop the tags after the pixels, among them the colour table, so those are carried along.
"""

import gzip
import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, footer_dtype, header_dtype

from ..core.errors import ImageError
from ..model.grid import Grid
from ..model.image import Image
from ..model.legend import Colour, Legend, sixteen_bit
from .common import Target, in_one_of, in_order
from .gzipped import MAGIC, packing, write_fortran
from .names import Location
from .patient import affine_in_mm, in_layout, placed
from .raw import RawArray, packed_pixels

COMPRESSIONS = ("none", "deflate")
TYPES = ["uint8", "int16", "int32", "float32"]
COLOUR_TABLE, SHORT_LENGTH = 1, 30  # the tag that has no length, and the one with 32 bits of it


def holds(image: Image, target: Target) -> set[str]:
    own = {"label names", "palette"} if "table" in image.legend.extras else set()
    return {"spacing", "origin", "affine"} | own


def _entries(table: bytes) -> Iterator[tuple[int, str, Colour]]:
    """Yield each label of a colour table of version 2, with its name and colour."""
    version, _, length = struct.unpack_from(">3i", table)
    (count,), at = struct.unpack_from(">i", table, 12 + length), 16 + length
    for _ in range(count if version == -2 else 0):
        label, length = struct.unpack_from(">2i", table, at)
        name, *colour, _ = struct.unpack_from(f">{length}s4i", table, at + 8)
        yield label, name.rstrip(b"\0").decode(errors="replace"), sixteen_bit(colour)
        at += 24 + length


def _split_tags(tags: bytes) -> tuple[bytes, Legend]:
    """Return the tags before a colour table, and the legend that has it with those after it."""
    at = 0
    with suppress(struct.error):
        while (tag := struct.unpack_from(">i", tags, at)[0]) != COLOUR_TABLE:
            form = ">I" if tag == SHORT_LENGTH else ">Q"
            at += 4 + struct.calcsize(form) + struct.unpack_from(form, tags, at + 4)[0]
        entries = list(_entries(tags[at + 4 :]))
        names, colours = {k: x for k, x, _ in entries}, {k: x for k, _, x in entries}
        return tags[:at], Legend(names=names, colours=colours, extras={"table": tags[at:]})
    return tags, Legend()


def read(location: Location, resources: ExitStack) -> Image:
    with open(location.path, "rb") as file:
        packed = file.peek(2)[:2] == MAGIC
        stream: Any = gzip.GzipFile(fileobj=file) if packed else file
        head = stream.read(header_dtype.itemsize)
        header: Any = MGHHeader(head, check=False)
        shape = tuple(map(int, header.get_data_shape()))
        dtype = header.get_data_dtype()
        if packed:
            pixels = packed_pixels(location.path, 0, DATA_OFFSET, shape, dtype, "F")
        else:
            pixels = RawArray(location.path, DATA_OFFSET, shape[::-1], dtype).pixels(True)
        stream.seek(DATA_OFFSET + math.prod(shape) * dtype.itemsize)
        footer = stream.read(footer_dtype.itemsize)
        (tags, legend) = _split_tags(stream.read())
    grid = Grid.of("XYZT"[: len(shape)], shape).with_axis("T", name="")
    extras = {"header": head + footer, "tags": tags}
    return Image(pixels, placed(grid, header.get_affine()[:3].astype(float)), legend, extras)


def write(image: Image, path: str, target: Target) -> None:
    image = in_order(image, "XYZ", "mgz")
    pixels, roles = in_layout(image, "XYZTC")
    if roles.endswith("TC"):
        raise ImageError("MGZ has one axis beside space, for time or channels; write NIfTI")
    old: Any = image.extras.get("header") and MGHHeader(image.extras["header"], check=False)
    was_unsigned = old is not None and old.get_data_dtype().name == "uint16"
    types = [*TYPES, "uint16"] if was_unsigned else TYPES  # older readers lack that type
    pixels = in_one_of(pixels if "Z" in roles else pixels[:, :, None], types, "MGZ")
    header: Any = MGHHeader() if old is None else old
    header["dims"] = (*pixels.shape, 1)[:4]
    header.set_data_dtype(pixels.dtype.newbyteorder("="))
    if old is None or image.grid.is_respaced:
        affine = affine_in_mm(image.grid, "MGZ")
        header["delta"] = sizes = np.linalg.norm(affine[:, :3], axis=0)
        header["Mdc"] = (affine[:, :3] / sizes).T
        header["Pxyz_c"] = affine @ [*np.divide(pixels.shape[:3], 2), 1]
    name, fields = target.location.path.lower(), header.binaryblock  # readers go by the name
    packed = name.endswith(".mgz") or (not name.endswith(".mgh") and target.compression != "none")
    with open(path, "wb") as file, packing(file, packed) as stream:
        stream.write(fields[: header_dtype.itemsize].ljust(DATA_OFFSET, b"\0"))
        write_fortran(stream, pixels, pixels.dtype.newbyteorder(">"))
        stream.write(fields[header_dtype.itemsize :] + image.extras.get("tags", b""))
        stream.write(image.legend.extras.get("table", b""))
