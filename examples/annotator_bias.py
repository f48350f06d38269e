"""Model a bias in tumour annotations with protected dilation (Ørting et al., 5.2).

The three annotations are synthetic. What would their consensus be if the core was drawn too
large, and its active part too small?
"""

import numpy as np
import tifffile

from . import catmorph, save, smooth_noise

NAMES = ["background", "edema", "inactive core", "active core"]


def main() -> None:
    shape = (96, 96)
    y, x = np.indices(shape)
    depth = np.hypot(y - 48, x - 48) + 2.5 * smooth_noise(0, shape, 8)
    for number in (1, 2, 3):
        outer, core, inner = (smooth_noise(10 * number + k, shape, 5) for k in range(3))
        in_core = depth + core < 23
        is_active = in_core & (np.hypot(y - 42, x - 55) + 1.5 * inner < 12)
        labels = np.select([is_active, in_core, depth + 2 * outer < 36], [3, 2, 1])
        classes = np.array([labels == k for k in range(len(NAMES))], np.uint8)
        save(f"out/synthetic_annotation_{number}.tif", classes, NAMES)

    catmorph("merge 'out/synthetic_annotation_*.tif' -o out/bias_0.tif")
    for r in (1, 2, 3):
        active = f"protect dilate -c 'active core' --protect background,edema -r {r}"
        edema = f"protect dilate -c edema --protect background -r {r}"
        catmorph(f'run out/bias_0.tif -o out/bias_{r}.tif --step "{active}" --step "{edema}"')
    catmorph("preview 'out/bias_?.tif' -d out")
    for r in range(4):
        areas = tifffile.imread(f"out/bias_{r}.tif").sum(axis=(1, 2))
        print(f"r = {r}:", ", ".join(f"{n} {a:.0f}" for n, a in zip(NAMES, areas, strict=True)))


if __name__ == "__main__":
    main()
