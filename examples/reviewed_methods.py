"""The three methods that Ørting et al. review and argue against, beside catmorph's erosion.

Each erodes the white matter of the sample brain. They are written plainly, and are slow. Where the
paper is silent, a comment gives our rule.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

import catmorph_cli as cm
from catmorph_cli.render.colours import Plane
from catmorph_cli.render.sheet import draw

from . import SAMPLES

TISSUES = dict(enumerate(["background", "grey matter", "white matter"]))
WHITE, RADIUS = 2, 3
SQUARE = np.argwhere(np.ones((2 * RADIUS + 1,) * 2)) - RADIUS
BALL = np.array(sorted((d for d in SQUARE if d @ d <= RADIUS**2), key=lambda d: d @ d))


def around(image: NDArray, outside: float, offsets: NDArray = BALL) -> NDArray:
    """Return the channels at x + d for each offset, the nearest first."""
    padded = np.pad(image, [(0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)], constant_values=outside)
    _, height, width = image.shape
    return np.stack([padded[:, y : y + height, x : x + width] for y, x in offsets + RADIUS])


def coloured(sets: NDArray, colours: NDArray, dilate: bool) -> NDArray:
    """Equations 11 and 12. A pixel holds a set of classes, and so does each offset of the ball."""
    own = colours[0][:, None, None]
    matches = (sets & own).any(axis=0, keepdims=True)
    if dilate:
        return sets | (around(matches, False, -BALL) & colours[:, :, None, None]).any(axis=0)
    return np.where(
        matches, np.where(around(matches, True).all(axis=0), sets | own, sets & ~own), sets
    )


def fuzzy_erosion(stack: NDArray, target: int, equation: int) -> NDArray:
    """Equations 18 and 19, in which the strongest other class in the footprint is the heir."""
    new, highest = around(stack, 1).min(axis=0)[target], around(stack, 0).max(axis=0)
    highest[target] = -1
    # Equation 18 has arg min, which would insert a class that is nowhere near.
    heir = np.arange(len(stack))[:, None, None] == highest.argmax(axis=0)
    if equation == 18:
        result = stack + heir * (stack[target] - new)
    else:
        rest = np.delete(stack, target, 0).sum(axis=0)
        scaled = (stack[target] <= 0.5) | (highest.max(axis=0) < 0.5)
        scaled &= rest > 0  # with nothing to scale, the heir takes all
        result = np.where(scaled, stack / np.where(scaled, rest, 1), heir) * (1 - new)
    result[target] = new
    return result


def pareto(stack: NDArray, dilate: bool) -> NDArray:
    """Equations 20 to 22, which copy one pixel of the footprint. No class can be chosen."""
    windows, result = around(stack, np.nan), stack.copy()
    for y, x in np.ndindex(stack.shape[1:]):
        window = windows[:, :, y, x]
        window = window[~np.isnan(window[:, 0])]
        # Only distinct vectors count, floored at 1e-6. Ties go to the nearest.
        window = window[np.sort(np.unique(window, axis=0, return_index=True)[1])]
        floored = np.maximum(window, 1e-6)
        dominance = (np.minimum(floored[:, None], floored) / floored).prod(axis=2)
        np.fill_diagonal(dominance, 0 if dilate else 1)
        best = dominance.max(axis=0).argmin() if dilate else dominance.min(axis=0).argmax()
        result[:, y, x] = window[best]
    return result


def erosions() -> dict[str, Callable[[NDArray], NDArray]]:
    white = np.tile(np.arange(3) == WHITE, (len(BALL), 1))
    return {
        "coloured footprint": lambda stack: (
            coloured(stack == stack.max(axis=0), white, False) * 1.0
        ),
        "fuzzy n-ary, 18": partial(fuzzy_erosion, target=WHITE, equation=18),
        "fuzzy n-ary, 19": partial(fuzzy_erosion, target=WHITE, equation=19),
        "fuzzy Pareto": partial(pareto, dilate=False),
        "catmorph": partial(cm.erode, target=WHITE, radius=RADIUS, class_axis=0, pure=0.02),
    }


def compared() -> dict[str, NDArray]:
    crop = tifffile.imread(SAMPLES / "brain_probabilities.tif")[20, :, 25:135, 20:130]
    stack = crop / crop.sum(axis=0)
    return {"input": stack} | {name: erode(stack) for name, erode in erosions().items()}


def picture(results: dict[str, NDArray]) -> Image.Image:
    planes = {name: Plane(values, "probabilities", TISSUES) for name, values in results.items()}
    return draw(planes, side=220)


def main() -> None:
    results = compared()
    lowest = around(results["input"], 1).min(axis=0)[WHITE]
    for name, result in list(results.items())[1:]:
        empty, astray = result.sum(axis=0) < 0.5, abs(result[WHITE] - lowest) > 1e-6
        print(f"{name}: {empty.sum()} pixels without a class, {astray.sum()} not the minimum")
    Path("out").mkdir(exist_ok=True)
    picture(results).save("out/reviewed_methods.png")


if __name__ == "__main__":
    main()
