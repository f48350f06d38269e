"""Each format as its own library writes it, and as its real consumer reads it."""

import json
from dataclasses import dataclass, field

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import ome_types
import rasterio
import SimpleITK
import tifffile
import xarray
import zarr
from ome_zarr_models.v04.image import Image as OmeZarr04
from ome_zarr_models.v05.image import Image as OmeZarr05
from rasterio.transform import Affine

METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1, "ft": 0.3048006096}
LONG = {"nm": "nanometer", "µm": "micrometer", "mm": "millimeter"}
DIMENSIONS = {"T": "time", "C": "band", "Z": "depth", "Y": "lat", "X": "lon"}


@dataclass
class Raster:
    """What a consumer sees. Steps and the origin are vectors in the world, in metres."""

    values: np.ndarray
    axes: str
    steps: dict = field(default_factory=dict)
    origin: np.ndarray = None
    names: tuple = ()
    missing: np.ndarray = None  # along all axes but C
    nodata: float = None
    world: object = None

    def in_order(self, axes):
        own = [x for x in self.axes if x in axes]
        values = self.values.reshape(
            [n for n, x in zip(self.values.shape, self.axes, strict=True) if x in axes]
        )
        return values.transpose([own.index(x) for x in axes])

    def along(self, axis, unit):
        """Return an axis's size and start, for a grid that is not rotated."""
        at = "XYZ".index(axis)
        return self.steps[axis][at] / METRES[unit], self.origin[at] / METRES[unit]


def upright(sizes, starts, unit):
    steps = {x: np.eye(3)["XYZ".index(x)] * size * METRES[unit] for x, size in sizes.items()}
    return steps, np.array([starts.get(x, 0) * METRES[unit] for x in "XYZ"])


def write_geotiff(name, raster, unit, order):
    bands = raster.in_order("CYX") if "C" in raster.axes else raster.values[None]
    (a, d), (b, e), (c, f) = (
        x[:2] / METRES[unit] for x in (raster.steps["X"], raster.steps["Y"], raster.origin)
    )
    profile = {
        "crs": {"m": "EPSG:32633", "ft": "EPSG:2263"}[unit],
        "transform": Affine(a, b, c, d, e, f),
        "nodata": raster.nodata,
        "interleave": "pixel" if raster.axes == "YXC" else "band",
        "endianness": {"<": "little", ">": "big"}[order],
        "photometric": "minisblack",
    }
    with rasterio.open(
        name, "w", "GTiff", *bands.shape[::-1], dtype=bands.dtype, **profile
    ) as file:
        file.write(bands)
        if raster.names:
            file.descriptions = raster.names


def read_geotiff(name):
    with rasterio.open(name) as file:
        a, b, c, d, e, f = np.multiply(file.transform[:6], file.crs.linear_units_factor[1])
        steps = {"X": np.array([a, d, 0]), "Y": np.array([b, e, 0])}
        names = file.descriptions if all(file.descriptions) else ()
        missing = file.dataset_mask() == 0
        return Raster(
            file.read(), "CYX", steps, np.array([c, f, 0]), names, missing, world=file.crs
        )


def write_imagej(name, raster, unit, order):
    along = {x: raster.along(x, unit) for x in raster.steps}
    metadata = {"axes": raster.axes, "unit": unit.replace("µm", "micron")}
    metadata |= {f"{x.lower()}origin": -start / size for x, (size, start) in along.items()}
    metadata |= {"spacing": along["Z"][0]} if "Z" in along else {}
    if raster.names:
        planes = raster.values.size // np.prod(raster.values.shape[-3:])
        metadata["Labels"] = list(raster.names) * planes
    resolution = [1 / along[x][0] for x in "XY"]
    tifffile.imwrite(
        name, raster.values, imagej=True, byteorder=order, resolution=resolution, metadata=metadata
    )


