"""Seeded synthetic inputs."""

from pathlib import Path

import numpy as np
from scipy import ndimage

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
    seeds = np.zeros(shape, np.uint16)
    seeds.flat[rng.choice(seeds.size, count, replace=False)] = np.arange(1, count + 1)
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    return seeds[tuple(nearest)] * (distance <= np.quantile(distance, 0.4))


def random_mask(shape: tuple[int, ...], share: float, seed: int) -> Array:
    return np.random.default_rng(seed).random(shape, np.float32) < share
