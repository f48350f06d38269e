"""Alpha is never a class: transparent pixels are no-data in a map and background in a drawing."""

import json

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image as Pillow

import catmorph_cli as cm
from tests import samples
from tests.consumers import save_map

LABELS = samples.labels(0, (24, 30))
EDGE = np.zeros(LABELS.shape, bool)
EDGE[:, :4] = True
OPAQUE = np.full_like(LABELS, 255)


def save_picture(name, values):
    if name.endswith(".png"):
        Pillow.fromarray(values).save(name)
    else:
        photometric = "rgb" if values.shape[2] > 2 else "minisblack"
        tifffile.imwrite(name, values, photometric=photometric, extrasamples=[2], metadata=None)


def picture(name):
    with Pillow.open(name) as file:
        return np.asarray(file)


@pytest.mark.parametrize("extension", ["png", "tif"])
@pytest.mark.parametrize("copies", [1, 3])
def test_small_labels_beside_solid_alpha(inline, extension, copies):
    save_picture(f"a.{extension}", np.dstack([LABELS] * copies + [OPAQUE]))
    inline(f"erode a.{extension} -o b.{extension} -c 1 --strict")
    assert_array_equal(
        picture(f"b.{extension}"), np.dstack([cm.erode(LABELS, 1)] * copies + [OPAQUE])
    )


@pytest.mark.parametrize("extension", ["png", "tif"])
@pytest.mark.parametrize("command", ["erode", "dilate"])
@pytest.mark.parametrize(
    "table",
    [
        [[0, 0, 0, 0], [255, 0, 0, 255], [0, 255, 0, 255], [0, 0, 255, 255]],
        [[255, 255, 255, 0], [128, 0, 0, 127], [0, 128, 0, 127], [0, 128, 128, 127]],
        [[0, 0, 0, 0], [0, 0, 0, 255], [9, 9, 200, 255], [200, 9, 9, 255]],
        [[255, 0], [0, 255], [0, 255], [0, 255]],
    ],
    ids=["pure", "overlay", "black object", "black alone"],
)
def test_objects_on_a_transparent_canvas(inline, extension, command, table):
    objects = np.zeros((24, 30), np.uint8)
    objects[2:8, 2:9], objects[14:20, 3:9], objects[5:15, 18:26] = 1, 2, 3
    save_picture(f"a.{extension}", np.uint8(table)[objects])
    inline(f"{command} a.{extension} -o b.{extension} -c all -r 2 --strict")
    expected = getattr(cm, command)(objects, "all", radius=2)
    assert_array_equal(picture(f"b.{extension}"), np.uint8(table)[expected])


def test_a_transparent_palette_entry_is_the_background(inline):
    drawn = Pillow.fromarray(LABELS)
    drawn.putpalette(range(12))
    drawn.save("a.png", transparency=3)
    inline("dilate a.png -o b.png -c all")
    with Pillow.open("b.png") as result:
        assert result.info["transparency"] == 3
        assert_array_equal(result, cm.dilate(LABELS, "all", background=3))


@pytest.mark.parametrize("blocks", ["", "--blocks 7"])
@pytest.mark.parametrize("hidden", [0, 1, 255])
def test_a_map_keeps_what_its_alpha_hides(inline, hidden, blocks):
    bands = np.stack([np.where(EDGE, hidden, LABELS), ~EDGE * OPAQUE], dtype="u1")
    save_map("a.tif", bands, alpha="yes")
    inline(f"dilate a.tif -o b.tif -c 1 -r 2 --strict {blocks}")
    bands[0, :, 4:] = cm.dilate(LABELS[:, 4:], 1, radius=2)
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read(), bands)
        assert_array_equal(file.dataset_mask() == 0, EDGE)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_fourth_class_that_was_tagged_as_alpha_is_a_class(inline, dtype):
    stack = np.moveaxis(samples.stack(0, (24, 30), 4, dtype), 0, 2)
    tifffile.imwrite("a.tif", stack, photometric="rgb")
    inline("erode a.tif -o b.tif -c 3 --strict")
    assert_array_equal(tifffile.imread("b.tif"), cm.erode(stack, 3, class_axis=2))
    with tifffile.TiffFile("b.tif") as file:
        assert not any(file.pages[0].extrasamples)


def test_kind_and_axes_beat_the_tags(inline):
    planes = np.dstack([LABELS, LABELS[::-1], LABELS[:, ::-1], LABELS[::-1, ::-1]])
    save_picture("a.png", planes)
    inline("erode a.png -o b.png -c 1 --axes YXC --kind labels")
    assert_array_equal(picture("b.png"), cm.erode(planes, 1, radius=(1, 1, 0)))


def test_one_class_s_probability_saved_as_a_picture(inline):
    grey = samples.grey(0, (24, 30), np.uint8)
    save_picture("a.png", np.dstack([grey, grey, grey, OPAQUE]))
    inline("convert a.png -o b.npy --add-background --argmax")
    assert_array_equal(np.load("b.npy"), grey > 127)
    inline("info a.png --json --kind grey")
    assert json.loads(inline.stdout)["bands"] == ["grey"] * 3 + ["alpha"]


def test_four_masks_that_gdal_tagged_as_a_picture_are_classes(inline):
    masks = samples.one_hot(samples.labels(0, (24, 30), 5), 5)
    save_map("a.tif", np.uint8(255 * masks[1:]))
    inline("convert a.tif -o b.tif --add-background --strict")
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read(), masks)


def test_transparency_is_background_for_every_kind(inline):
    for k in (1, 2):
        save_picture(f"{k}.png", np.dstack([OPAQUE, OPAQUE, OPAQUE, OPAQUE * (k == LABELS)]))
    inline("merge --stack 1.png 2.png -o b.npy --add-background --argmax")
    assert_array_equal(np.load("b.npy"), LABELS % 3)
    inline("dilate 1.png -o b.png --kind grey --strict")
    assert_array_equal(picture("b.png")[..., 3] > 0, cm.dilate(LABELS == 1, 1))


def test_statistics_beside_a_stack_make_no_alpha(inline):
    tifffile.imwrite(
        "a.tif", stack := samples.stack(0, (24, 30)), photometric="rgb", planarconfig="separate"
    )
    with rasterio.open("a.tif") as file:
        file.stats()
    inline("erode a.tif -o b.tif -c 3 --strict")
    assert_array_equal(tifffile.imread("b.tif"), cm.erode(stack, 3, class_axis=0))


def test_a_volume_in_colours(inline):
    volume = samples.labels(0, (5, 9, 11))
    table = np.uint8([[0, 0, 0], [255, 0, 0], [0, 99, 0], [9, 9, 9]])
    tifffile.imwrite("a.tif", table[volume], photometric="rgb", metadata={"axes": "ZYXS"})
    inline("erode a.tif -o b.tif -c '#ff0000' --strict")
    assert_array_equal(tifffile.imread("b.tif"), table[cm.erode(volume, 1)])
