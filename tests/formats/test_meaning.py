"""Values are those that a viewer shows. A legend lasts as long as it holds, and no longer."""

import json

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image as Pillow

import catmorph_cli as cm
from catmorph_cli.formats.reading import read_image
from tests import samples
from tests.consumers import save_map

VOLUME, STACK = samples.labels(0, (5, 16, 18), 3), samples.stack(0, (16, 18), 3)
NAMES = ("air", "a=b <&>", "lïver")
HOLDERS = ["tif", "ome.tif", "png", "h5", "nii.gz", "zarr", "ome.zarr"]


@pytest.mark.parametrize("extension", HOLDERS)
def test_names_pass_from_channels_to_labels_and_not_to_new_objects(inline, extension):
    samples.save("a.tif", STACK, "CYX", {"Y": 1, "X": 1}, names=NAMES)
    inline(f"convert a.tif -o b.{extension} --argmax")
    inline(f"erode b.{extension} -o c.{extension} -c lïver --dtype uint16")
    assert_array_equal(samples.load(f"c.{extension}"), cm.erode(STACK.argmax(0), 2))
    assert read_image(f"c.{extension}").legend.names == dict(enumerate(NAMES))
    inline(f"watershed b.{extension} -o d.{extension} -c lïver")
    assert not read_image(f"d.{extension}").legend.names


def test_a_new_meaning_has_no_palette_and_no_display_range(inline):
    palette = np.random.default_rng(0).integers(0, 65535, (3, 256), np.uint16)
    metadata = {"axes": "ZYX", "min": 0, "max": 2, "Info": "by hand", "Labels": list("abcde")}
    tifffile.imwrite("a.tif", VOLUME, imagej=True, colormap=palette, metadata=metadata)
    inline("gradient a.tif -o b.tif -c 1")
    with tifffile.TiffFile("b.tif") as file:
        found = file.imagej_metadata
        assert file.pages[0].colormap is None and "max" not in found
        assert (found["Info"], found["Labels"]) == ("by hand", list("abcde"))


def test_ome_zarr_objects_are_still_labels_but_have_no_old_colours(inline):
    axes = [{"name": x, "type": "space"} for x in "zyx"]
    level = {"path": 0, "coordinateTransformations": [{"type": "scale", "scale": [3, 1, 1]}]}
    labels = {
        "colors": [{"label-value": 1, "rgba": [1, 2, 3, 4]}],
        "properties": [{"label-value": 1, "name": "cell"}],
    }
    ome = {"multiscales": [{"axes": axes, "datasets": [level]}], "image-label": labels}
    zarr.create_group("a.zarr", zarr_format=2, attributes=ome).create_array("0", data=VOLUME)
    for line, expected in (("erode", labels), ("watershed", {}), ("distance", None)):
        inline(f"{line} a.zarr -o b.zarr -c cell --strict")
        found = zarr.open_group("b.zarr").attrs
        assert found.get("image-label") == (
            expected if expected is None else expected | {"version": "0.4"}
        )
        assert found["multiscales"][0]["datasets"] == [level | {"path": "0"}]


def test_cf_attributes(inline):
    stored = np.where(VOLUME == 0, -1, samples.grey(0, VOLUME.shape, np.uint8).astype("i2"))
    packing = {"scale_factor": 0.25, "add_offset": 0.1, "_FillValue": np.int16(-1), "units": "K"}
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("t", data=stored).attrs.update(packing, source="model")
    inline("dilate a.h5 -o b.h5 --strict")
    inline("dilate a.h5 -o b.npy --strict")
    inline("gradient a.h5 -o c.h5 --strict")
    expected = cm.dilate(stored, None, ignore=-1)
    assert_allclose(np.load("b.npy"), np.where(stored < 0, np.nan, 0.25 * expected + 0.1), 1e-6)
    with h5py.File("b.h5") as same, h5py.File("c.h5") as new:
        assert_array_equal(same["t"], expected, strict=True)
        assert packing.items() <= dict(same["t"].attrs).items()
        assert set(new["t"].attrs) & {*packing, "source"} == {"_FillValue", "source"}
        assert_array_equal(np.isnan(new["t"]), stored < 0)


def test_nifti_s_intent_and_window_go_with_the_meaning(inline):
    volume = nibabel.Nifti1Image(VOLUME, np.eye(4))
    volume.header.set_intent("label", name="atlas")
    volume.header["cal_max"], volume.header["descrip"] = 2, "case 7"
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    volume.to_filename("a.nii")
    for line, intent, top in (("erode --dtype int16", "label", 2), ("distance", "none", 0)):
        inline(f"{line} a.nii -o b.nii -c 1 --strict")
        header = nibabel.load("b.nii").header
        assert (header.get_intent()[0], header["cal_max"]) == (intent, top)
        assert (header["descrip"], header.extensions[0].content) == (b"case 7", b"kept")


