"""PNG: 1 to 16 bits, palette or colour."""

import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL.PngImagePlugin import PngImageFile, PngInfo

from ..core.arrays import Array
from ..core.errors import ImageError, warn
from .image import DEFLATE_RATIO, Encoding, Image, Lazy, too_short
from .names import Location

COMPRESSIONS = ("deflate",)
HOLDS = ("palette",)
SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
PALETTE = 3


def read(location: Location, resources: ExitStack) -> Image:
    file = resources.enter_context(PngImageFile(location.path))
    if file.n_frames > 1:
        raise ImageError("it is an animation; export its frames as a TIFF stack")
    content = Path(location.path).read_bytes()
    width, height, bits, colour = struct.unpack(">IIBB", content[16:26])
    samples = SAMPLES[colour]
    if width * height * samples * bits // 8 > DEFLATE_RATIO * len(content):
        raise too_short(width * height * samples * bits // 8, DEFLATE_RATIO * len(content))
    shape = (height, width, samples)[: 2 + (samples > 1)]
    dtype = {1: bool, 16: np.uint16}.get(bits if colour != PALETTE else 8, np.uint8)

    def decode() -> Array:
        if bits == 16 and samples > 1:  # Pillow would drop the low bytes
            from imagecodecs import png_decode

            return png_decode(content)[..., :samples]
        with PngImageFile(location.path) as checked:
            checked.verify()
        pixels = np.asarray(file).astype(dtype)
        if colour != PALETTE and bits in (2, 4):  # Pillow stretches these to 255
            pixels //= 255 // (2**bits - 1)
        return pixels

    palette = None
    if file.palette and colour == PALETTE:
        palette = np.frombuffer(bytes(file.palette.palette), np.uint8).reshape(-1, 3) * np.uint16(
            257
        )
    axes = "YX" + {1: "", 2: "C"}.get(samples, "S")
    return Image(
        Lazy.at_once(shape, dtype, decode),
        axes,
        palette=palette,
        native={"info": file.info, "mode": file.mode},
    )


def write(image: Image, path: str, location: Location, encoding: Encoding) -> None:
    pixels, info = image.pixels, image.native_to("png").get("info", {})
    if pixels.ndim > 2 and image.axes[-1] not in "CS":
        pixels = pixels.squeeze(tuple(a for a in range(pixels.ndim - 2) if pixels.shape[a] == 1))
    if pixels.ndim != 2 and (image.axes[2:] not in ("C", "S") or not 2 <= pixels.shape[2] <= 4):
        raise ImageError(
            f"PNG holds one plane, with up to 4 channels last, not {image.axes} {image.shape}; "
            "write TIFF, or labels with `argmax`"
        )
    if pixels.dtype.kind != "b" and (pixels.dtype.kind != "u" or pixels.itemsize > 2):
        if pixels.min() < 0 or not pixels.max() <= 65535 or (pixels % 1).any():
            raise ImageError(
                f"PNG holds whole numbers from 0 to 65535, and these {pixels.dtype} values are "
                "not; write TIFF, or choose a `dtype`"
            )
        warn(f"PNG cannot hold the type {pixels.dtype}; the same values are written as uint16")
        pixels = pixels.astype(np.uint16)
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    if pixels.ndim == 3 and pixels.itemsize == 2:
        from imagecodecs import png_encode

        Path(path).write_bytes(png_encode(pixels))
        return
    picture = Pillow.fromarray(pixels.view(np.uint8) if pixels.ndim == 3 else pixels)
    if image.palette is not None and picture.mode == "L":
        colours = np.zeros((min(256, max(len(image.palette), int(pixels.max()) + 1)), 3), np.uint8)
        colours[: len(image.palette)] = image.palette[:256] >> 8
        picture.putpalette(colours.tobytes())
    elif image.palette is not None:
        warn("PNG holds a palette only for 8-bit labels; choose `dtype` uint8 to keep it")
    text = PngInfo()
    for key, value in info.items():
        if isinstance(value, str):
            text.add_text(key, value)
    kept = ("dpi", "transparency") if image.native.get("mode") == picture.mode else ("dpi",)
    picture.save(path, "PNG", pnginfo=text, **{key: info[key] for key in kept if key in info})
