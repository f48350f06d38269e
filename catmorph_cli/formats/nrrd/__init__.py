"""NRRD, with its header attached or not, and 3D Slicer's segmentations."""

from .reader import read
from .writer import COMPRESSIONS, companions, holds, write

__all__ = ["COMPRESSIONS", "companions", "holds", "read", "write"]