@pytest.mark.parametrize("output", ["b.tif", "b.npy", "b.ome.tif", "b.tif --dtype uint8"])
def test_imagej_s_signed_values(inline, output):
    calibration = {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"}
    tifffile.imwrite("a.tif", VOLUME + np.uint16(32768), imagej=True, metadata=calibration)
    inline(f"erode a.tif -c 1 --strict -o {output}")
    offset = 0
    if output.startswith("b.tif"):
        with tifffile.TiffFile("b.tif") as file:
            offset = file.imagej_metadata.get("c0", 0)
    assert offset == -32768 * (output == "b.tif")
    assert_array_equal(samples.load(output.split()[0]) + offset, cm.erode(VOLUME, 1))


@pytest.mark.parametrize("options", ["-c 1", "-c 1 --kind labels"])
def test_labels_that_are_nearly_whole(inline, options):
    np.save("a.npy", (VOLUME * 0.9997).astype("f4"))
    volume = nibabel.Nifti1Image(VOLUME * 1.0, np.eye(4), dtype=np.int16)
    volume.dataobj[0, 0, 0] = 41
    volume.to_filename("a.nii")
    inline(f"erode a.npy -o b.npy --strict {options}")
    assert_array_equal(np.load("b.npy"), cm.erode(VOLUME, 1).astype("f4"), strict=True)
    inline(f"erode a.nii -o b.nii --strict {options}")
    assert_array_equal(nibabel.load("b.nii").dataobj, cm.erode(volume.dataobj, 1))
    np.save("a.npy", VOLUME * 0.7)
    assert "--kind" in inline(f"erode a.npy -o b.npy {options}", 1)


@pytest.mark.parametrize(
    "line",
    ["erode -c 1", "erode -c 1 --normalize", "dirichlet erode", "merge", "convert --dtype uint8"],
)
def test_rounding_below_zero_is_zero(inline, line):
    np.save("a.npy", STACK)
    np.save("b.npy", np.where(STACK == 0, np.float32(-6e-11), STACK))
    for name in "ab":
        inline(f"{line} {name}.npy -o {name}2.npy --strict")
    assert_allclose(np.load("b2.npy"), np.load("a2.npy"), atol=1e-9)
    np.save("b.npy", np.where(STACK.max() == STACK, -0.01, STACK))
    inline(f"{line} b.npy -o b2.npy", 1)


@pytest.mark.parametrize(
    "tag", [(274, "H", 1, 0), (296, "H", 1, 9), (306, "s", 0, b"\xff\xfe"), (65000, "B", 2, (1, 2))]
)
def test_odd_tags_are_no_damage(inline, tag):
    tifffile.imwrite("a.tif", VOLUME[0], extratags=[tag] * (tag[0] != 296))
    if tag[0] == 296:
        with tifffile.TiffFile("a.tif", mode="r+b") as file:
            file.pages[0].tags[296].overwrite(tag[3])
    inline("erode a.tif -o b.tif -c 1 --strict")
    assert_array_equal(tifffile.imread("b.tif"), cm.erode(VOLUME[0], 1))


def test_objects_with_no_background_get_a_note(inline):
    np.save("a.npy", VOLUME + 1)
    assert "--background" in inline("dilate a.npy -o b.npy -c all --strict")
    assert "note" not in inline("dilate a.npy -o b.npy -c all --background 1")


def test_a_no_data_value_that_the_new_type_lacks_gets_another(inline):
    save_map("a.tif", np.where(VOLUME[0] == 0, -9999, VOLUME[0].astype("i2")), nodata=-9999)
    assert "becomes 255" in inline("convert a.tif -o b.tif --dtype uint8 --strict")
    inline("info b.tif --json")
    assert [x["class"] for x in json.loads(inline.stdout)["classes"]] == [1, 2]
    save_map("a.tif", np.where(VOLUME[0] == 0, -9999, np.int16(255)), nodata=-9999)
    assert "wider --dtype" in inline("convert a.tif -o b.tif --dtype uint8", 1)


def test_pure_colours_are_channels_or_colours_as_they_are_named(inline):
    table = np.uint8(255 * np.eye(3))
    Pillow.fromarray(table[VOLUME[0]]).save("a.png")
    for word in ("1", "'#00ff00'"):
        inline(f"dilate a.png -o b.png -c {word}")
        assert_array_equal(samples.load("b.png"), table[cm.dilate(VOLUME[0], 1)])
