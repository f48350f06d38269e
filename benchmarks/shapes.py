"""Small organs in large scans, large radii and the classical maps; and neighbouring cases."""

import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import edt
import nibabel
import numpy as np

import catmorph_cli as cm
from catmorph_cli.core.arrays import Array

from . import baselines, inputs
from .measure import CATMORPH, CORES, Call, Row, Table, duration, median_times, race, run, verdict

SPACING = (1.25, 0.78, 0.78)  # of the scan, in millimetres
PHASE, WALL = 1, 2  # of the electrode


def _margin(number: int, name: str, organ: int, goal: float) -> Row:
    return race(
        f"{number}. `dilate` {name} by 20 mm",
        partial(cm.dilate, inputs.clean_scan(), organ, radius=20, spacing=SPACING),
        partial(baselines.margin_with_edt, inputs.clean_scan(), organ, 20, SPACING),
        goal,
        np.array_equal,
    )


def small_margin() -> Iterator[Row]:
    yield _margin(14, "a small organ", inputs.organs().small, 2)


def large_margin() -> Iterator[Row]:
    yield _margin(15, "the largest organ", inputs.organs().large, 3)


def protected_margin() -> Iterator[Row]:
    scan, (small, large, tiny) = inputs.clean_scan(), inputs.organs()
    for name, organ in (("the small organ", small), ("a tiny one", tiny)):
        yield race(
            f"16. `protect dilate` {name} by 15 mm",
            partial(cm.protected_dilate, scan, organ, protect=large, radius=15, spacing=SPACING),
            partial(baselines.margin_by_marching, scan, organ, large, 15, SPACING),
            5,
            lambda ours, theirs: np.sum(ours != theirs) < 0.1 * np.sum(ours != scan),
        )


def large_opening() -> Iterator[Row]:
    mask = inputs.electrode() == PHASE
    yield race(
        "17. `open` the electrode's mask, r = 40",
        partial(cm.opening, mask, 1, radius=40),
        partial(baselines.open_with_edt, mask, 40),
        2,
        np.array_equal,
    )


def distance() -> Iterator[Row]:
    image = inputs.electrode()
    yield race(
        "18. `distance`, the electrode",
        partial(cm.distance, image, PHASE),
        lambda: edt.edt(image == PHASE, parallel=CORES),
        1.5,
        partial(np.allclose, rtol=1e-6),
    )


def watershed() -> Iterator[Row]:
    mask = inputs.electrode()[:128, :128, :128] == PHASE
    yield race(
        "19. `watershed`, 128³ of it",
        partial(cm.watershed, mask, 1),
        partial(baselines.watershed_with_diplib, mask),
        1,
        lambda ours, _: np.array_equal(ours > 0, mask),  # each side seeds in its own way
    )


def reconstruction() -> Iterator[Row]:
    image = inputs.probability_map()
    marker = cm.erode(image, None, radius=5)
    yield race(
        "20. Grey `reconstruct`, 1080×1280 uint8",
        partial(cm.reconstruct, image, marker, grey=True),
        partial(baselines.reconstruct_with_diplib, image, marker),
        1.5,
        np.array_equal,
    )


def whole_command() -> Iterator[Row]:
    script = (
        "import sys, nibabel, numpy; scan = nibabel.load(sys.argv[1]); "
        "nibabel.save(type(scan)(numpy.asarray(scan.dataobj), None, scan.header), sys.argv[2])"
    )
    with TemporaryDirectory() as folder:
        source, output = f"{folder}/scan.nii.gz", f"{folder}/out.nii.gz"
        nibabel.save(
            nibabel.Nifti1Image(inputs.clean_scan().T, np.diag([*SPACING[::-1], 1])), source
        )
        options = "-q", "-c", inputs.organs().large, "-r", "5mm", "-j", CORES
        yield race(
            "21. A whole `dilate` by 5 mm, the scan as `.nii.gz`",
            partial(run, CATMORPH, "dilate", source, "-o", output, *options),
            partial(run, sys.executable, "-c", script, source, f"{folder}/copy.nii.gz"),
            1,
            None,
        )


