"""Pixels that take the commonest label around them: in waves from a rim, or in a footprint."""

from libc.string cimport memset

import numpy as np

from .common cimport *
from .neighbours cimport *
from .ranking cimport outranks

# A pixel's state while the waves run.
cdef enum:
    SETTLED = 0
    WAITING = 1
    QUEUED = 2  # it waits, and the next wave will reach it
    MISSING = 3


cdef inline label commonest(const label* votes, index count, const uint64_t* ranking) noexcept nogil:
    cdef label best = votes[0]
    cdef index most = 0, i, j, same
    for i in range(count):
        if count - i < most:
            break
        same = 0
        for j in range(i, count):
            same += votes[j] == votes[i]
        if same > most or (same == most and outranks(votes[i], best, ranking)):
            best, most = votes[i], same
    return best


def vote_on_rim(
    label[::1] labels, const uint8_t[::1] states, const index[::1] wave, uint8_t[::1] reached,
    Rim rim, const uint64_t[::1] ranking, index start, index stop,
):
    """Give the pixels `wave[start:stop]` the commonest label of their settled neighbours, if any.

    Only settled labels count and only waiting ones change, so the order does not matter.
    """
    cdef Neighbours near = rim.near
    cdef label[MOST_NEIGHBOURS + 1] votes
    cdef index turn, at, other, n, count, same
    cdef int sides
    memset(votes, 0, sizeof(votes))
    with nogil:
        for turn in range(start, stop):
            at, count = wave[turn], 0
            sides = sides_of(&near, at)
            for n in range(near.count):
                if not near.sides[n] & sides:
                    other = at + near.offsets[n]
                    votes[count] = labels[other]
                    count += states[other] == SETTLED
            reached[turn] = count > 0
            if count:
                same = 0
                for n in range(near.count):  # a loop of one length is predictable
                    same += (n < count) & (votes[n] == votes[0])
                labels[at] = votes[0] if 2 * same > count else commonest(votes, count, &ranking[0])


cdef class Rim:
    """Moves from one wave to the next."""

    cdef Neighbours near
    cdef uint8_t[::1] states
    cdef index waiting
    cdef index[:, ::1] queues
    cdef int turn

    def __init__(self, uint8_t[::1] states, index waiting, shape, steps):
        self.near, self.states, self.waiting = list_neighbours(shape, steps), states, waiting
        self.queues = np.empty((2, waiting + 1), np.intp)

    def advance(self, const index[::1] wave, const uint8_t[::1] reached):
        """Settle the pixels that were reached, and return those that the next wave may reach."""
        cdef index* queue = &self.queues[self.turn, 0]
        cdef uint8_t* states = &self.states[0]
        cdef index size = wave.shape[0], missed = 0, queued = 0, k, n, other
        cdef int sides
        with nogil:
            for k in range(size):
                states[wave[k]], queue[missed] = SETTLED if reached[k] else WAITING, wave[k]
                missed += not reached[k]
            if size == self.waiting and 2 * missed <= size:  # trying all the rest is quickest
                queued = missed
            else:
                for k in range(size):
                    sides = sides_of(&self.near, wave[k])
                    for n in range(self.near.count if reached[k] else 0):
                        other = wave[k] + self.near.offsets[n]
                        if not self.near.sides[n] & sides and states[other] == WAITING:
                            states[other], queue[queued] = QUEUED, other
                            queued += 1
        self.waiting, self.turn = self.waiting - size + missed, 1 - self.turn
        return np.asarray(self.queues[1 - self.turn, :queued])


# The votes in a footprint. `listed` names every label that has some, and perhaps others.
ctypedef struct Ballot:
    int32_t* votes
    uint8_t* is_listed
    uint32_t* listed
    index length, total


cdef inline void cast(Ballot* ballot, uint32_t key) noexcept nogil:
    ballot.votes[key] += 1
    if not ballot.is_listed[key]:
        ballot.is_listed[key], ballot.listed[ballot.length] = True, key
        ballot.length += 1


cdef inline uint32_t winner(Ballot* ballot, uint32_t own, const int32_t* ranks) noexcept nogil:
    """Return the label with most votes: `own` in a tie, else the one of least rank."""
    cdef int64_t score, top = 0
    cdef uint32_t best = own, key
    cdef index i, kept = 0
    for i in range(ballot.length):
        key = ballot.listed[i]
        score = (<int64_t>ballot.votes[key] << 32) - ranks[key]
        best, top = key if score > top else best, max(score, top)
        ballot.listed[kept], ballot.is_listed[key] = key, ballot.votes[key] > 0
        kept += ballot.votes[key] > 0
    ballot.length = kept
    return own if ballot.votes[own] == ballot.votes[best] else best


