"""Filters by size, count and vote: beside their baselines, and in memory and growth."""

from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import cc3d
import fastmorph
import nibabel
import numpy as np
from rasterio import features
from skimage.filters import rank

import catmorph_cli as cm
from catmorph_cli.core.arrays import Array

from . import baselines, inputs
from .inputs import land_cover, scan
from .measure import (
    CATMORPH,
    CORES,
    Row,
    Table,
    duration,
    median_times,
    megabytes,
    race,
    run_measured,
    verdict,
)


def _sieved_alike(image: Array, least: int, neighbours: int, ours: Array, theirs: Array) -> bool:
    """Each side fills in its own way, so compare what stays, and check that no small part does."""
    numbers = cc3d.connected_components(image, connectivity=neighbours)
    stays = (np.bincount(numbers.ravel()) >= least)[numbers] | (image == 0)
    left = np.bincount(cc3d.connected_components(ours, connectivity=neighbours).ravel())[1:]
    return bool(np.array_equal(ours[stays], theirs[stays]) and left.min() >= least)


def sieve() -> Iterator[Row]:
    for connectivity, neighbours in (("full", 8), ("face", 4)):
        yield race(
            f"22. `sieve`, land cover, 13 pixels, {neighbours} neighbours",
            partial(cm.sieve, land_cover(), min_size=13, connectivity=connectivity),
            partial(features.sieve, land_cover(), 13, connectivity=neighbours),
            4,
            partial(_sieved_alike, land_cover(), 13, neighbours),
        )
    yield race(
        "22. `sieve`, the scan, 200 voxels",
        partial(cm.sieve, scan(), min_size=200),
        partial(cc3d.dust, scan(), 200),
        3,
        partial(_sieved_alike, scan(), 200, 26),
    )


def label() -> Iterator[Row]:
    yield race(
        "23. `label`, the scan",
        partial(cm.label, scan()),
        partial(cc3d.connected_components, scan()),
        1.2,
        np.array_equal,
    )


def fill_holes() -> Iterator[Row]:
    yield race(
        "24. `fill-holes`, the scan",
        partial(cm.fill_holes, scan(), include_others=True),  # as the baseline does
        lambda: fastmorph.fill_holes_v2(scan(), parallel=CORES)[0],
        3,
        lambda ours, theirs: np.mean((ours == theirs)[ours != scan()]) > 0.9,
    )


def majority() -> Iterator[Row]:
    image = land_cover()
    yield race(
        "25. `majority`, land cover, r = 3",
        partial(cm.majority, image, radius=3),
        partial(rank.majority, image, baselines.ball(3)),
        10,
        lambda ours, theirs: ((ours == theirs) | (ours == image)).all(),  # we keep ties
    )


def memory() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        np.save(f"{folder}/scan.npy", scan())
        nibabel.save(nibabel.Nifti1Image(scan().T, np.eye(4)), f"{folder}/scan.nii.gz")
        for line in ("sieve --min-size 200", "label", "fill-holes", "majority", "measure"):
            limit = 4 * scan().nbytes + 100e6 + (4 * scan().size if line == "label" else 0)
            peaks = []
            for ending in ("npy", "nii.gz"):
                output = f"{folder}/out.{'csv' if line == 'measure' else ending}"
                files = f"{folder}/scan.{ending}", "-o", output
                peaks.append(run_measured(CATMORPH, *line.split(), *files, "-q", "-j", CORES)[1])
            yield f"`{line}`", *map(megabytes, peaks), verdict(megabytes(limit), max(peaks) < limit)


def growth() -> Iterator[Row]:
    operators = {
        "`sieve --min-size 100`": partial(cm.sieve, min_size=100),
        "`sieve --keep-largest 1`": partial(cm.sieve, keep_largest=1),
        "`fill-holes`": cm.fill_holes,
        "`majority`, r = 3": partial(cm.majority, radius=3),
        "`label`": cm.label,
        "`measure`": cm.measure,
        "`relabel --renumber`": partial(cm.relabel, renumber=True),
    }
    images = [inputs.objects(count, (2048, 2048)) for count in (1000, 10000)]
    for name, operator in operators.items():
        few, many = median_times(*(partial(operator, image) for image in images))
        ratio = many / few
        yield name, duration(few), duration(many), f"{ratio:.2f}×", verdict("4×", ratio <= 4)


RACES = {"22": sieve, "23": label, "24": fill_holes, "25": majority}
MEMORY = Table(("Whole command on the scan", "Peak, NPY", "Peak, NIfTI", "Limit"), memory)
GROWTH = Table(("Growth", "1,000 objects", "10,000 objects", "Time", "Limit"), growth)
