"""No run destroys what it did not write, unless it is told to."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

import catmorph_cli as cm
from catmorph_cli.formats.locks import locked
from tests import samples
from tests.batch.test_faults import start
from tests.conftest import files

LABELS = samples.labels(0, (20, 20))
EXTENSIONS = ["tif", "png", "npy", "npz", "h5", "nii.gz", "zarr"]


def save(name, seed=0):
    """Write a file that shows no sign of catmorph."""
    Path(name).parent.mkdir(exist_ok=True)
    values = samples.labels(seed, (20, 20))
    if name.endswith(".tif"):
        tifffile.imwrite(name, values)
    else:
        samples.save(name, values, "XY" if ".nii" in name else "YX")


def contents():
    return {name: Path(name).read_bytes() for name in files()}


def refused(inline, line, status=2):
    """Check that a command changes nothing, until it may overwrite. Return its refusal."""
    before, log = contents(), inline(line, status)
    assert contents() == before and "--overwrite" in log
    inline(f"{line} --overwrite")
    assert contents() != before
    return log


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize(
    ("own", "line"),
    [
        ("one/a_m", "open one --suffix _m"),
        ("one/a_m", "open one/a.{0} one/a_m.{0} --suffix _m"),
        ("two/a", "open '*/a.{0}' -d two"),
    ],
)
def test_a_matched_file_is_replaced_only_if_it_is_recorded(inline, extension, own, line):
    save(f"one/a.{extension}")
    save(f"{own}.{extension}", 1)
    line = line.format(extension) + " -c 1"
    assert "no record" in refused(inline, line)
    inline(f"{line} -r 2")
    assert_array_equal(samples.load(f"{own}.{extension}"), cm.opening(LABELS, 1, radius=2))
    save(f"{own}.{extension}", 2)  # corrected by hand
    refused(inline, line)


def test_a_tiff_of_the_first_release_is_known_by_its_tag(inline):
    save("in/a.tif")
    tifffile.imwrite("in/a_m.tif", LABELS, software="catmorph")
    inline("open in --suffix _m -c 1")


@pytest.mark.parametrize("extension", ["npy", "zarr"])
def test_a_merge_leaves_out_its_own_output(inline, extension):
    for seed in range(2):
        save(f"in/{seed}.{extension}", seed)
    inline(f"merge in -o in/0.{extension}", 2)
    for _ in range(2):
        inline(f"merge in -o in/all.{extension}")
        assert samples.load(f"in/all.{extension}").shape == (4, 20, 20)


def test_in_place_and_only_once(inline):
    save("a.tif")
    refused(inline, "erode a.tif -o a.tif -c 1")
    inline("erode a.tif -o a.tif -c 1", 2)
    assert "up to date" in inline("erode a.tif -o a.tif -c 1 --overwrite --skip-existing")
    assert_array_equal(tifffile.imread("a.tif"), cm.erode(LABELS, 1))
    inline("erode a.tif -o b.tif -c 1 --report a.tif --overwrite", 2)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize(
    "line", ["open -c 1 -o c.tif --report", "minimal-open -c 1 -o c.tif --table"]
)
def test_text_does_not_replace_an_image(inline, extension, line):
    save(f"a.{extension}")
    save("b.tif")
    before = contents()
    assert "replaced by text" in inline(f"{line} a.{extension} b.tif", 2)
    assert contents() == before


@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_a_preview_replaces_only_a_preview(inline, mode):
    save("a.tif")
    Image.fromarray(LABELS.astype("u1")).convert(mode).save("mask.png")
    before = contents()
    assert "replaced by a preview" in inline("open -c 1 -o b.tif --preview mask.png a.tif", 2)
    assert contents() == before
    inline("open -c 1 -o b.tif --preview mask.png a.tif --overwrite")
    first = Path("mask.png").read_bytes()
    shutil.rmtree(".catmorph")
    inline("dilate -c 1 -o b.tif --preview mask.png a.tif")
    assert Path("mask.png").read_bytes() != first


def test_a_table_replaces_text_but_no_unknown_data(inline):
    save("a.tif")
    Path("scan.czi").write_bytes(b"ZISRAWFILE\0\0")
    Path("old.csv").write_text("x,y", "utf-16")
    refused(inline, "rcc a.tif a.tif -o scan.czi")
    inline("rcc a.tif a.tif -o old.csv")


def two_series():
    with tifffile.TiffWriter("b.ome.tif") as file:
        for name in ("raw", "mask"):
            file.write(LABELS, metadata={"Name": name})


def two_datasets():
    with h5py.File("b.h5", "w") as file:
        file["data"] = file["raw"] = LABELS + 1
        file["more"] = LABELS


def image_with_labels():
    samples.save("b.ome.zarr", LABELS, "YX")
    zarr.create_array("b.ome.zarr/labels/cells", data=LABELS)


@pytest.mark.parametrize(
    ("make", "output", "lost"),
    [
        (two_series, "b.ome.tif", "raw"),
        (two_series, "b.ome.tif:/clean", "all that it holds"),
        (two_datasets, "b.h5", "b.h5:/data"),
        (lambda: np.savez("b.npz", raw=LABELS, data=LABELS), "b.npz", "raw"),
        (image_with_labels, "b.ome.zarr", "labels"),
    ],
)
def test_parts_that_are_not_named_are_kept(inline, make, output, lost):
    save("a.tif")
    make()
    assert lost in refused(inline, f"open a.tif -c 1 -o {output}", 1)


def test_parts_that_we_added_are_kept_too(inline):
    save("a.tif")
    for name in "xy":
        inline(f"convert a.tif -o b.npz:/{name}")
    refused(inline, "convert a.tif -o b.npz", 1)


@pytest.mark.parametrize("name", ["b.h5", "b.npz"])
def test_runs_that_add_to_one_file_take_turns(name):
    save("a.tif")
    with locked(name, wait=False):
        processes = [start(f"convert a.tif -o {name}:/{part}") for part in "xy"]
        for process in processes:
            assert "waiting for another run" in process.stderr.readline()
    for process in processes:
        process.communicate(timeout=60)
        assert process.returncode == 0
    for part in "xy":
        assert_array_equal(samples.load(f"{name}:/{part}"), LABELS)
    assert files() == ["a.tif", name]


def test_shards_do_not_share_a_table(inline):
    for number in range(2):
        save(f"{number}_x.tif")
        save(f"{number}_y.tif", 1)
    line = "rcc '*_x.tif' '*_y.tif' -j 1 -o {} --shard {}/2"
    for _ in range(2):
        inline(line.format("all.csv", 0))
    assert "shard 0" in inline(line.format("all.csv", 1), 2)
    assert "0_x.tif" in Path("all.csv").read_text()
    with locked("other.csv", wait=False):
        assert "another run" in inline(line.format("other.csv", 1), 1)
    inline(line.format("other.csv", 1))