def take_majority(
    const label[:, :, ::1] keys, const uint8_t[:, :, ::1] valid, label[:, :, ::1] result,
    const index[:, ::1] chords, const int32_t[::1] ranks, index start, index stop,
):
    """Give the valid pixels of rows `start:stop` the commonest key in their footprint.

    Keys are positions in `ranks`. The footprint slides along a row, so a step costs two pixels for
    each chord.
    """
    cdef int32_t[::1] votes = np.zeros(ranks.shape[0], np.int32)
    cdef uint8_t[::1] is_listed = np.zeros(ranks.shape[0], np.uint8)
    cdef uint32_t[::1] listed = np.empty(ranks.shape[0], np.uint32)
    cdef Ballot ballot = Ballot(&votes[0], &is_listed[0], &listed[0], 0, 0)
    # For each chord within the image: where its row starts, and its first and last dx.
    cdef index[:, ::1] span_memory = np.empty((chords.shape[0], 3), np.intp)
    cdef index* spans = &span_memory[0, 0]
    cdef index depth = keys.shape[0], height = keys.shape[1], width = keys.shape[2]
    cdef const label* pixels = &keys[0, 0, 0]
    cdef const uint8_t* exists = &valid[0, 0, 0] if valid is not None else NULL
    cdef label* out = &result[0, 0, 0]
    cdef index before = max(0, -np.min(chords[:, 2])), after = np.add(chords[:, 2], chords[:, 3]).max()
    cdef index row, z, y, x, c, count, leaving, entering
    cdef label own
    with nogil:
        for row in range(start, stop):
            count = 0
            for c in range(chords.shape[0]):
                z, y = row // height + chords[c, 0], row % height + chords[c, 1]
                if 0 <= z < depth and 0 <= y < height:
                    spans[3 * count] = (z * height + y) * width
                    spans[3 * count + 1] = chords[c, 2] - 1
                    spans[3 * count + 2] = chords[c, 2] + chords[c, 3] - 1
                    count += 1
            for x in range(-after, width):
                if not exists and before < x <= width - after:
                    for c in range(count):
                        leaving = pixels[spans[3 * c] + x + spans[3 * c + 1]]
                        entering = pixels[spans[3 * c] + x + spans[3 * c + 2]]
                        if leaving != entering:
                            ballot.votes[leaving] -= 1
                            cast(&ballot, entering)
                else:
                    for c in range(count):
                        leaving, entering = x + spans[3 * c + 1], x + spans[3 * c + 2]
                        if 0 <= leaving < width and (not exists or exists[spans[3 * c] + leaving]):
                            ballot.votes[pixels[spans[3 * c] + leaving]] -= 1
                            ballot.total -= 1
                        if 0 <= entering < width and (not exists or exists[spans[3 * c] + entering]):
                            cast(&ballot, pixels[spans[3 * c] + entering])
                            ballot.total += 1
                if x >= 0:
                    own = pixels[row * width + x]
                    if 2 * ballot.votes[own] < ballot.total and (
                        not exists or exists[row * width + x]
                    ):
                        own = winner(&ballot, own, &ranks[0])
                    out[row * width + x] = own
            for c in range(ballot.length):
                ballot.votes[ballot.listed[c]] = ballot.is_listed[ballot.listed[c]] = 0
            ballot.length = ballot.total = 0


cdef vectorised add_matches(
    uint8_t* votes, const uint8_t* keys, uint8_t key, index size
) noexcept nogil:
    cdef index i
    for i in range(size):
        votes[i] += keys[i] == key


cdef vectorised count_strip(
    const uint8_t* keys, uint8_t* best, const index* offsets, index count, uint8_t key,
    uint8_t* most, index size,
) noexcept nogil:
    """Count one label's votes, and let it take the pixels where it beats the `most` so far."""
    cdef uint8_t[RUN] votes
    cdef uint8_t wins, old
    cdef index n, i
    memset(votes, 0, size)
    for n in range(count):
        add_matches(votes, keys + offsets[n], key, size)
    for i in range(size):
        wins, old = (votes[i] > most[i]) | ((votes[i] == most[i]) & (keys[i] == key)), best[i]
        best[i], most[i] = key if wins else old, max(most[i], votes[i])


def count_each_label(
    const uint8_t[::1] keys, uint8_t[::1] result, const index[::1] offsets,
    const uint8_t[::1] labels, index start, index stop,
):
    """Do as `take_majority` does, label by label, for the pixels `start:stop` of a padded image.

    There are at most 255 `offsets`, and `labels` come in the order in which they win ties.
    """
    cdef uint8_t[RUN] most
    cdef index k
    with nogil:
        while start < stop:
            memset(most, 0, RUN)
            for k in range(labels.shape[0]):
                count_strip(
                    &keys[start], &result[start], &offsets[0], offsets.shape[0], labels[k], most,
                    min(<index>RUN, stop - start),
                )
            start += RUN


def bytes_present(const uint8_t[::1] keys):
    """Mark the values that occur."""
    cdef uint8_t[::1] seen = np.zeros(256, np.uint8)
    cdef uint8_t* marks = &seen[0]
    cdef const uint8_t* values = &keys[0]
    cdef index i, size = keys.shape[0]
    with nogil:
        for i in range(size):
            marks[values[i]] = True
    return np.asarray(seen).view(bool)
