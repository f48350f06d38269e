"""How close the approximate results come: path lengths, and the watershed's nuclei."""

from collections.abc import Iterator

import numpy as np
import tifffile

import catmorph_cli as cm
from catmorph_cli.core.arrays import Array
from tests.reference import path_lengths, tunnel
from tests.samples import noise

from . import inputs
from .measure import Row, Table

GRIDS = [((31, 31), (1, 1)), ((9, 61), (8, 1)), ((11, 11, 11), (1, 1, 1)), ((5, 17, 17), (8, 1, 1))]
TUNNEL_SPACINGS = [(1, 1), (20, 1), *((n, 1, 1) for n in (1, 3, 5, 8, 16)), (8, 8, 1)]
NEAREST, FARTHEST = 3, 24


def paths() -> Iterator[Row]:
    """Find the least radius that reaches each pixel, and compare it with the shortest path."""
    for shape, spacing in GRIDS:
        source = tuple(n // 2 for n in shape)
        mazes = np.array([noise(seed, shape, 0.6) > 0.6 for seed in range(3)], np.uint8)
        mazes[:, *source] = 2
        true = np.array([path_lengths(maze != 1, source, spacing) for maze in mazes])
        needed = np.full(mazes.shape, np.inf)
        for radius in np.geomspace(1.25 * FARTHEST, NEAREST, 230):  # steps of 1%
            for maze, least in zip(mazes, needed, strict=True):
                grown = cm.protected_dilate(maze, 2, protect=1, radius=radius, spacing=spacing)
                least[grown == 2] = radius
        chosen = (true >= NEAREST) & (true <= FARTHEST)
        errors = needed[chosen] / true[chosen] - 1
        summary = (f"{f(errors):+.1%}" for f in (np.min, np.mean, np.max))
        yield ":".join(map(str, spacing)), f"{len(errors):,}", *summary


def _least_radius(image: Array, length: float, spacing: tuple[int, ...]) -> float:
    low, high = length, 1.6 * length
    while high > 1.002 * low:
        radius = (low + high) / 2
        reached = cm.protected_dilate(image, 2, protect=1, radius=radius, spacing=spacing).flat[-1]
        low, high = (low, radius) if reached == 2 else (radius, high)
    return high


def tunnels() -> Iterator[Row]:
    """Do the same in tunnels one pixel wide, which run straight or have one bend."""
    for spacing in TUNNEL_SPACINGS:
        rng, worst = np.random.default_rng(0), []
        for legs in (1, 2):
            errors = []
            drawn = rng.random((100, legs, len(spacing))) * FARTHEST / spacing
            for steps in (drawn + 0.5).astype(int):
                image = 1 - tunnel(*steps.cumsum(axis=0)).astype(np.uint8)
                image.flat[0], length = 2, np.linalg.norm(steps * spacing, axis=1).sum()
                if length >= NEAREST and image.min() == 0 and (image == 1).any():
                    errors.append(_least_radius(image, length, spacing) / length - 1)
            worst.append(f"{max(errors):+.1%}")
        yield ":".join(map(str, spacing)), *worst


def watershed() -> Iterator[Row]:
    """Count the nuclei that an object matches with an intersection over union above 0.5."""
    seedings: dict[str, dict[str, float]] = {"Connected components": {"prominence": 1e6}}
    seedings |= {f"`--min-distance {apart}`": {"min_distance": apart} for apart in (3, 5, 8)}
    seedings |= {f"`--prominence {drop}`": {"prominence": drop} for drop in (0.5, 1, 2)}
    samples = [tifffile.imread(inputs.SAMPLES / f"nuclei_{n}d.tif") for n in (2, 3)]
    for name, options in seedings.items():
        row = [name]
        for truth in samples:
            objects = cm.watershed(truth > 0, 1, **options)
            table = cm.rcc(truth, objects, calculus="rcc5")
            matched = np.sum(3 * table["overlap"] > table["x_size"] + table["y_size"])
            row += [f"{matched} of {len(np.unique(truth)) - 1}", f"{objects.max() - matched}"]
        yield row


PATHS = Table(("Spacing", "Paths", "Least error", "Mean", "Greatest"), paths)
WATERSHED = Table(
    ("Seeds", "Recovered, 2D", "Other objects", "Recovered, 3D", "Other objects"), watershed
)
TUNNELS = Table(("Spacing", "Straight", "Bent"), tunnels)
