"""A file's own names for its axes decide, come back, and are never changed in silence."""

import uuid
from pathlib import Path

import h5py
import nibabel
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import catmorph_cli as cm
from tests import samples

VOLUME = samples.labels(0, (5, 16, 18))
BY_PLANE = cm.dilate(VOLUME, 1, radius=(0, 1, 1))


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_s_names(inline, version):
    names = ["year", "latitude", "longitude"]
    given = (
        {"dimension_names": names} if version == 3 else {"attributes": {"_ARRAY_DIMENSIONS": names}}
    )
    zarr.create_array("a.zarr", data=VOLUME, zarr_format=version, **given)
    inline("dilate a.zarr -o b.zarr -c 1 --strict")
    result = zarr.open_array("b.zarr")
    assert_array_equal(result[:], BY_PLANE)
    assert list(result.attrs.get("_ARRAY_DIMENSIONS") or result.metadata.dimension_names) == names


def test_netcdf_s_dimension_scales(inline):
    with h5py.File("a.h5", "w") as file:
        file["cover"] = VOLUME
        for dimension, name, n in zip(
            file["cover"].dims, ("time", "lat", "lon"), VOLUME.shape, strict=True
        ):
            file[name] = np.arange(n)
            file[name].make_scale()
            dimension.attach_scale(file[name])
    inline("dilate a.h5 -o b.h5 -c 1 --strict")
    with h5py.File("b.h5") as file:
        assert_array_equal(file["cover"], BY_PLANE)
        assert [dimension.label for dimension in file["cover"].dims] == ["time", "lat", "lon"]


def test_our_entry_gives_way_to_the_names_of_a_transposed_array(inline):
    samples.save("a.zarr", VOLUME[:, :5, :5], "TYX")
    saved = zarr.open_array("a.zarr").attrs.asdict()
    zarr.create_array(
        "b.zarr", data=VOLUME[:, :5, :5].T, dimension_names=list("xyt"), attributes=saved
    )
    inline("info b.zarr")
    assert "XYT" in inline.stdout


def test_doubtful_guesses_name_the_flag(inline):
    zarr.create_array("a.zarr", data=VOLUME, dimension_names=["member", "y", "x"])
    np.save("b.npy", np.moveaxis(VOLUME[:3], 0, 2))
    for name, axes in (("a.zarr", "ZYX"), ("b.npy", "YXC")):
        assert f"--axes {axes}" in inline(f"dilate {name} -o c.npy -c 1 --strict", 1)
        inline(f"dilate {name} -o c.npy -c 1 --strict --axes {axes} --kind labels")


@pytest.mark.parametrize(
    ("source", "roles", "output"),
    [
        ("a.nii", "XYZ", "b.tif"),
        ("a.nii", "XY", "b.png"),
        ("a.nii", "XY", "b.h5"),
        ("a.h5", "YX", "b.nii"),
        ("a.zarr", "XYZ", "b.ome.tif"),
    ],
)
def test_renaming_is_a_warning(inline, source, roles, output):
    samples.save(source, VOLUME if len(roles) == 3 else VOLUME[0], roles)
    assert f"{roles} are called {roles[::-1]}" in inline(f"convert {source} -o {output}")
    assert "are called" not in inline(f"convert {source} -o {output} --axes {roles[::-1]}")


def test_a_nifti_s_fourth_axis_is_time_only_if_it_has_a_time_step(inline):
    scores = np.moveaxis(samples.stack(0, (5, 16, 18), 3)[1:], 0, 3)
    volume = nibabel.Nifti1Image(scores, np.eye(4))
    volume.header.set_xyzt_units("mm", "sec")
    for step, shape in ((1, (5, 16, 18, 3)), (2.5, (5, 16, 18, 2, 2))):
        volume.header["pixdim"][4] = step
        volume.to_filename("a.nii")
        inline("convert a.nii -o b.nii --add-background --strict")
        assert nibabel.load("b.nii").shape == shape


@pytest.mark.parametrize("output", ["b.tif", "b.ome.tif", "b.ome.zarr"])
def test_the_time_step_survives(inline, output):
    tifffile.imwrite(
        "a.tif", VOLUME, imagej=True, metadata={"axes": "TYX", "finterval": 2.5, "tunit": "min"}
    )
    inline(f"convert a.tif -o {output} --strict")
    inline(f"convert {output} -o c.ome.tif --strict")
    pixels = ome_types.from_tiff("c.ome.tif", validate=True).images[0].pixels
    assert (pixels.time_increment, pixels.time_increment_unit.value) == (2.5, "min")


def ome_xml(own, body):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{namespace}" UUID="{own}">{body}</OME>'
    )


def ome_image(number, planes):
    """Describe a time series whose planes are given as (file, its UUID, page)."""
    data = "".join(
        f'<TiffData IFD="{page}" FirstT="{t}" PlaneCount="1">'
        f'<UUID FileName="{name}">{mark}</UUID></TiffData>'
        for t, (name, mark, page) in enumerate(planes)
    )
    return (
        f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" '
        'DimensionOrder="XYZCT" Type="uint8" '
        f'SizeX="18" SizeY="16" SizeZ="1" SizeC="1" SizeT="{len(planes)}" PhysicalSizeX="0.25" '
        f'PhysicalSizeY="0.25"><Channel ID="Channel:{number}:0"/>{data}</Pixels></Image>'
    )


