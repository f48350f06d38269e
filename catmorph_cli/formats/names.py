"""File names: extensions, and the `file.h5:/dataset` form."""

import os
import posixpath
import re
from contextlib import suppress
from typing import NamedTuple

from .registry import AMBIGUOUS, EXTENSIONS, FORMATS, Format

STREAM = "-"
_ENDING = re.compile(f"(?:{'|'.join(map(re.escape, EXTENSIONS))})$", re.IGNORECASE)


class Location(NamedTuple):
    path: str
    inner: str = ""  # a dataset, key or series inside the file

    def __str__(self) -> str:
        return f"{self.path}:/{self.inner}" if self.inner else self.path


def locate(name: str) -> Location:
    """Split `file:/inner`, unless a file has that very name."""
    match = ":/" in name and re.fullmatch(r"(.+\.[^./:]+):/+(.*?)/*", name)
    if not match or os.path.lexists(name):
        return Location(name)
    path, inner = match[1], posixpath.normpath(f"/{match[2]}")[1:]
    if image_of_labels(folder := f"{path}/{inner}"):
        return Location(folder)
    return Location(path, inner)


def with_slashes(path: str) -> str:
    """Write a path as patterns expect it. Windows takes these too."""
    return path.replace(os.sep, "/")


def absolute(name: str) -> str:
    path, inner = locate(name)
    return str(Location(os.path.abspath(path), inner))


def image_of_labels(path: str) -> str | None:
    """Return the store for which a name such as image.zarr/labels/cells is a label image."""
    match = re.fullmatch(r"(?i)(.*\.zarr(?:/.+)?)/+labels/+[^/]+/*", with_slashes(path))
    return path[: match.end(1)] if match else None


def split_extension(path: str) -> tuple[str, str]:
    """Split off the extension, in any letter case; `.nii.gz` and `.ome.tif` count as one."""
    path = path.rstrip("/" + os.sep) or path
    known = _ENDING.search(path)  # the first to begin is the longest
    return (path[: known.start()], known[0]) if known else os.path.splitext(path)


def format_by_name(path: str) -> Format | None:
    return EXTENSIONS.get(split_extension(path)[1].lower())


def looks_like_image(path: str) -> bool:
    """Go by a file's name or, where that is ambiguous, by its signature."""
    found = format_by_name(path)
    if not found or not path.lower().endswith(AMBIGUOUS):
        return bool(found)
    with suppress(OSError), open(path, "rb") as file:
        head = file.read(1024)
        return any(head.startswith(mark, at) for at, mark in found.signatures)
    return True  # so that the error is reported


def format_of_folder(path: str) -> Format | None:
    """Return the format of a folder that is one image, such as a Zarr store."""
    for each in FORMATS.values():
        if any(os.path.isfile(os.path.join(path, marker)) for marker in each.markers):
            return each
    return None
