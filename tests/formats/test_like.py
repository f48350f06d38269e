"""`--like`: a result on the grid of another file."""

import os
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import catmorph_cli as cm
from tests import consumers, samples
from tests.conftest import files
from tests.formats.test_medical import SCAN, check_place, save

STACK = samples.stack(0, SCAN.values.shape[::-1], 3)  # as nnU-Net has it: C, Z, Y, X


@pytest.mark.parametrize("scan", ["nii.gz", "nrrd", "mha", "mgz"])
@pytest.mark.parametrize("output", ["nii.gz", "nrrd"])
def test_probabilities_go_back_onto_their_scan(inline, scan, output):
    save(f"scan.{scan}")
    np.savez("a.npz", probabilities=STACK)
    inline(f"dilate a.npz -o b.{output} -c 1 -r 2mm --argmax --like scan.{scan} --strict")
    expected = cm.dilate(STACK, 1, radius=2, spacing=(3, 0.9, 0.7), class_axis=0)
    check_place(f"b.{output}", expected.argmax(0).T)


def test_a_stack_and_the_scan_s_own_header(inline):
    save("scan.nii.gz")
    np.savez("a.npz", probabilities=STACK)
    inline("convert a.npz -o b.nii.gz --like scan.nii.gz --strict")
    result, scan = nibabel.load("b.nii.gz"), nibabel.load("scan.nii.gz")
    assert_array_equal(result.dataobj, STACK.T)
    assert_array_equal(result.affine, scan.affine)
    assert result.header["sform_code"] == scan.header["sform_code"] == 4


def test_globs_are_paired_and_a_new_scan_makes_a_result_stale(inline):
    os.mkdir("scans")
    for number, name in enumerate("ab"):
        save(f"scans/{name}_0000.nii.gz", raster=replace(SCAN, origin=SCAN.origin + number))
        np.savez(f"{name}.npz", probabilities=STACK)
    line = "convert '*.npz' -d out --argmax --like 'scans/*_0000.nii.gz' --skip-existing -j 1"
    inline(line)
    assert files("out") == ["a.nii.gz", "b.nii.gz"]
    assert_array_equal(
        nibabel.load("out/b.nii.gz").affine, nibabel.load("scans/b_0000.nii.gz").affine
    )
    save("scans/b_0000.nii.gz")
    inline(line)
    check_place("out/b.nii.gz", STACK.argmax(0).T)


def test_the_order_of_axes_is_found_or_asked_for(inline):
    save("scan.nii.gz")
    for order in ((0, 1, 2), (2, 1, 0), (1, 2, 0)):
        np.save("a.npy", SCAN.values.transpose(order))
        inline("convert a.npy -o b.nii.gz --like scan.nii.gz --strict")
        check_place("b.nii.gz")
    save("cube.nii.gz", raster=replace(SCAN, values=(cube := SCAN.values[:6, :6])))
    np.save("a.npy", cube)
    assert "--axes" in inline("convert a.npy -o b.nii.gz --like cube.nii.gz --strict", 1)
    inline("convert a.npy -o b.nii.gz --like cube.nii.gz --axes XYZ --strict")
    check_place("b.nii.gz", cube)


def test_another_shape_is_refused(inline):
    save("scan.nii.gz")
    np.savez("a.npz", probabilities=STACK[:, 1:])
    log = inline("convert a.npz -o b.nii.gz --like scan.nii.gz", 1)
    assert "(5, 9, 11)" in log and "(11, 9, 6)" in log and files() == ["a.npz", "scan.nii.gz"]


def test_a_plane_onto_a_single_slice_or_a_map(inline):
    np.save("a.npy", plane := SCAN.values[:, :, 0].T)
    save("scan.nii.gz", raster=replace(SCAN, values=SCAN.values[:, :, :1]))
    inline("convert a.npy -o b.nii.gz --like scan.nii.gz --strict")
    check_place("b.nii.gz", SCAN.values[:, :, :1])
    consumers.save_map("map.tif", samples.grey(0, (4, *plane.shape)))
    inline("run a.npy -o b.tif --step 'dilate -c 1 -r 20m' --like map.tif --blocks 4 --strict")
    with rasterio.open("b.tif") as got, rasterio.open("map.tif") as scan:
        assert (got.crs, got.transform) == (scan.crs, scan.transform)
        assert_array_equal(got.read(1), cm.dilate(plane, 1, radius=2))