@pytest.mark.parametrize("blocks", ["", "--blocks 7"])
@pytest.mark.parametrize("companion", [False, True])
def test_a_set_of_ome_files(inline, companion, blocks):
    """Image 0 spans the first two files, and image 1 is in the third."""
    marks = [uuid.UUID(int=n).urn for n in range(4)]
    parts = [VOLUME[:2], VOLUME[2:], VOLUME[::-1]]
    planes = [
        [(f"{n}.ome.tif", marks[n], page) for page in range(len(x))] for n, x in enumerate(parts)
    ]
    links = "".join(f'<ImageRef ID="Image:{n}"/>' for n in (0, 1))
    body = (
        f'<Dataset ID="Dataset:0">{links}</Dataset>'
        + ome_image(0, planes[0] + planes[1])
        + ome_image(1, planes[2])
    )
    if companion:
        Path("set.companion.ome").write_text(ome_xml(marks[3], body))
        body = f'<BinaryOnly MetadataFile="set.companion.ome" UUID="{marks[3]}"/>'
    for n, part in enumerate(parts):
        tifffile.imwrite(
            f"{n}.ome.tif",
            part,
            description=ome_xml(marks[n], body),
            metadata=None,
            photometric="minisblack",
        )
    for name, expected in (
        ("1.ome.tif", BY_PLANE),
        ("2.ome.tif", BY_PLANE[::-1]),
        ("0.ome.tif:/1", BY_PLANE[::-1]),
    ):
        inline(f"dilate {name} -o b.ome.tif -c 1 -r 0.25um --strict {blocks}")
        assert_array_equal(tifffile.imread("b.ome.tif"), expected)
        result = ome_types.from_tiff("b.ome.tif", validate=True)
        assert [link.id for link in result.datasets[0].image_refs] == [result.images[0].id]


def test_no_size_is_invented(inline):
    tifffile.imwrite(
        "a.ome.tif", VOLUME, metadata={"axes": "ZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2}
    )
    for name in ("b.tif", "b.h5", "b.zarr", "b.ome.zarr"):
        inline(f"convert a.ome.tif -o {name} --strict")
        assert "no pixel size along Z" in inline(f"dilate {name} -o c.npy -c 1 -r 2um", 1)
    assert "voxel size along" in inline("convert a.ome.tif -o b.nii --axes XYZ --strict", 1)


@pytest.mark.parametrize("values", [VOLUME, VOLUME[0]])
def test_tiff_s_own_tags_keep_the_pixel_size(inline, values):
    tifffile.imwrite(
        "a.tif", values, resolution=(400, 500), resolutionunit="centimeter", metadata=None
    )
    inline("dilate a.tif -o b.tif -c 1")
    with tifffile.TiffFile("b.tif") as file:
        assert_allclose(file.pages[0].get_resolution("centimeter"), (400, 500))
        assert file.pages[0].resolutionunit == 3


@pytest.mark.parametrize("blocks", ["", "--blocks 7"])
@pytest.mark.parametrize("roles", ["ZYXC", "ZYXTC"])
def test_ome_tiff_takes_trailing_axes_of_length_one(inline, roles, blocks):
    samples.save("a.h5", VOLUME.reshape(*VOLUME.shape, *[1] * (len(roles) - 3)), roles)
    inline(f"convert a.h5 -o b.ome.tif --strict {blocks}")
    assert_array_equal(tifffile.imread("b.ome.tif"), VOLUME)


def test_a_level_has_the_place_that_its_group_gives_it(inline):
    samples.save("a.ome.zarr", VOLUME, "ZYX", {"Z": 4, "Y": 2, "X": 2})
    inline("dilate a.ome.zarr/0 -o b.zarr -c 1 -r 2um --strict")
    assert_array_equal(zarr.open_array("b.zarr")[:], BY_PLANE)


def test_respacing_keeps_a_stage_s_direction(inline):
    planes = {"PositionZ": [8.0, 6, 4, 2, 0], "PositionZUnit": ["µm"] * 5}
    tifffile.imwrite(
        "a.ome.tif", VOLUME, metadata={"axes": "ZYX", "PhysicalSizeZ": 2, "Plane": planes}
    )
    inline("convert a.ome.tif -o b.ome.tif --spacing 1um")
    assert [x.position_z for x in ome_types.from_tiff("b.ome.tif").images[0].pixels.planes] == [
        8,
        7,
        6,
        5,
        4,
    ]


def test_somebody_else_s_json_is_no_shape(inline):
    tifffile.imwrite("a.tif", VOLUME[0], description='{"shape": "round"}', metadata=None)
    inline("convert a.tif -o b.npy --strict")
    assert_array_equal(np.load("b.npy"), VOLUME[0])
