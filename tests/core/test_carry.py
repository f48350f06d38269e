"""The five points of the contract for path lengths."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from catmorph_cli.core.arrays import volume
from catmorph_cli.core.distances import carry as module
from catmorph_cli.core.filters.footprint import make_footprint
from tests import samples
from tests.reference import path_lengths


def carry(values, cap, radius, spacing=None):
    ball = make_footprint(values.shape, radius, spacing)
    return module.carry(volume(values), volume(cap), ball).reshape(values.shape)


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [
        ((21, 21), (1, 1)),
        ((7, 41), (8, 1)),
        ((19, 21), (1.1, 1)),
        ((9, 9, 9), (1, 1, 1)),
        ((3, 15, 15), (8, 1, 1)),
        ((9, 9, 5), (0.7, 0.7, 2)),
    ],
)
def test_reach_against_shortest_paths(shape, spacing):
    source = tuple(n // 2 for n in shape)
    free = samples.noise(0, shape, 0.6) < 0.6
    free[source] = True
    start = np.zeros(shape, bool)
    start[source] = True
    true = path_lengths(free, source, spacing)
    straight = ndimage.distance_transform_edt(~start, sampling=spacing)
    open_box = np.zeros(shape, bool)
    for x in np.ndindex(shape):
        box = tuple(slice(min(a, b), max(a, b) + 1) for a, b in zip(x, source, strict=True))
        open_box[x] = free[box].all()
    for radius in (1, 2.5, 4, 7, 11, 18, 300):
        reached = carry(start, free, radius, spacing)
        assert reached[open_box & (straight <= radius)].all()
        assert reached[true <= 0.85 * radius - min(spacing)].all()
        assert not reached[true > radius * (1 + 1e-6)].any()


@pytest.mark.parametrize("shape", [(16, 16), (9, 9, 9)])
def test_nothing_crosses_a_diagonal_wall(shape):
    side = np.indices(shape).sum(0) - 12
    assert_array_equal(carry(side < 0, side != 0, 50), side < 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_arrive_unrounded_at_the_highest_level_that_gets_through(dtype):
    values, cap = samples.grey(1, (12, 13), dtype) ** 3, samples.grey(2, (12, 13), dtype)
    levels = np.unique([values, cap])
    expected = np.max([level * carry(values >= level, cap >= level, 4) for level in levels], axis=0)
    assert_array_equal(carry(values, cap, 4), expected)


@pytest.mark.parametrize("shape", [(50, 70), (14, 22, 30)])
def test_tiles_leave_no_trace(shape, monkeypatch):
    values, cap = samples.grey(3, shape) ** 3, samples.grey(4, shape)
    whole = carry(values, cap, 3.5)
    monkeypatch.setattr(module, "TILE_BYTES", 64)
    monkeypatch.setattr(module, "TILE_WIDTH", 5)
    assert_array_equal(carry(values, cap, 3.5), whole)