def read_imagej(name):
    """As ImageJ's source calibrates an image: a coordinate is (index − origin) × size."""
    with tifffile.TiffFile(name) as file:
        found, series = file.imagej_metadata, file.series[0]
        unit = found["unit"].replace("\\u00B5", "µ")
        sizes = dict(zip("XY", 1 / np.array(series.keyframe.get_resolution()), strict=True))
        sizes |= {"Z": found.get("spacing", 1)} if "Z" in series.axes else {}
        starts = {x: -found.get(f"{x.lower()}origin", 0) * size for x, size in sizes.items()}
        names = found.get("Labels", [])[: found.get("channels", 0)]
        return Raster(series.asarray(), series.axes, *upright(sizes, starts, unit), tuple(names))


def write_ome_tiff(name, raster, unit, order):
    planes = raster.values.shape[:-2]
    metadata = {"axes": raster.axes, "Plane": {}}
    for x in raster.steps:
        size, start = raster.along(x, unit)
        depths = np.indices(planes)[raster.axes.index("Z")] if x == "Z" else np.zeros(planes)
        metadata |= {f"PhysicalSize{x}": size, f"PhysicalSize{x}Unit": unit}
        metadata["Plane"] |= {
            f"Position{x}": (start + size * depths).ravel().tolist(),
            f"Position{x}Unit": [unit] * depths.size,
        }
    metadata |= {"Channel": {"Name": list(raster.names)}} if raster.names else {}
    tifffile.imwrite(
        name, raster.values, byteorder=order, photometric="minisblack", metadata=metadata
    )


def read_ome_tiff(name):
    with tifffile.TiffFile(name) as file:
        values, axes = file.asarray(), file.series[0].axes.replace("S", "C")
        pixels = ome_types.from_xml(file.ome_metadata, validate=True).images[0].pixels
    first, unit = pixels.planes[0], pixels.physical_size_x_unit.value
    assert first.position_x_unit.value == unit
    sizes = {x: getattr(pixels, f"physical_size_{x.lower()}") for x in "XYZ" if x in axes}
    starts = {x: getattr(first, f"position_{x.lower()}") for x in sizes}
    names = tuple(channel.name for channel in pixels.channels if channel.name)
    return Raster(values, axes, *upright(sizes, starts, unit), names)


def write_nifti(name, raster, unit, order):
    affine = np.eye(4)
    affine[:3] = np.transpose([*(raster.steps[x] for x in "XYZ"), raster.origin]) / METRES[unit]
    volume = nibabel.Nifti1Image(
        raster.values, affine, nibabel.Nifti1Header(endianness=order), dtype=raster.values.dtype
    )
    volume.set_qform(affine, "scanner")
    volume.set_sform(affine, "mni")
    volume.header.set_xyzt_units({"µm": "micron", "m": "meter"}.get(unit, unit))
    volume.to_filename(name)


def read_nifti(name):
    """ITK gives millimetres, in LPS."""
    image, header = SimpleITK.ReadImage(name), nibabel.load(name).header
    n, to_ras = image.GetDimension(), np.array([-1e-3, -1e-3, 1e-3])
    columns = (np.reshape(image.GetDirection(), (n, n)) * image.GetSpacing())[:3, :3].T * to_ras
    values, origin = SimpleITK.GetArrayFromImage(image).T, image.GetOrigin()[:3] * to_ras
    codes = int(header["qform_code"]), int(header["sform_code"])
    assert np.allclose(
        header.get_qform(), header.get_sform(), 1e-4, 1e-4 * max(header.get_zooms()[:3])
    )
    return Raster(values, "XYZC"[:n], dict(zip("XYZ", columns, strict=True)), origin, world=codes)


def read_itk(name):
    image, to_ras = SimpleITK.ReadImage(name), np.array([-1e-3, -1e-3, 1e-3])
    n, values = image.GetDimension(), SimpleITK.GetArrayFromImage(image).T
    columns = np.zeros((4, 4))
    columns[:n, :n] = (np.reshape(image.GetDirection(), (n, n)) * image.GetSpacing()).T
    steps = dict(zip("XYZ"[:n], columns[:, :3] * to_ras, strict=False))
    origin = np.append(image.GetOrigin(), 0)[:3] * to_ras
    return Raster(values, "C" * (values.ndim > n) + "XYZT"[:n], steps, origin)


read_nrrd = read_mha = read_itk


