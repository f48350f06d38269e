"""Operators on arrays, each beside its baseline."""

import time
from collections.abc import Iterator
from functools import partial

import fastmorph
import numpy as np
import tifffile
from skimage.segmentation import expand_labels

import catmorph_cli as cm
from catmorph_cli.core.arrays import Array

from . import baselines, inputs
from .measure import CORES, Row, Table, duration, median_times, race


def close(ours: Array, theirs: Array) -> bool:
    return bool(abs(ours - theirs).max() < 1e-4)


def open_2d() -> Iterator[Row]:
    stack = inputs.stack(5, (2048, 2048))
    for radius, goal in [(3, 1.5), (12, 3), (40, 10)]:
        yield race(
            f"1. `open`, 5×2048², r = {radius}",
            partial(cm.opening, stack, 0, radius=radius, class_axis=0),
            partial(baselines.open_with_opencv, stack, radius),
            goal,
            close,
        )


def open_3d() -> Iterator[Row]:
    stack = inputs.stack(4, (128, 256, 256))
    yield race(
        "2. `open`, 4×128×256², r = 5",
        partial(cm.opening, stack, 0, radius=5, class_axis=0),
        partial(baselines.open_with_diplib, stack, 5),
        15,
        close,
    )


def erode_labels() -> Iterator[Row]:
    labels = inputs.labels(3, (256, 256, 256))
    inside = (slice(6, -6),) * 3  # fastmorph erodes from the image's edge, and keeps d ≥ r
    yield race(
        "3. `erode`, 256³ labels, r = 5",
        partial(cm.erode, labels, 1, radius=5),
        lambda: fastmorph.spherical_erode(labels == 1, radius=5.01, parallel=CORES),
        3,
        lambda ours, theirs: np.array_equal(ours[inside] == 1, theirs[inside]),
    )


def open_brain() -> Iterator[Row]:
    stack = tifffile.imread(inputs.SAMPLES / "brain_probabilities.tif").swapaxes(0, 1).copy()
    mixed = stack[0] < 255  # elsewhere the baseline takes one donor of those that tie
    yield race(
        "4. `open`, the brain's background, r = 3",
        partial(cm.opening, stack, 0, radius=3, class_axis=0),
        partial(baselines.open_with_pure_pixels, stack, 3),
        10,
        lambda a, b: (
            np.array_equal(a[0], b[0]) and abs(a[:, mixed].astype(int) - b[:, mixed]).max() <= 1
        ),
    )


def protect_stack() -> Iterator[Row]:
    stack = inputs.stack(3, (1024, 1024))
    yield race(
        "5. `protect dilate`, 3×1024², r = 5",
        partial(cm.protected_dilate, stack, 0, protect=1, radius=5, class_axis=0),
        partial(baselines.protected_dilation_by_levels, stack, 5),
        50,
        lambda ours, theirs: abs(ours[0] - theirs).mean() < 0.02,  # marching is approximate
    )


def protect_labels() -> Iterator[Row]:
    labels = inputs.labels(3, (256, 256, 256))
    yield race(
        "6. `protect dilate`, 256³ labels, r = 5",
        partial(cm.protected_dilate, labels, 0, protect=1, radius=5),
        lambda: baselines.march(labels == 0, labels == 1, 5),
        20,
        lambda ours, theirs: np.mean((ours == 0) == theirs) > 0.97,
    )


def nary() -> Iterator[Row]:
    labels = inputs.labels(14, (1200, 1200))
    yield race(
        "7. `nary-filter`, 14 classes, 1200², r = 3",
        partial(cm.nary_filter, labels, radius=3),
        partial(baselines.nary_filter, labels, 14, 3),
        15,
        lambda ours, theirs: np.mean(ours == theirs) > 0.95,  # SciPy breaks ties by scan order
    )


def expand() -> Iterator[Row]:
    objects = inputs.objects(2000, (1200, 1200))
    yield race(
        "8. `dilate --class all`, 2,000 objects, r = 5",
        partial(cm.dilate, objects, "all", radius=5),
        partial(expand_labels, objects, 5),
        5,
        lambda a, b: np.array_equal(a > 0, b > 0) and (a <= b).all() and np.mean(a == b) > 0.99,
    )


def relations() -> Iterator[Row]:
    x, y = (inputs.random_mask((4096, 4096), 0.42, seed) for seed in (1, 2))
    yield race(
        "9. `rcc`, rcc8+, two random 4096² masks",
        partial(cm.rcc, x, y, calculus="rcc8+"),
        lambda: (baselines.label(x), baselines.label(y)),
        1 / 3,
        lambda table, labelled: (
            table["overlap"].sum() == (x & y).sum()
            and np.array_equal(table["x_size"], np.bincount(labelled[0][0].ravel())[table["x"]])
        ),
    )


def bridges() -> Iterator[Row]:
    mask = inputs.labels(3, (4096, 4096)) == 0
    for name, label in [("SciPy", baselines.label), ("OpenCV", baselines.label_with_opencv)]:
        yield race(
            f"10. `minimal-close`, 4096², r = 4 ({name}'s labelling)",
            partial(cm.minimal_closing, mask, 1, radius=4),
            partial(baselines.add_bridges, mask, 4, label),
            2,
            np.array_equal,
        )


def statistical() -> Iterator[Row]:
    image = inputs.stack(3, (1200, 1200))[0]
    for beta, goal in [(10, 1), (1000, 0.1)]:
        yield race(
            f"11. `stat-close`, 1200², r = 5, β = {beta}",
            partial(cm.stat_closing, image, None, radius=5, beta=beta),
            partial(baselines.stat_close, image, 5, 10),  # it overflows at β = 1000
            goal,
            (lambda a, b: abs(a - b).max() < 2e-3)
            if beta == 10
            else lambda a, _: np.isfinite(a).all(),
        )


def figure_3() -> Iterator[Row]:
    """Landini et al.'s Figure 3. The pair-by-pair time is extrapolated from 300 pairs."""
    rng = np.random.default_rng(0)
    for share in (0.05, 0.1, 0.2, 0.3, 0.42, 0.5, 0.6, 0.8):
        x, y = (inputs.random_mask((512, 512), share, seed) for seed in (1, 2))
        (xs, x_count), (ys, y_count) = baselines.label(x), baselines.label(y)
        table = cm.rcc(x, y)
        known = dict(zip(zip(table["x"], table["y"], strict=True), table["relation"], strict=True))
        pairs = [tuple(pair) for pair in rng.integers(1, [x_count + 1, y_count + 1], (300, 2))]
        start = time.perf_counter()
        names = [baselines.relate_pair(xs == i, ys == j) for i, j in pairs]
        plain = (time.perf_counter() - start) / len(pairs) * x_count * y_count
        for i, j in list(known)[:: len(known) // 50 + 1]:
            pairs.append((i, j))
            names.append(baselines.relate_pair(xs == i, ys == j))
        assert names == [known.get(pair, "DC") for pair in pairs]
        (ours,) = median_times(partial(cm.rcc, x, y))
        yield (
            f"{share}",
            f"{x_count:,} × {y_count:,}",
            duration(ours),
            f"{plain:,.{3 * (plain < 10)}f} s",
        )


_ALL = [open_2d, open_3d, erode_labels, open_brain, protect_stack, protect_labels, nary, expand]
RACES = {str(n): rows for n, rows in enumerate([*_ALL, relations, bridges, statistical], 1)}
FIGURE_3 = Table(("p", "Regions", "catmorph", "Pair by pair, extrapolated"), figure_3)
