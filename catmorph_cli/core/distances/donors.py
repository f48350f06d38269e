"""The search for the nearest pixels that can fill what a class has lost."""

from collections.abc import Callable

import numpy as np

from ..._kernels.detours import PathDonors
from ..._kernels.nearest import Donors, measure_gaps
from ..._kernels.packed import fill_packed
from ..arrays import Array
from ..errors import ImageError
from ..filters.footprint import TOLERANCE, Footprint
from ..record import record
from ..regions.components import unsigned
from ..system.threads import spread, spread_rows
from .paths import choose_moves

DONOR, WANTED = 1, 2  # the values in an array of roles; other pixels are 0
LONGEST_GAP = 65534


@record
class Search:
    """Where donors are looked for: within `steps` footprints, and along paths if there is a `cap`.

    A pixel's paths pass only through pixels whose `cap` is at least its value in `needed`,
    and make no detour through pixels that are not `valid`.
    """

    footprint: Footprint
    steps: float = 1
    cap: Array | None = None
    needed: Array | None = None
    valid: Array | None = None

    @property
    def metric(self) -> tuple[tuple[float, ...], tuple[int, ...], float]:
        """The weights, reach and bound that the kernels take."""
        reach = self.footprint.reach(self.steps)
        if reach[0] > LONGEST_GAP:
            raise ImageError(f"a fill reaches {LONGEST_GAP:,} rows at most; split the image")
        return self.footprint.weights, reach, min(self.footprint.bound * self.steps**2, 1e30)

    def fill_packed(self, ids: Array, roles: Array) -> bool:
        """Fill labels much quicker than `run` does, if distance and label fit in one key."""
        weights, reach, bound = self.metric
        steps = np.rint([w if r else 0 for w, r in zip(weights, reach, strict=True)])
        whole = all(
            not r or abs(w - s) < 1e-9 for w, s, r in zip(weights, steps, reach, strict=True)
        )
        if self.cap is not None or not whole or bound > 5e5:  # beyond, unequal distances may tie
            return False
        lowest, bits = int(ids.min()), (int(ids.max()) - int(ids.min())).bit_length()
        none = int(bound * TOLERANCE) + 1 << bits
        if none >= 2**31:
            return False
        lengths = np.minimum(np.arange(max(reach) + 1), np.array(reach)[:, None])
        costs = (steps[:, None] * lengths**2 * 2**bits).astype("u2" if none < 2**15 else "u4")
        spread_rows(
            lambda a, b: fill_packed(
                unsigned(ids),
                roles,
                costs,
                np.array(reach),
                lowest % 2**64,
                2**bits - 1,
                none,
                a,
                b,
            ),
            ids.shape,
        )
        return True

    def run(self, roles: Array, fill: Callable[[Donors, int, int], None]) -> None:
        """Call `fill(donors, start, stop)` on all rows, with a search for each thread."""
        weights, reach, bound = self.metric
        gaps = np.empty(roles.shape, np.uint16)
        spread(lambda a, b: measure_gaps(roles, gaps, reach[0], a, b), roles[0].size, len(roles))
        if self.cap is None or self.needed is None:
            spread_rows(
                lambda a, b: fill(Donors(roles, gaps, weights, reach, bound), a, b), roles.shape
            )
            return
        cap, needed = (np.asarray(x, np.float32) for x in (self.cap, self.needed))
        if self.valid is not None:
            cap = np.where(self.valid, cap, np.nan)
        moves, gates = choose_moves(self.footprint).for_search(roles.shape)
        spread_rows(
            lambda a, b: fill(
                PathDonors(roles, gaps, weights, reach, bound, cap, needed, moves, gates), a, b
            ),
            roles.shape,
        )