def write_nrrd(name, raster, unit, order):
    """Big-endian files are in RAS and raw, and the others in LPS and gzipped."""
    signs = np.array([1, 1, 1] if order == ">" else [-1, -1, 1]) / METRES[unit]
    header = {
        "space": "right-anterior-superior" if order == ">" else "left-posterior-superior",
        "space directions": [raster.steps.get(x, np.nan) * signs for x in raster.axes],
        "space origin": raster.origin * signs,
        "kinds": ["vector" if x == "C" else "domain" for x in raster.axes],
        "encoding": "raw" if order == ">" else "gzip",
    }
    nrrd.write(name, raster.values.astype(raster.values.dtype.newbyteorder(order)), header)


def write_mha(name, raster, unit, order):
    """ITK writes only its machine's byte order, so the `order` chooses the compression."""
    space, signs = raster.axes.strip("CT"), np.array([-1, -1, 1]) / METRES[unit]
    image = SimpleITK.GetImageFromArray(raster.values.T, isVector="C" in raster.axes)
    steps = np.eye(image.GetDimension())
    steps[: len(space), : len(space)] = [(raster.steps[x] * signs)[: len(space)] for x in space]
    image.SetSpacing(np.linalg.norm(steps, axis=1))
    image.SetDirection((steps.T / image.GetSpacing()).ravel())
    image.SetOrigin([*raster.origin * signs, 0][: len(steps)])
    SimpleITK.WriteImage(image, name, useCompression=order == "<")


def write_mgz(name, raster, unit, order):
    affine = np.eye(4)
    affine[:3] = np.transpose([*(raster.steps[x] for x in "XYZ"), raster.origin]) / METRES[unit]
    nibabel.MGHImage(raster.values, affine).to_filename(name)


def read_mgz(name):
    with nibabel.openers.ImageOpener(name) as file:  # which `load` would leave open
        volume = nibabel.MGHImage.from_bytes(file.read())
    *steps, origin = volume.affine[:3].T * 1e-3
    values = np.asarray(volume.dataobj)
    return Raster(values, "XYZC"[: values.ndim], dict(zip("XYZ", steps, strict=True)), origin)


def write_mrc(name, raster, unit, order):
    with mrcfile.new(name, raster.values.astype(raster.values.dtype.newbyteorder(order))) as file:
        file.voxel_size = [raster.steps[x].sum() * 1e10 if x in raster.steps else 1 for x in "XYZ"]
        file.header.origin = tuple(raster.origin * 1e10)


def read_mrc(name):
    assert mrcfile.validate(name)
    with mrcfile.open(name) as file:
        axes = "CZYX"[-file.data.ndim :]
        sizes = {x: file.voxel_size[x.lower()].item() / 10 for x in axes.strip("C")}
        starts = {x: file.header.origin[x.lower()].item() / 10 for x in "XYZ"}
        return Raster(file.data.copy(), axes, *upright(sizes, starts, "nm"))


def write_ome_zarr(name, raster, unit, order):
    kinds = {"T": {"type": "time"}, "C": {"type": "channel"}}
    axes = [
        {"name": x.lower(), **kinds.get(x, {"type": "space", "unit": LONG[unit]})}
        for x in raster.axes
    ]
    sizes, starts = zip(
        *(raster.along(x, unit) if x in "XYZ" else (1, 0) for x in raster.axes), strict=True
    )
    level = {
        "path": "0",
        "coordinateTransformations": [{"type": "scale", "scale": [x / 2 for x in sizes]}],
    }
    overall = [
        {"type": "scale", "scale": [2] * len(sizes)},
        {"type": "translation", "translation": starts},
    ]
    ome = {
        "multiscales": [{"axes": axes, "datasets": [level], "coordinateTransformations": overall}]
    }
    window = {"min": 0, "max": 1, "start": 0, "end": 1}
    if raster.names:
        ome["omero"] = {
            "channels": [{"label": x, "color": "FF0000", "window": window} for x in raster.names]
        }
    version = 2 if order == ">" else 3  # only version 2 has the byte order in the type
    group = zarr.create_group(
        name,
        zarr_format=version,
        attributes=ome if version == 2 else {"ome": {"version": "0.5", **ome}},
    )
    group.create_array("0", data=raster.values.astype(raster.values.dtype.newbyteorder(order)))


