"""Zarr v2 and v3 arrays, and OME-Zarr 0.4 and 0.5 images and labels at full resolution."""

from .reader import read
from .writer import COMPRESSIONS, create, holds, unnamed_parts, write

SHARED_SAFELY = True

__all__ = ["COMPRESSIONS", "SHARED_SAFELY", "create", "holds", "read", "unnamed_parts", "write"]
