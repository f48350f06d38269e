"""Filling what surrounds a region into it, and a region into its holes."""

from functools import partial

import numpy as np

from ..._kernels import holes, votes
from ..arrays import Array, unsigned, volume
from ..record import record
from ..system.threads import spread
from .components import Connectivity, Regions, code_of, neighbour_steps, neighbours

WAITING, MISSING = 1, 3  # among the kernel's states of a pixel; a settled one is 0


def fill_from_rim(
    ids: Array, waiting: Array, valid: Array | None, connectivity: Connectivity, ranking: Array
) -> None:
    """Relabel the pixels at the flat positions `waiting`, in waves from the outside in.

    Each takes its settled neighbours' commonest label. A pixel that no wave reaches stays.
    """
    states = np.zeros(ids.size, np.uint8) if valid is None else ~valid.ravel() * np.uint8(MISSING)
    states[waiting], wave = WAITING, waiting
    steps, labels = neighbour_steps(ids.shape, connectivity), unsigned(ids).ravel()
    rim, reached = votes.Rim(states, len(wave), ids.shape, steps), np.empty(len(wave), np.uint8)
    while len(wave):
        vote = partial(votes.vote_on_rim, labels, states, wave, reached, rim, ranking)
        spread(vote, len(wave), 2 * len(steps))
        wave = rim.advance(wave, reached)


@record
class Holes:
    """The parts of each region's complement that touch neither the edge nor an invalid pixel."""

    gaps: Array  # their pixels, as rows of (row, start, stop)
    owners: Array  # for each gap, the number of the region around it
    sizes: Array  # for each gap, the pixels in its whole hole

    @classmethod
    def find(cls, regions: Regions, connectivity: Connectivity, valid: Array | None) -> "Holes":
        """Find the holes in a volume whose rows are longer than one pixel."""
        chords = neighbours(regions.shape, connectivity).chords
        rows = None if valid is None else valid.view(np.uint8).reshape(-1, regions.shape[2])
        found = holes.find_holes(regions, chords[chords[:, :2].any(axis=1)], rows)
        _, start, stop, hole, owner = found.T
        return cls(found[:, :3], owner, np.bincount(hole, stop - start)[hole])

    def fill(self, ids: Array, order: Array, labels: Array, only: int | None) -> Array:
        """Return `ids` with the gaps of `order` given their owners' `labels`, one over another.

        Unless `only` is None, just the pixels with that label change.
        """
        result, width = volume(ids, copy=True), ids.shape[2]
        before, rows = (unsigned(x).reshape(-1, width) for x in (ids, result))
        filling = unsigned(labels[self.owners[order]])
        holes.fill_gaps(before, rows, self.gaps[order], filling, code_of(only, ids))
        return result
