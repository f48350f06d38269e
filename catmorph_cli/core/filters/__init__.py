"""Footprints, and filters of one channel or mask."""
