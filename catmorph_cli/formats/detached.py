"""Headers whose pixels lie in a file of their own: .mhd and .nhdr."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress

from ..core.errors import ImageError

# The suffixes under which a data file is written beside its header's temporary.
PLAIN, PACKED = ".data", ".packed-data"
FIELDS = {".mhd": rb"ElementDataFile\s*=", ".nhdr": rb"data ?file:"}
LONGEST_HEADER = 1 << 24


def is_detached(path: str) -> bool:
    return path.lower().endswith(tuple(FIELDS))


def data_beside(path: str) -> list[str]:
    """Return the data file that a header of such a name points to, if there is one."""
    if not is_detached(path):
        return []
    with suppress(OSError), open(path, "rb") as file:
        field = FIELDS[os.path.splitext(path)[1].lower()]
        match = re.search(rb"(?m)^" + field + rb"(.*)", file.read(LONGEST_HEADER))
        if match and (name := os.fsdecode(match[1].strip())).upper() != "LOCAL":
            return [os.path.join(os.path.dirname(os.path.realpath(path)), name)]
    return []


def data_file(header: str, name: str) -> str:
    """Return the file that a header names for its pixels."""
    if name.startswith("LIST") or re.search(r"%\d*d\S* +-?\d+ +-?\d+", name):
        raise ImageError(
            "its pixels lie in a list of files; save it as one file, with ITK or Slicer"
        )
    path = os.path.join(os.path.dirname(os.path.realpath(header)), name)
    if not os.path.isfile(path):
        raise ImageError(f"its data file {name} is missing; keep that beside the header")
    return path


def data_names(path: str, extensions: Mapping[str, str]) -> dict[str, str]:
    """Name a header's data file for each suffix, so that no other image's is replaced."""
    if not is_detached(path):
        return {}
    path = os.path.realpath(path)
    stem, own = os.path.splitext(path)[0], data_beside(path)
    taken = [x for other in FIELDS if stem + other != path for x in data_beside(stem + other)]
    names = {}
    for suffix, extension in extensions.items():
        options = stem + extension, path + extension
        free = [x for x in options if x not in taken and (x in own or not os.path.lexists(x))]
        if not free:
            raise ImageError(f"{options[1]} belongs to another image; choose another `output`")
        names[suffix] = free[0]
    return names
