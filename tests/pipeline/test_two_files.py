"""Files that are matched by pixel: their grids and legends are compared, not their storage."""

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image as Pillow
from rasterio.transform import Affine

import catmorph_cli as cm
from tests import samples
from tests.consumers import UTM, save_map

LABELS, STACK = samples.labels(0, (16, 18)), samples.stack(0, (16, 18), 3)
LINES = [
    "rcc {a} {b}",
    "merge {a} {b} -o c.tif",
    "merge --stack --normalize {a} {b} -o c.tif",
    "reconstruct {a} {b} -o c.tif",
    "watershed {a} --seeds {b} -c 1 -o c.tif",
]


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize(
    ("profile", "difference"),
    [
        ({"crs": "EPSG:32634"}, "coordinate system"),
        ({"transform": Affine(10, 0, 400000.2, 0, -10, 5000000)}, "position"),
        ({"transform": Affine(10, 0, 400000, 0, 10, 4999840)}, "orientation"),
        ({"transform": Affine(10.1, 0, 400000, 0, -10, 5000000)}, "pixel size"),
        ({"transform": Affine(10, 0, 400000.05, 0, -10, 5000000), "endianness": "big"}, None),
    ],
)
def test_grids(inline, line, profile, difference):
    save_map("a.tif", LABELS, transform=UTM)
    save_map("b.tif", LABELS, **profile)
    log = inline(line.format(a="a.tif", b="b.tif") + " --strict", 1 if difference else 0)
    assert difference is None or difference in log


@pytest.mark.parametrize("line", [LINES[0], LINES[1], LINES[3]])
def test_palettes_are_compared_for_the_labels_that_occur(inline, line):
    for name, colours in (("a", range(15)), ("b", [*range(12), 9, 9, 9]), ("d", range(15, 0, -1))):
        picture = Pillow.fromarray(LABELS)
        picture.putpalette(colours)
        picture.save(f"{name}.png")
    assert "differ" not in inline(line.format(a="a.png", b="b.png"))
    assert "differ in palette" in inline(line.format(a="a.png", b="d.png"))


def test_storage_may_differ(inline):
    Pillow.fromarray(LABELS).save("a.png")
    Pillow.fromarray(LABELS[::-1]).convert("RGBA").save("b.png")
    np.save("c.npy", LABELS[None].astype("f4"))
    inline("merge a.png b.png c.npy -o out.tif --strict")
    assert_allclose(
        tifffile.imread("out.tif"), cm.merge([LABELS, LABELS[::-1], LABELS]).probabilities
    )
    save_map("a.tif", STACK, interleave="band")
    save_map("b.tif", STACK[::-1], interleave="pixel")
    inline("merge a.tif b.tif -o out.tif --strict")
    assert_allclose(tifffile.imread("out.tif"), (STACK + STACK[::-1]) / 2, atol=1e-6)


def test_each_file_has_its_own_missing_pixels(inline):
    rows = np.arange(16)[:, None] + 0 * LABELS
    save_map("a.tif", np.where(rows < 8, 255, LABELS).astype("u1"), nodata=255)
    save_map("b.tif", np.where((rows < 2) | (rows > 11), -1, LABELS.astype("i2")), nodata=-1)
    save_map("c.tif", LABELS, mask=rows < 4)
    inline("merge a.tif b.tif c.tif -o out.tif --argmax --strict")
    with rasterio.open("out.tif") as file:
        assert_array_equal(file.dataset_mask() == 0, rows < 2)
        assert_array_equal(file.read(1)[2:], LABELS[2:])


def test_missing_pixels_are_no_seed(inline):
    seeds = np.full_like(LABELS, 255)
    seeds[tuple(np.argwhere(LABELS == 1)[0])] = 7
    save_map("a.tif", LABELS)
    save_map("b.tif", seeds, nodata=255)
    inline("watershed a.tif --seeds b.tif -c 1 -o c.tif")
    assert_array_equal(tifffile.imread("c.tif"), cm.watershed(LABELS, 1, seeds=seeds % 255))


def test_instance_masks_with_unrelated_ids_are_not_merged_in_silence(inline):
    objects = samples.objects(0, (40, 40), 12)
    np.save("a.npy", objects)
    np.save("b.npy", np.r_[0, np.roll(np.arange(1, 13), 1)][objects])
    np.save("c.npy", cm.erode(objects, "all"))
    assert "instance masks" in inline("merge a.npy b.npy -o out.tif --strict", 1)
    inline("merge a.npy c.npy -o out.tif --strict")


def test_origins_time_and_coordinate_arrays_are_compared(inline):
    volume = np.stack([LABELS] * 2)
    for name, metadata in (("a", {}), ("b", {"xorigin": 50}), ("c", {"axes": "TYX"})):
        tifffile.imwrite(
            f"{name}.tif", volume, imagej=True, metadata={"axes": "ZYX", "unit": "um"} | metadata
        )
    assert "position" in inline("rcc a.tif b.tif --strict", 1)
    assert "time" in inline("rcc a.tif c.tif --strict", 1)
    for name, rows in (("a", np.arange(16)), ("b", np.arange(16)[::-1])):
        array = xarray.DataArray(LABELS, {"y": rows, "x": np.arange(18)}, name="cover")
        array.to_zarr(f"{name}.zarr", consolidated=False)
    inline("rcc a.zarr a.zarr/cover --strict")
    assert "position" in inline("rcc a.zarr b.zarr --strict", 1)
