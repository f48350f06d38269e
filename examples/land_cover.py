"""Write a synthetic land-cover map with 30 m pixels, speckled as a per-pixel classifier's is."""

from pathlib import Path

import numpy as np
import rasterio

from . import smooth_noise

WATER, ROAD, BROADLEAF, CONIFER, CROPS = 11, 21, 41, 42, 82
PALETTE = {
    WATER: (70, 107, 159),
    ROAD: (200, 30, 30),
    BROADLEAF: (104, 171, 95),
    CONIFER: (28, 95, 44),
    CROPS: (220, 217, 120),
}


def main() -> None:
    shape = (200, 200)
    shares = {WATER: -1.2, BROADLEAF: 0, CONIFER: 0, CROPS: 0.3}
    scores = [
        smooth_noise(k, shape, 12) + 0.45 * smooth_noise(k + 1, shape, 0.7) + share
        for k, share in shares.items()
    ]
    cover = np.array(list(shares), np.uint8)[np.argmax(scores, axis=0)]
    columns = np.arange(shape[1])
    cover[np.rint(110 + 30 * np.sin(columns / 40)).astype(int), columns] = ROAD
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 5_500_000)}
    Path("out").mkdir(exist_ok=True)
    with rasterio.open("out/cover.tif", "w", "GTiff", *shape, 1, dtype="uint8", **place) as file:
        file.write(cover, 1)
        file.write_colormap(1, PALETTE)


if __name__ == "__main__":
    main()
