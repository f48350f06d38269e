"""A volume larger than the memory limit, in blocks, against one that is opened whole."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np

from catmorph_cli.core.arrays import tiles
from catmorph_cli.formats.common import Target
from catmorph_cli.formats.reading import open_image
from catmorph_cli.formats.writing import create_image
from catmorph_cli.model.image import Image

from . import inputs
from .measure import CATMORPH, CORES, Row, Table, duration, megabytes, run_measured, verdict

LIMIT = 10**9
LARGE, SMALL = (1024, 2048, 2048), (512, 1024, 1024)  # 4.3 and 0.54 GB of uint8 labels
TILE = (256, 256, 256)


def rows() -> Iterator[Row]:
    tile = inputs.labels(3, TILE)
    for extension in ("zarr", "npy"):
        with TemporaryDirectory() as folder:
            for name, shape in (("large", LARGE), ("small", SMALL)):
                template = Image.of(np.broadcast_to(tile[0, 0, 0], shape), "ZYX")
                with create_image(template, Target(f"{folder}/{name}.{extension}"), TILE) as sink:
                    for box in tiles(shape, TILE):
                        sink[box] = tile
            results = {}
            for name, limit in (("small", "20G"), ("large", "1G")):
                files = f"{folder}/{name}.{extension}", "-o", f"{folder}/{name}_open.{extension}"
                results[name] = run_measured(
                    CATMORPH,
                    "open",
                    *files,
                    "-q",
                    "-c",
                    1,
                    "-r",
                    3,
                    "-j",
                    CORES,
                    "--max-memory",
                    limit,
                )
            corner = (slice(0, 500), slice(0, 600), slice(0, 600))  # across the seams of blocks
            with (
                open_image(f"{folder}/large_open.{extension}") as a,
                open_image(f"{folder}/small_open.{extension}") as b,
            ):
                assert np.array_equal(a.pixels[corner], b.pixels[corner])
        (seconds, peak), (whole, _) = results["large"], results["small"]
        ratio = seconds / np.prod(LARGE) / (whole / np.prod(SMALL))
        yield (
            extension,
            duration(seconds),
            duration(whole),
            f"{ratio:.2f}×",
            verdict("1.5×", ratio <= 1.5),
            megabytes(peak),
            verdict(megabytes(LIMIT), peak < LIMIT),
        )


TABLE = Table(
    (
        "Format",
        "4.3 GB in blocks",
        "0.54 GB whole",
        "Time per voxel",
        "Limit",
        "Peak memory",
        "Limit",
    ),
    rows,
)
