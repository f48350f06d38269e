"""Zarr v2 and v3 arrays, and OME-Zarr 0.4 and 0.5 images and labels at full resolution."""

import math
import os
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import zarr
from zarr.storage import LocalStore, StorePath

from ..core.arrays import Array, Box
from ..core.errors import ImageError, listing, note, warn
from ..core.record import record
from . import ngff
from .image import SPATIAL, Encoding, Image, Lazy, in_reading_order, whole
from .names import Location

COMPRESSIONS = ("none", "zstd")  # Zarr's gzip stamps the time into every chunk
HOLDS = ("spacing", "channel names")


def read(location: Location, resources: ExitStack) -> Image:
    node: Any = zarr.open(LocalStore(Path(location.path, location.inner), read_only=True), mode="r")
    attributes = node.attrs.asdict()
    native: dict[str, Any] = {"version": node.metadata.zarr_format, "attributes": attributes}
    if isinstance(node, zarr.Array):
        native |= {"dtype": node.dtype.name, "fill": node.fill_value or 0}
        names = getattr(node.metadata, "dimension_names", None) or attributes.get(
            "_ARRAY_DIMENSIONS"
        )
        axes = (
            "".join(ngff.letter_of({"name": name}) for name in names) if names else "?" * node.ndim
        )
        return Image(_lazy(node), axes, native=native).with_json(attributes.get("catmorph"))

    ome = attributes.get("ome", attributes)
    if "multiscales" not in ome:
        members = [f"{location}/{name}" for name in ome.get("labels") or sorted(node.keys())]
        raise ImageError(
            f"it is a group, not an image; name one of its members: {listing(members)}"
        )
    if "labels" in node:
        found = node["labels"].attrs.get("ome", node["labels"].attrs).get("labels", [])
        note(f"this image's labels are in {listing(f'{location}/labels/{name}' for name in found)}")
    array = node[ome["multiscales"][0]["datasets"][0]["path"]]
    return ngff.describe(Image(_lazy(array), "", native=native), ome)


def _lazy(array: Any) -> Lazy:
    return Lazy(array.shape, array.dtype, array.__getitem__, array.chunks)


@record
class ZarrSink:
    """A store whose metadata is held back until the end, so that no reader takes it for whole."""

    folder: str
    metadata: dict[str, Any]
    held_back: dict[Path, bytes]
    shared_safely: ClassVar[bool] = True

    def __setitem__(self, box: Box, values: Array) -> None:
        if not os.path.isdir(self.folder):
            raise ImageError(
                f"{self.folder} is gone, or this worker does not share its file system"
            )
        zarr.Array.from_dict(StorePath(LocalStore(self.folder)), self.metadata)[box] = values

    def finish(self) -> None:
        for litter in Path(self.folder).rglob("*.partial"):  # chunks of workers that were killed
            litter.unlink()
        for path, content in sorted(self.held_back.items(), key=lambda item: -len(item[0].parts)):
            path.write_bytes(content)


def _chunks(image: Image, block: tuple[int, ...]) -> tuple[int, ...]:
    """Choose chunks of about a million pixels that no two blocks share."""
    side = 128 if sum(letter in SPATIAL for letter in image.axes) > 2 else 1024
    chunks = []
    for letter, n, size in zip(image.axes, image.shape, block, strict=True):
        if letter not in SPATIAL or size >= n:
            chunks.append(min(n, side) if letter in SPATIAL + "S" else 1)
        else:
            even = min(
                (d for d in range(1, size + 1) if size % d == 0),
                key=lambda d: abs(math.log(d / side)),
            )
            chunks.append(even)
    return tuple(chunks)


def _asks_for_ome(location: Location, encoding: Encoding) -> bool:
    return encoding.format == "ome-zarr" or location.path.lower().rstrip("/").endswith(".ome.zarr")


def _refuse_to_bury(path: str) -> None:
    """An old image is replaced whole, but not a group that holds anything else."""
    try:
        group = zarr.open_group(LocalStore(path, read_only=True), mode="r")
        attributes: Any = group.attrs.get("ome", group.attrs)
        members = set(group.keys())
    except (OSError, ValueError, TypeError):
        return
    levels = {
        level["path"]
        for scales in attributes.get("multiscales", ())
        for level in scales["datasets"]
    }
    if members - levels:
        raise ImageError(
            f"replacing {path} would delete {listing(sorted(members - levels))}; choose another "
            "`output`"
        )


def create(
    image: Image, path: str, location: Location, encoding: Encoding, block: tuple[int, ...]
) -> ZarrSink:
    native = image.native_to("zarr")
    if location.inner:
        raise ImageError(f"name the array as a folder: {location.path}/{location.inner}.zarr")
    _refuse_to_bury(location.path)
    version: Any = {"zarr2": 2, "zarr": 3}.get(encoding.format or "", native.get("version", 3))
    asked = _asks_for_ome(location, encoding)
    ordered = in_reading_order(image)
    fits = re.fullmatch("T?C?Z?YX", ordered.axes)
    if asked and not fits:
        raise ImageError(
            f"OME-Zarr holds axes in the order TCZYX, not {image.axes}; write plain .zarr"
        )
    folder, attributes = path, {**native.get("attributes", {}), "catmorph": image.as_json()}
    if fits and (asked or "ome" in native):
        image, folder = ordered, os.path.join(path, "0")
        others = {
            k: v for k, v in attributes.items() if k not in ("catmorph", *native.get("ome", ()))
        }
        others.pop("ome", None)
        zarr.create_group(
            path, zarr_format=version, attributes=others | ngff.attributes_for(image, version)
        )
        attributes = {}
    for stale in ("ome", "multiscales"):
        attributes.pop(stale, None)
    if len(attributes.get("_ARRAY_DIMENSIONS", ())) != len(image.shape):
        attributes.pop("_ARRAY_DIMENSIONS", None)
    codec: Any = (
        {"name": "zstd", "configuration": {"level": 1}}
        if version == 3
        else {"id": "zstd", "level": 1}
    )
    array = zarr.create_array(
        folder,
        shape=image.shape,
        dtype=image.dtype,
        chunks=_chunks(image, block),
        compressors=None if encoding.compression == "none" else codec,
        fill_value=native["fill"] if native.get("dtype") == image.dtype.name else 0,
        zarr_format=version,
        attributes=attributes,
        chunk_key_encoding={"name": "default" if version == 3 else "v2", "separator": "/"},
        dimension_names=list(image.axes.lower())
        if version == 3 and "?" not in image.axes
        else None,
    )
    held_back = {file: file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}
    for file in held_back:
        file.unlink()
    return ZarrSink(folder, array.metadata.to_dict(), held_back)


def _in_ome_order(image: Image) -> Image:
    axes = image.axes.replace("S", "C")
    order = sorted(range(len(axes)), key=lambda a: ("TC" + axes[a]).index(axes[a]))
    ordered = "".join(axes[a] for a in order)
    if ordered != axes:
        warn(f"OME-Zarr holds time and channels first, so the axes {axes} become {ordered}")
    return replace(image, data=image.pixels.transpose(order), axes=ordered)


def write(image: Image, path: str, location: Location, encoding: Encoding) -> None:
    if _asks_for_ome(location, encoding):
        image = _in_ome_order(image)
    sink = create(image, path, location, encoding, image.shape)
    sink[whole(image.shape)] = image.pixels
    sink.finish()
