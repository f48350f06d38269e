"""Exponentially weighted means over a footprint, accurate at every β."""

import numpy as np

from ..._kernels import weighted
from ..arrays import Array, volume
from ..system.threads import spread, spread_rows
from . import scalar
from .footprint import Footprint

# Up to here, one exponential for each pixel serves every neighbourhood of values in [0, 1].
FLOAT32_UP_TO, FLOAT64_UP_TO = 119, 1319
STEEPEST = 1e30  # stands in for an infinite β, which would give ∞·0 at the peak


def weighted_mean(values: Array, beta: float, footprint: Footprint, valid: Array | None) -> Array:
    """Return Σ v·exp(βv) / Σ exp(βv). A negative β (or −0.0) reads as an erosion does."""
    rising = not np.signbit(beta)
    offsets = -footprint.offsets if rising else footprint.offsets
    quick = None
    if abs(beta) <= FLOAT64_UP_TO:
        wide = values if abs(beta) <= FLOAT32_UP_TO else volume(values, np.float64)
        quick = volume(_shared_weights(wide, beta, offsets, valid), values.dtype)
        if np.isfinite(quick.min()) and np.isfinite(quick.max()):
            return quick
    # Each pixel's own neighbourhood decides which way it goes, so blocks agree with the whole.
    present = _presence(values, valid)
    key = values if rising else -values
    above, below = _weighted_sums(
        key, abs(beta), values * present, present, footprint, rising, valid
    )
    careful = np.divide(above, below, out=above, where=below > 0)
    return careful if quick is None else np.where(np.isfinite(quick), quick, careful)


def one_shot(values: Array, beta: float, footprint: Footprint, valid: Array | None) -> Array:
    """Return Σ S/Z over Σ n/Z (Yuille's equation 29); a negative β gives the opening."""
    rising = not np.signbit(beta)
    present, key = _presence(values, valid), values if rising else -values
    total, count = _weighted_sums(key, 0, values * present, present, footprint, rising, valid)
    # Z is exp(β·peak) times a partition near 1. The first factor goes into the second sum's key.
    partition, _ = _weighted_sums(key, abs(beta), present, present, footprint, rising, valid)
    share = present / np.maximum(partition, 1)
    key = (
        -scalar.dilate(key, footprint, valid) if rising else scalar.erode(values, footprint, valid)
    )
    key = key if valid is None else np.where(valid, key, 0)
    above, below = _weighted_sums(
        key, abs(beta), total * share, count * share, footprint, not rising, valid
    )
    return np.divide(above, below, out=above, where=below > 0)


def _presence(values: Array, valid: Array | None) -> Array:
    return np.ones_like(values) if valid is None else valid.astype(values.dtype)


def _weighted_sums(
    key: Array,
    beta: float,
    a: Array,
    b: Array,
    footprint: Footprint,
    reflect: bool,
    valid: Array | None,
) -> tuple[Array, Array]:
    """Sum `a` and `b` with weights exp(β·key), scaled so that each footprint's largest is 1."""
    peak = (
        scalar.dilate(key, footprint, valid) if reflect else -scalar.erode(-key, footprint, valid)
    )
    if valid is not None:
        peak = np.where(valid, peak, 0)
    offsets = -footprint.offsets if reflect else footprint.offsets
    sums = np.zeros((2, key.size), key.dtype)
    flat = [x.reshape(-1) for x in (peak, a, b)]
    beta = min(beta, STEEPEST)
    spread_rows(
        lambda start, stop: weighted.weighted_sums(
            key, flat[0], beta, flat[1], flat[2], sums[0], sums[1], offsets, start, stop
        ),
        key.shape,
    )
    return sums[0].reshape(key.shape), sums[1].reshape(key.shape)


def _shared_weights(values: Array, beta: float, offsets: Array, valid: Array | None) -> Array:
    """Weigh each pixel once, then sum. Where that leaves the type's range the result is NaN."""
    weights, products, result = (np.empty_like(values) for _ in range(3))
    flat = [x.reshape(-1) for x in (values, weights, products)]
    spread(lambda a, b: weighted.weigh(flat[0][a:b], beta, flat[1][a:b], flat[2][a:b]), values.size)
    if valid is not None:
        weights[~valid] = products[~valid] = 0
    program, reach = _program(offsets), int(abs(offsets[:, 2]).max())
    spread_rows(
        lambda a, b: weighted.ratio_rows(products, weights, result, program, reach, a, b),
        values.shape,
    )
    if valid is not None:
        result[~valid] = 0
    return result


def _program(offsets: Array) -> Array:
    """Sum a footprint column by column, short ones first, reusing the rows that they share."""
    columns: dict[int, set[tuple[int, int]]] = {}
    for dz, dy, dx in offsets.tolist():
        columns.setdefault(dx, set()).add((dz, dy))
    program: list[tuple[int, int, int]] = []
    held: set[tuple[int, int]] = set()
    for dx, rows in sorted(columns.items(), key=lambda c: (len(c[1]), -abs(c[0]), c[0])):
        if not program or not held <= rows:
            program.append((weighted.CLEAR_COLUMN, 0, 0))
            held = set()
        program += [(weighted.ADD_ROW, *row) for row in sorted(rows - held)]
        program.append((weighted.ADD_COLUMN, 0, dx))
        held = rows
    return np.array(program, np.intp)
