"""What the medical formats share: volumes that run along X first, placed in a patient."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import hint, listing, warn
from ..model.grid import COLUMNS, SPATIAL, Grid
from ..model.image import Image
from ..model.units import convert

FLIP = np.diag([-1.0, -1.0, 1.0])  # between RAS, which is ours, and LPS


def affine_in_mm(grid: Grid, format_name: str) -> Array:
    """Return the steps along X, Y and Z, each with a size, and the origin, as columns in RAS."""
    sizes, factor = grid.spacing_in("mm"), convert(1, grid.unit or "mm", "mm")
    if unknown := [role for role in grid.spatial if role not in sizes and grid.length(role) > 1]:
        say = warn if sizes else hint
        say(
            f"{format_name} needs a voxel size along {listing(unknown)}, and gets 1; give the "
            "`spacing`"
        )
    if grid.frame == "patient":
        return completed(grid.affine * factor)
    affine = np.zeros((3, 4))
    for at, role in enumerate(COLUMNS):
        affine[at, at] = sizes.get(role, 1)
        affine[at, 3] = grid.origin.get(role, 0) * factor
    return affine


def completed(affine: Array) -> Array:
    """Give an axis without a step, such as a plane's third, one of length 1 across the others."""
    affine = affine.copy()
    for at in np.flatnonzero(~affine[:, :3].any(axis=0)):
        across = np.cross(affine[:, (at + 1) % 3], affine[:, (at + 2) % 3])
        affine[:, at] = across / np.linalg.norm(across) if across.any() else np.eye(3)[at]
    return affine


def lps_affine(grid: Grid, format_name: str) -> Array:
    """Do `affine_in_mm` for ITK's world. An image that is in no patient keeps its own x, y, z."""
    affine = affine_in_mm(grid, format_name)
    return FLIP @ affine + 0.0 if grid.frame == "patient" else affine


def placed(grid: Grid, affine: Array, unit: str = "mm") -> Grid:
    return replace(grid, affine=affine + 0.0, unit=unit, frame="patient")


def in_layout(image: Image, layout: str) -> tuple[Array, str]:
    """Return the pixels with their axes in the order of a layout such as CXYZT, and their roles.

    The image's spatial axes are X, Y and perhaps Z already. Others of length 1 are left out.
    """
    roles, pixels = image.grid.roles, image.pixels.load()
    kept = "".join(x for x in layout if x in roles and (x in SPATIAL or image.grid.length(x) > 1))
    order = [roles.index(role) for role in kept]
    pixels = pixels.transpose(order + [a for a in range(len(roles)) if a not in order])
    return pixels.reshape(pixels.shape[: len(order)]), kept