def read_ome_zarr(name):
    group = zarr.open_group(name, mode="r")
    if group.metadata.zarr_format == 2:
        ome = OmeZarr04.from_zarr(group).attributes
    else:
        ome = OmeZarr05.from_zarr(group).attributes.ome
    (scales,) = ome.multiscales
    assert scales.coordinateTransformations is None
    scale, *shift = scales.datasets[0].coordinateTransformations
    axes, units = "".join(x.name.upper() for x in scales.axes), {v: k for k, v in LONG.items()}
    (unit,) = {units[x.unit] for x in scales.axes if x.type == "space"}
    sizes = {x: size for x, size in zip(axes, scale.scale, strict=True) if x in "XYZ"}
    starts = dict(zip(axes, shift[0].translation, strict=True))
    omero = group.attrs.get("ome", group.attrs).get("omero", {})
    names = tuple(x["label"] for x in omero.get("channels", []))
    return Raster(group["0"][:], axes, *upright(sizes, starts, unit), names)


def write_hdf5(name, raster, unit, order):
    with h5py.File(name, "w") as file:
        file["exported_data"] = raster.values.astype(raster.values.dtype.newbyteorder(order))
        found = file["exported_data"].attrs
        found["axistags"] = json.dumps({"axes": [{"key": x.lower()} for x in raster.axes]})
        found["element_size_um"] = [raster.along(x, "µm")[0] for x in "ZYX" if x in raster.axes]
        found.update({"channel_names": raster.names} if raster.names else {})
        found.update({} if raster.nodata is None else {"_FillValue": raster.nodata})


def read_hdf5(name):
    with h5py.File(name) as file:
        (dataset,) = file.values()
        found, values = dataset.attrs, dataset[:]
        axes = "".join(x["key"].upper() for x in json.loads(found["axistags"])["axes"])
        sizes = dict(zip([x for x in "ZYX" if x in axes], found["element_size_um"], strict=True))
        raster = Raster(
            values, axes, upright(sizes, {}, "µm")[0], None, tuple(found.get("channel_names", ()))
        )
        return with_missing(raster, values == found.get("_FillValue", np.nan))


def with_missing(raster, marks):
    if "C" in raster.axes:  # a stack's pixel that is all zero is missing too
        marks = marks.all(raster.axes.index("C")) | ~raster.values.any(raster.axes.index("C"))
    raster.missing = marks
    return raster


def write_xarray(name, raster, unit, order):
    array = xarray.DataArray(
        raster.values, dims=[DIMENSIONS[x] for x in raster.axes], name="classes"
    )
    encoding = {"classes": {"_FillValue": raster.nodata}}
    array.to_zarr(name, encoding=encoding, zarr_format=2 if order == ">" else 3, consolidated=False)


def read_xarray(name):
    """xarray opens only groups, so the array is put into one."""
    array = zarr.open_array(name, mode="r")
    group = zarr.create_group(f"{name}.group", zarr_format=array.metadata.zarr_format)
    (group.store.root / "classes").symlink_to(array.store.root.absolute())
    found = xarray.open_zarr(f"{name}.group", consolidated=False, chunks=None)["classes"]
    roles = {name: x for x, name in DIMENSIONS.items()} | {"c": "C"}
    return with_missing(
        Raster(array[:], "".join(roles[x] for x in found.dims)), np.isnan(found.values)
    )


UTM = Affine(10, 0, 400000, 0, -10, 5000000)


def save_map(name, values, crs="EPSG:32633", transform=UTM, mask=None, fields=None, **profile):
    """Write bands with rasterio. `mask` marks missing pixels, and `fields` are set on the file."""
    bands = values.reshape(-1, *values.shape[-2:])
    profile |= {"crs": crs, "transform": transform, "dtype": bands.dtype}
    with rasterio.open(
        name, "w", profile.pop("driver", "GTiff"), *bands.shape[::-1], **profile
    ) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(~mask)
        for key, value in (fields or {}).items():
            setattr(file, key, value)
