"""NIfTI-1 and NIfTI-2, plain or gzipped. A NIfTI output keeps its input's header whole."""

import gzip
import math
import os
import re
from contextlib import ExitStack
from typing import Any

import nibabel
import numpy as np

from ..core.arrays import Array, Box
from ..core.errors import hint, warn
from .image import DEFLATE_RATIO, SPATIAL, Encoding, Image, Lazy, too_short, whole
from .names import Location
from .units import common_spacing, convert

COMPRESSIONS = ("none", "deflate")
HOLDS = ("spacing",)
UNITS = {1: "m", 3: "um"}  # any other code is taken for millimetres
# The label table of Caret and Workbench, which TotalSegmentator writes too.
LABEL = re.compile(r'<Label Key="(-?\d+)"[^>]*>(?:<!\[CDATA\[)?(.*?)(?:\]\]>)?</Label>')


def read(location: Location, resources: ExitStack) -> Image:
    stream: Any = resources.enter_context(open(location.path, "rb"))  # noqa: SIM115
    packed = stream.peek(2)[:2] == b"\x1f\x8b"
    if packed:
        stream = resources.enter_context(gzip.GzipFile(fileobj=stream))
    kind: Any = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
    stream.seek(0)
    volume = kind.from_file_map(kind.make_file_map({"image": stream}), mmap=False)
    header, stored, shape = volume.header, volume.dataobj, tuple(map(int, volume.shape))
    needed = stored.offset + math.prod(shape) * stored.dtype.itemsize
    room = os.path.getsize(location.path) * (DEFLATE_RATIO if packed else 1)
    if needed > room:
        raise too_short(needed, room)
    scaled = (stored.slope, stored.inter) != (1, 0)
    dtype = np.result_type(stored.dtype, np.float32) if scaled else stored.dtype

    def decode(box: Box) -> Array:
        pixels = np.asarray(stored[box], dtype)
        if packed and box == whole(shape):
            stream.read()  # gzip checks its sum only at the end
        return pixels

    unit: str | None = UNITS.get(header["xyzt_units"] % 8, "mm")
    sizes = dict(zip("XYZ", header.get_zooms(), strict=False))
    spacing, unit = common_spacing({letter: (size, unit) for letter, size in sizes.items()})
    text = " ".join(extension.content.decode(errors="replace") for extension in header.extensions)
    names = {int(key): name for key, name in LABEL.findall(text)}
    located, affine = header["sform_code"] or header["qform_code"], header.get_best_affine()
    if header["sform_code"] and not np.allclose(
        np.linalg.norm(affine[:3, : len(sizes)], axis=0), list(sizes.values()), 0.01
    ):
        hint("the header's pixdim and sform disagree on the voxel size; `spacing` settles that")
    lost = {"affine": located, "header extensions": header.extensions}
    return Image(
        Lazy(shape, dtype, decode),
        "XYZTC??"[: len(shape)],
        spacing,
        unit,
        label_names=names,
        placement=tuple(affine.ravel()) if located else (),
        irreplaceable=tuple(what for what, there in lost.items() if there),
        native={"header": header, "scaled integers": scaled and stored.dtype.kind in "iu"},
    )


def _arranged(image: Image) -> Array:
    """Put the spatial axes first, in their own order, then time and channels."""
    axes = image.axes.replace("S", "C")
    spatial = [a for a, letter in enumerate(axes) if letter in SPATIAL]
    others = [axes.index(letter) for letter in "TC" if letter in axes]
    order = spatial + others
    if order != sorted(order):
        warn(
            f"NIfTI holds space first, so the axes {axes} become {''.join(axes[a] for a in order)}"
        )
    if image.format == "nifti" and len(order) == len(axes) and order == sorted(order):
        return image.pixels[..., 0] if _lost_fifth_axis(image) else image.pixels
    pixels = image.pixels.transpose(order + [a for a in range(len(axes)) if a not in order])
    pixels = pixels.reshape(pixels.shape[: len(order)])
    return pixels[:, :, None] if others and len(spatial) == 2 else pixels


def _lost_fifth_axis(image: Image) -> bool:
    """Say whether (x, y, z, 1, C) has become (x, y, z, 1)."""
    return image.shape[3:] == (1,) and len(image.native["header"].get_data_shape()) == 5


def write(image: Image, path: str, location: Location, encoding: Encoding) -> None:
    native, pixels = image.native_to("nifti"), _arranged(image)
    if pixels.dtype.kind == "b" or pixels.dtype.name == "float16":
        wider = np.dtype(np.uint8 if pixels.dtype.kind == "b" else np.float32)
        warn(f"NIfTI cannot hold the type {pixels.dtype}; the same values are written as {wider}")
        pixels = pixels.astype(wider)
    header = native.get("header")
    wide = isinstance(header, nibabel.Nifti2Header) or max(pixels.shape) > 32767
    kind: Any = nibabel.Nifti2Image if wide else nibabel.Nifti1Image
    sizes = [
        convert(image.spacing[letter], image.unit, "mm")
        if image.unit and letter in image.spacing
        else 1
        for letter in image.axes
        if letter in SPATIAL
    ]
    scaling = np.array([*sizes, 1, 1][:4])
    if header is None:
        volume = kind(pixels, np.diag(scaling), dtype=pixels.dtype)
        volume.header.set_xyzt_units("mm" if image.unit else "unknown")
    else:
        affine = None
        if image.spacing_replaced:
            header, affine = header.copy(), header.get_best_affine()
            affine[:3, :3] *= scaling[:3] / np.linalg.norm(affine[:3, :3], axis=0)
            header["xyzt_units"] += 2 - header["xyzt_units"] % 8  # millimetres
        volume = kind(pixels, affine, header, dtype=pixels.dtype)
        if pixels.shape != header.get_data_shape():
            volume.header.set_intent("none")
            volume.header["cal_min"] = volume.header["cal_max"] = 0
    default = "none" if location.path.lower().endswith(".nii") else "deflate"
    with ExitStack() as resources:
        stream: Any = resources.enter_context(open(path, "wb"))
        named = location.path.lower().endswith((".nii", ".nii.gz"))  # readers go by the name
        if (default if named else encoding.compression or default) == "deflate":
            stream = resources.enter_context(gzip.GzipFile("", "wb", 1, stream, mtime=0))
        volume.to_stream(stream)
