"""Reading NRRD. pynrrd parses the header, and decodes the rarer encodings."""

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import nrrd
import numpy as np
from nrrd.reader import _determine_datatype

from ...core.arrays import Array
from ...core.errors import ImageError
from ...model.grid import COLUMNS, Grid
from ...model.image import Image
from ...model.legend import Legend, picture_bands
from ...model.pixels import Pixels
from ...model.units import length_unit, positive
from .. import entry
from ..common import too_short
from ..detached import data_file
from ..names import Location
from ..patient import placed
from ..raw import RawArray, packed_pixels
from . import segments

# The signs that lead from each space to RAS. ITK takes any other for LPS.
SPACES = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
}
LPS = "left-posterior-superior"
SHORT_NAMES = {"".join(word[0] for word in name.split("-")): name for name in SPACES}
SPACE_KINDS, PICTURES = ("domain", "space", "none", "???"), {"rgb-color": None, "rgba-color": 3}
BEST_RATIO = {"bzip2": 50_000_000, "bz2": 50_000_000, "ascii": 8, "text": 8, "txt": 8}


def _header(path: str) -> tuple[dict[str, Any], list[str], int]:
    """Return the fields, the lines of the keys and values, and where the header ends."""
    lines = []
    with open(path, "rb") as file:
        while (line := file.readline().rstrip(b"\r\n")).strip():
            lines.append(line.decode(errors="surrogateescape"))  # pynrrd drops all but ASCII
            if line.startswith((b"data file: LIST", b"datafile: LIST")):
                break
        end = file.tell()
    pairs = [line for line in lines if ":=" in line.partition(": ")[0] and line[0] != "#"]
    return nrrd.read_header([line for line in lines if line not in pairs]), pairs, end


def _pixels(path: str, header: Mapping[str, Any], start: int) -> Pixels:
    shape, encoding = tuple(header["sizes"].tolist()), header["encoding"].lower()
    dtype = _determine_datatype(header)
    size = math.prod(shape) * dtype.itemsize
    if name := header.get("data file", header.get("datafile")):
        path, start = data_file(path, name), 0
    with open(path, "rb") as file:
        file.seek(start)
        for _ in range(header.get("line skip", header.get("lineskip", 0))):
            file.readline()
        start, room = file.tell(), os.path.getsize(path) - file.tell()
    skipped = header.get("byte skip", header.get("byteskip", 0))
    if encoding == "raw":
        at = start + (max(room - size, 0) if skipped == -1 else skipped)  # -1 counts from the end
        return RawArray(path, at, shape[::-1], dtype).pixels(reverse_axes=True)
    if encoding in ("gzip", "gz") and skipped >= 0:
        return packed_pixels(path, start, skipped, shape, dtype, "F")
    if encoding not in BEST_RATIO or skipped:
        raise ImageError(f"its encoding {encoding} cannot be read so; save it as raw or gzip")
    if size > room * BEST_RATIO[encoding]:
        raise too_short(size, room * BEST_RATIO[encoding])

    def decode() -> Array:
        with open(path, "rb") as file:
            file.seek(start)
            fields = ("dimension", "type", "sizes", "endian")
            return nrrd.read_data(
                {x: header[x] for x in fields if x in header} | {"encoding": encoding}, file
            )

    return Pixels.at_once(shape, dtype, decode)


def _steps(header: Mapping[str, Any]) -> list[Any]:
    """Return each axis's vector in the file's space, if it has one."""
    rows = header.get("space directions", [None] * len(header["sizes"]))
    return [None if row is None or np.isnan(row).any() else np.asarray(row) for row in rows]


def _grid(header: Mapping[str, Any], is_segmentation: bool) -> Grid:
    shape, steps = header["sizes"].tolist(), _steps(header)
    kinds = [kind.lower() for kind in header.get("kinds", ["none"] * len(shape))]
    sizes = [positive(abs(x)) for x in header.get("spacings", [0] * len(shape))]
    has_steps = any(step is not None for step in steps)
    if has_steps:
        spatial = [a for a, step in enumerate(steps) if step is not None and kinds[a] != "time"]
    else:
        spatial = [a for a, kind in enumerate(kinds) if kind in SPACE_KINDS]
        spatial = [a for a in spatial if sizes[a]] if sum(map(bool, sizes)) > 1 else spatial
    if len(spatial) > 3 and not (has_steps or any(sizes) or "kinds" in header):
        return Grid.of("?" * len(shape), shape)

    roles = dict(zip(spatial, "XYZT", strict=False))
    for a, kind in enumerate(kinds):
        role = "T" if kind == "time" or is_segmentation else "C"
        roles.setdefault(a, "?" if role in roles.values() or shape[a] == 1 else role)
    grid = Grid.of("".join(roles[a] for a in range(len(shape))), shape)
    if "time" not in kinds:  # as in NIfTI, classes may lie on a fourth axis
        grid = grid.with_axis("T", name=segments.LAYER if is_segmentation else "")
    units = header.get("space units") or [header.get("units", [""] * len(shape))[spatial[0]]]
    affine, unit = np.zeros((3, 4)), length_unit(units[0]) or "mm"
    if has_steps:
        columns = [steps[a] for a in spatial[:3]]
        origin = header.get("space origin", [0])
    elif any(sizes):
        columns = [
            np.eye(3)[at] * np.nan_to_num(header["spacings"][a]) for at, a in enumerate(spatial[:3])
        ]
        origin = np.nan_to_num(header.get("axis mins", np.zeros(len(shape))))[spatial]
    else:
        return grid
    for at, vector in (*enumerate(columns), (len(COLUMNS), origin)):
        affine[: len(vector), at] = np.nan_to_num(vector)[:3]
    return placed(grid, np.diag(SPACES[space_of(header)]) @ affine, unit)


def space_of(header: Mapping[str, Any]) -> str:
    name = header.get("space", "").lower().removesuffix("-time")
    return name if name in SPACES else SHORT_NAMES.get(name[:3], LPS)


def read(location: Location, resources: ExitStack) -> Image:
    header, pairs, end = _header(location.path)
    keys = {key: value for key, _, value in (line.partition(":=") for line in pairs)}
    grid, bands = _grid(header, segments.are_in(keys)), Legend().bands
    for kind in {kind.lower() for kind in header.get("kinds", ())} & PICTURES.keys():
        bands = picture_bands(grid.length("C"), True, PICTURES[kind])
    saved = keys.pop(entry.KEY, None)
    others = {key: value for key, value in keys.items() if not segments.FIELD.fullmatch(key)}
    extras = {"header": header, "roles": grid.roles, "keys": others}
    image = Image(_pixels(location.path, header, end), grid, Legend(bands=bands), extras)
    return segments.describe(image, keys) if segments.are_in(keys) else entry.apply(saved, image)