def _neighbours(name: str, this: Call, that: Call, limit: float) -> Row:
    own, other = median_times(this, that)
    ratio = own / other
    return (
        name,
        duration(own),
        duration(other),
        f"{ratio:.3g}×",
        verdict(f"{limit}×", ratio <= limit),
    )


def protected_erosion() -> Iterator[Row]:
    three = inputs.electrode()[:128, :128, :128].copy()
    more = np.where((three == 0) & (inputs.labels(2, three.shape) == 1), 3, three)
    for name, image in (("128³ of the electrode", three), ("with a fourth phase", more)):
        options = {"protect": WALL, "radius": 5}
        yield _neighbours(
            f"26. `protect erode` against `protect dilate`, {name}",
            partial(cm.protected_erode, image, PHASE, **options),
            partial(cm.protected_dilate, image, PHASE, **options),
            3,
        )


def majority_fill() -> Iterator[Row]:
    erode = partial(cm.erode, inputs.electrode()[:128, :128, :128].copy(), PHASE, radius=5)
    name = "27. `erode --fill majority` against `nearest`"
    yield _neighbours(name, partial(erode, fill="majority"), erode, 5)


def _opening(stack: Array) -> Call:
    return partial(cm.opening, stack, 0, radius=3, class_axis=0)


def half_floats() -> Iterator[Row]:
    stack = inputs.stack(5, (2048, 2048))
    name = "28. `open`, 5×2048², float16 against float32"
    yield _neighbours(name, _opening(stack.astype(np.float16)), _opening(stack), 1.5)


def many_classes() -> Iterator[Row]:
    many, few = (
        partial(cm.nary_filter, inputs.stack(count, (512, 512)), radius=3, class_axis=0)
        for count in (50, 5)
    )
    yield _neighbours("29. `nary-filter`, 512², 50 classes against 5", many, few, 15)


def floor() -> Iterator[Row]:
    stack = inputs.stack(5, (2048, 2048))
    yield _neighbours("30. `open`, 5×2048², against a copy", _opening(stack), stack.copy, 2)


def radii() -> Iterator[Row]:
    scan, (small, large, _) = inputs.clean_scan(), inputs.organs()
    cases = {
        "the electrode": (inputs.electrode(), PHASE, WALL, None),
        "the largest organ": (scan, large, small, [s / min(SPACING) for s in SPACING]),
        "a map of 5436×4292": (np.tile(inputs.land_cover(), (4, 4)), 1, 2, None),
    }
    for name, (image, target, wall, spacing) in cases.items():
        operators = {
            "`dilate`": partial(cm.dilate, image, target),
            "`erode`": partial(cm.erode, image, target),
            "`open`": partial(cm.opening, image, target),
            "`close`": partial(cm.closing, image, target),
            "`dilate --class all`": partial(cm.dilate, image, "all", background=wall),
            "`erode --class all`": partial(cm.erode, image, "all"),
            "`protect dilate`": partial(cm.protected_dilate, image, target, protect=wall),
            "`protect erode`": partial(cm.protected_erode, image, target, protect=wall),
        }
        for title, operator in operators.items():
            calls = (partial(operator, radius=radius, spacing=spacing) for radius in (40, 10))
            yield _neighbours(f"{title}, {name}", *calls, 3)


_RACES = [small_margin, large_margin, protected_margin, large_opening, distance, watershed]
RACES = {str(n): rows for n, rows in enumerate([*_RACES, reconstruction, whole_command], 14)}
_CLIFFS = [protected_erosion, majority_fill, half_floats, many_classes, floor]
_HEADER = ("Workload", "This", "Against", "Time", "Limit")
CLIFFS = {str(n): Table(_HEADER, rows) for n, rows in enumerate(_CLIFFS, 26)}
RADII = Table(("Operator", "r = 40", "r = 10", "Time", "Limit"), radii)
