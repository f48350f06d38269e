"""Seeded synthetic inputs."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import catmorph_cli as cm
from catmorph_cli.core.arrays import Array

SAMPLES = Path(__file__).parent.parent / "sample_data"


def logits(classes: int, shape: tuple[int, ...], seed: int = 0) -> Array:
    """Noise smoothed with σ = 6 and scaled to a deviation of 4, plus white noise of 0.5."""
    rng = np.random.default_rng(seed)
    result = np.empty((classes, *shape), np.float32)
    for channel in result:
        smooth = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 6)
        channel[...] = smooth * (4 / smooth.std()) + 0.5 * rng.standard_normal(shape, np.float32)
    return result


def stack(classes: int, shape: tuple[int, ...], seed: int = 0) -> Array:
    values = np.exp(logits(classes, shape, seed))
    return values / values.sum(axis=0)


def labels(classes: int, shape: tuple[int, ...], seed: int = 0) -> Array:
    return logits(classes, shape, seed).argmax(axis=0).astype(np.uint8)


def objects(count: int, shape: tuple[int, ...], seed: int = 0) -> Array:
    """Round objects with shuffled ids, which touch here and there and cover 40% at any count."""
    rng = np.random.default_rng(seed)
    seeds = np.zeros(shape, np.uint16 if count < 1 << 16 else np.uint32)
    seeds.flat[rng.choice(seeds.size, count, replace=False)] = np.arange(1, count + 1)
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    return seeds[tuple(nearest)] * (distance <= np.quantile(distance, 0.4))


def random_mask(shape: tuple[int, ...], share: float, seed: int) -> Array:
    return np.random.default_rng(seed).random(shape, np.float32) < share


@cache
def land_cover(seed: int = 0) -> Array:
    """14 classes and no 0, in a few common and many rare ones, with a patchy edge between them."""
    shape, rng = (1359, 1073), np.random.default_rng(seed)
    scores = np.empty((14, *shape), np.float32)
    for rank, channel in enumerate(scores):
        coarse, fine = (ndimage.gaussian_filter(rng.standard_normal(shape), s) for s in (20, 1.1))
        channel[...] = coarse / coarse.std() + 0.6 * fine / fine.std() - 0.35 * rank
    return (scores.argmax(axis=0) + 1).astype(np.uint8)


@cache
def scan(seed: int = 0) -> Array:
    """40 organs of 240×404×488 voxels, from 0.02% to 10% of them, with some specks and holes."""
    shape, rng = np.array((120, 202, 244)), np.random.default_rng(seed)
    rough = ndimage.gaussian_filter(rng.standard_normal(shape), 3)
    rough *= 0.1 / rough.std()
    labels, places = np.zeros(shape, np.uint8), np.ogrid[tuple(slice(n) for n in shape)]
    for label, share in enumerate([0.1, *np.geomspace(0.045, 0.0002, 39)], 1):
        radii = shape * (share * 3 / (4 * np.pi)) ** (1 / 3)
        centre = shape * rng.uniform(0.1, 0.9, 3)
        squares = sum(((x - c) / r) ** 2 for x, c, r in zip(places, centre, radii, strict=True))
        labels[squares + rough < 1] = label
    labels.flat[rng.choice(labels.size, 600)] = rng.integers(0, 41, 600) * rng.integers(0, 2, 600)
    return labels.repeat(2, 0).repeat(2, 1).repeat(2, 2)


@cache
def clean_scan() -> Array:
    """The scan without the specks, with which an organ's box would be most of it."""
    return cm.sieve(scan(), keep_largest=1)


class Organs(NamedTuple):
    small: int
    large: int
    tiny: int


@cache
def organs() -> Organs:
    """The scan's largest organ; of those that touch it, the one nearest to a gallbladder's 0.36%
    of a real scan; and the smallest."""
    labels = scan()[::2, ::2, ::2]
    touching = np.flatnonzero(np.bincount(labels[ndimage.binary_dilation(labels == 1)]) > 100)
    shares = np.bincount(labels.ravel())[touching] / labels.size
    return Organs(int(touching[abs(shares - 0.0036).argmin()]), 1, int(touching[-1]))


@cache
def electrode(seed: int = 0) -> Array:
    """Three phases of 256³ voxels, in smooth grains."""
    noise = np.random.default_rng(seed).standard_normal((3, 256, 256, 256), np.float32)
    return ndimage.gaussian_filter(noise, (0, 5, 5, 5)).argmax(axis=0).astype(np.uint8)


def probability_map() -> Array:
    return np.rint(255 * stack(3, (1080, 1280))[0]).astype(np.uint8)
