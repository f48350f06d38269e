"""Changing one class of an image while the others give way or move in."""
