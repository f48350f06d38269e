"""Join a broken Koch curve into one region, adding few pixels (Landini et al., Figure 5).

The curve is synthetic. Each method uses the least radius that joins it.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from skimage.draw import line
from skimage.measure import label

import catmorph_cli as cm

from . import catmorph, save


def broken_curve(order: int = 4, width: int = 486, gaps: int = 29) -> NDArray:
    points = np.array([0, width], complex)
    for _ in range(order):
        start, third = points[:-1], np.diff(points) / 3
        steps = np.array([0, 1, 1 + np.exp(-1j * np.pi / 3), 2])
        points = np.append(start[:, None] + third[:, None] * steps, width)
    corners = np.rint([points.imag + 0.29 * width + 12, points.real + 12]).astype(int).T
    mask = np.zeros(corners.max(axis=0) + 13, np.uint8)
    for a, b in pairwise(corners):
        mask[line(*a, *b)] = 1
    mask = cm.dilate(mask, 1, radius=1)  # a disc cannot bridge the ends of one-pixel lines
    cuts = np.zeros_like(mask)
    for n in np.linspace(4, len(corners) - 6, gaps).astype(int):
        cuts[tuple((corners[n] + corners[n + 1]) // 2)] = 1
    return mask & ~cm.dilate(cuts, 1, radius=2.3)


def joined(mask: NDArray, close: Callable[..., NDArray]) -> tuple[int, NDArray]:
    for radius in range(1, 12):
        result = close(mask, 1, radius=radius)
        if label(result).max() == 1:
            return radius, result
    raise SystemExit("no radius up to 11 joins the curve")


def face_first(mask: NDArray, radius: int) -> NDArray:
    """At each radius, add the face-connected bridges, and then those that hang on a corner.

    No gap then waits for a larger disc, which is how the paper's Figure 5e comes to add less.
    """
    for step in range(1, radius + 1):
        mask = cm.minimal_closing(mask, 1, radius=step, connectivity="face")
        mask = cm.minimal_closing(mask, 1, radius=step)
    return mask


def methods() -> dict[str, Callable[..., NDArray]]:
    face = partial(cm.minimal_closing, connectivity="face")
    return {
        "plain": cm.closing,
        "minimal": cm.minimal_closing,
        "face": face,
        "progressive": partial(cm.minimal_closing, progressive=True),
        "progressive_face": partial(face, progressive=True),
        "progressive_face_first": lambda mask, _, radius: face_first(mask, radius),
    }


def main() -> None:
    mask = broken_curve()
    print(f"{label(mask).max()} fragments, {mask.sum()} pixels")
    for name, close in methods().items():
        radius, result = joined(mask, close)
        print(f"{name}: one region at r = {radius}, with {(result > mask).sum()} pixels added")
        save(f"out/synthetic_koch_{name}.tif", 2 * result - mask)
    catmorph("preview 'out/synthetic_koch_*.tif' -d out")


if __name__ == "__main__":
    main()
