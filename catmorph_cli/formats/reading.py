"""The one way to read an image."""

import os
import shutil
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from ..core.arrays import Array, Box
from ..core.errors import CatmorphError, ImageError, collect_notices, listing
from ..model.image import Image
from ..model.pixels import Pixels
from .atomic import is_stream, scratch_file
from .names import STREAM, Location, format_by_name, format_of_folder, locate
from .registry import FORMATS, Format, module_of

LARGEST = 10**15  # bytes; one pass over so many would take weeks


def _format_by_content(path: str) -> Format:
    if os.path.isdir(path):
        if found := format_of_folder(path):
            return found
        raise ImageError("this folder holds no Zarr metadata; if it is a store, it is unfinished")
    with open(path, "rb") as file:
        head = file.read(4096)
    if not head:
        raise ImageError("the file is empty; check the step that wrote it")
    gzipped = head.startswith(b"\x1f\x8b")
    if gzipped:
        unpacker = zlib.decompressobj(31)
        head = unpacker.decompress(head, 1024)
        if len(head) < 1024 and not unpacker.eof and os.path.getsize(path) <= 4096:
            raise EOFError("its packed stream ends early")
    named = format_by_name(path)
    for found in sorted(FORMATS.values(), key=lambda each: each != named):
        if any(head.startswith(mark, at) for at, mark in found.signatures):
            if gzipped and not found.gzipped:
                raise ImageError(f"it is a gzipped {found.name.upper()} file; unpack it first")
            if named and named != found:
                raise ImageError(
                    f"it is named as {named.name.upper()} but holds {found.name.upper()}; rename "
                    f"it to end in {found.choices[found.name]}"
                )
            return found
    if named and not named.always_signed:
        return named
    raise ImageError(
        f"it starts with {head[:12]!r}, as none of the known formats does; export it as one of "
        f"{listing(map(str.upper, FORMATS))}"
    )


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


class _OpenFile:
    """Reads a file from any thread or process, although its library may allow only one.

    Each thread opens the file for itself. A copy in another process opens it for each read.
    """

    def __init__(self, format: Format, location: Location, resources: ExitStack | None) -> None:
        self.format, self.location, self.resources = format, location, resources
        self.by_thread: dict[int, Image] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        path, inner = self.location
        return _OpenFile, (self.format, Location(os.path.abspath(path), inner), None)

    def header(self, resources: ExitStack) -> Image:
        thread = threading.get_ident()
        image = self.by_thread.get(thread) or module_of(self.format).read(self.location, resources)
        if resources is self.resources:
            self.by_thread[thread] = image
        return image

    @contextmanager
    def _reopened(self) -> Iterator[Image]:
        with _decoding(), ExitStack() as own:
            with collect_notices():  # what opening has to say has been said
                image = self.header(self.resources or own)
            yield image

    def pixels(self, box: Box) -> Array:
        with self._reopened() as image:
            return image.pixels[box]

    def mask(self, box: Box) -> Array:
        with self._reopened() as image:
            assert image.legend.mask
            return image.legend.mask(box)


@contextmanager
def open_image(name: str) -> Iterator[Image]:
    """Read a file's header. Its pixels can be asked for until the `with` block ends."""
    path, inner = locate(name)
    with ExitStack() as resources:
        with _decoding():
            if is_stream(path):
                path = _spool(path, resources)
            found = _format_by_content(path)
            if inner and found.parts == "one":
                raise ImageError(
                    f"a {found.name.upper()} file holds one image; leave out :/{inner}"
                )
            file = _OpenFile(found, Location(path, inner), resources)
            image = file.header(resources)
        if image.dtype.kind not in "biuf" or image.dtype.itemsize > 8:
            raise ImageError(f"it holds values of type {image.dtype}; export integers or floats")
        if len(image.shape) < 2 or 0 in image.shape:
            raise ImageError(
                f"its shape is {image.shape}; an image needs pixels on two axes or more"
            )
        if image.pixels.nbytes >= LARGEST:
            raise ImageError(
                f"its header gives {image.dtype} {image.shape}, which is a petabyte or more; if "
                "that is right, cut out a part"
            )
        image = image.with_legend(mask=image.legend.mask and file.mask)
        pixels = replace(image.pixels, read=file.pixels)
        yield replace(image, pixels=pixels, format=found.name, name=name)


def _spool(path: str, resources: ExitStack) -> str:
    """Copy a pipe to a file, since decoders seek."""
    if path == STREAM and sys.stdin.isatty():
        raise ImageError("standard input is a terminal; pipe an image in, or name a file")
    copy = resources.enter_context(scratch_file())
    with open(os.dup(0) if path == STREAM else path, "rb") as source, open(copy, "wb") as file:
        shutil.copyfileobj(source, file, 1 << 20)
    return copy


def read_image(name: str) -> Image:
    """Read a file's header and its pixels, but not a mask."""
    with open_image(name) as image:
        return replace(image, pixels=Pixels.of(image.pixels.load()))


def is_signed(path: str) -> bool:
    """Say whether a file says that catmorph wrote it."""
    found = format_by_name(path)
    module = found and module_of(found)
    return bool(module and hasattr(module, "is_signed") and module.is_signed(path))
