"""The blocks of symbols whose likelihoods add up to that of the training days.

The exact likelihood has one block a day: the symbols that are both forecast and present. It needs
matrices of one rank, or of full rank, and a filter of full rank after the burn-in. Otherwise
each day's symbols are cut into small blocks, which gives a composite likelihood.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints
from rkpipe.errors import DataError
from rkpipe.models import Settings
from rkpipe.models.day import Day
from rkpipe.models.forecaster import Forecaster, State
from rkpipe.models.matrices import log_determinants, outer, ranks, variances
from rkpipe.models.wishart import Parameters

SMALL_SIZES = (5, 2, 1)  # the first at which most blocks have one rank is taken
LONG_MEMORY = 0.999  # a lambda at which the filter has all the rank that it can have


@dataclass(frozen=True)
class Blocks:
    """A day's b blocks of p symbols each."""

    day: Day
    in_day: Ints  # (b, p) positions
    in_state: Ints  # of the evening before
    rank: Ints  # (b,)

    @property
    def size(self) -> int:
        return self.in_day.shape[1]

    def measured(self) -> Floats:
        if self.day.covariance is None:
            return outer(self.day.returns[self.in_day])
        return _stacked(self.day.covariance, self.in_day)

    def of_state(self, matrix: Floats) -> Floats:
        return _stacked(matrix, self.in_state)

    def of_rank(self, rank: int) -> "Blocks":
        """Return the blocks with this rank, or with full rank if they are smaller."""
        kept = self.rank == min(rank, self.size)
        return Blocks(self.day, self.in_day[kept], self.in_state[kept], self.rank[kept])

    def log_L(self) -> Floats:
        """Return the logarithm of each block's product of non-zero eigenvalues."""
        if self.day.covariance is None:
            return np.log((self.day.returns[self.in_day] ** 2).sum(axis=1))
        if self.rank[0] == self.size:
            return log_determinants(self.measured())
        return np.log(np.linalg.eigvalsh(self.measured())[:, -self.rank[0] :]).sum(axis=1)


@dataclass(frozen=True)
class BlockChoice:
    """The blocks of all training days."""

    blocks: dict[int, Blocks]  # by the position of each day that has any
    rank: int  # of all blocks that are no smaller
    m: int  # the number of symbols on the last day
    composite: bool


def filtered(days: Sequence[Day], lam: float, leave_after: int) -> Iterator[State]:
    """Yield the filter's state after each day, whose S is (1 - lam) Sigma."""
    constrained = Parameters(k=1, n=2 + lam / (1 - lam), lam=lam)
    forecaster = Forecaster("ue", Settings(constrained, m=1), leave_after)
    state = None
    for day in days:
        yield (state := forecaster.update(state, day))


def choose_blocks(days: Sequence[Day], burn_in: int, leave_after: int) -> BlockChoice:
    """Return the largest blocks that have a likelihood: whole days, or else small ones."""
    whole = all(day.symbols == days[0].symbols for day in days)
    for size in (None, *SMALL_SIZES):
        by_day = {}
        for t, state in enumerate(filtered(days[:-1], LONG_MEMORY, leave_after), 1):
            if t == burn_in:
                _require_movement(state, burn_in)
                if size is None and ranks(state.S[None])[0] < len(state.S):
                    break
            if t >= burn_in and (blocks := _cut(days[t], state, size)):
                by_day[t] = blocks
        rank = max((int(blocks.rank.max()) for blocks in by_day.values()), default=0)
        kept = {t: blocks for t in by_day if (blocks := by_day[t].of_rank(rank)).rank.size}
        kept_count = sum(blocks.rank.size for blocks in kept.values())
        total_count = sum(blocks.rank.size for blocks in by_day.values())
        full = whole and size is None and rank == len(days[0].symbols)
        if rank and (full or size == 1 or kept_count >= total_count / 2):
            return BlockChoice(kept, rank, len(days[-1].symbols), composite=size is not None)
    raise DataError(f"no symbol moves on a training day after the first {burn_in}")


def _cut(day: Day, state: State, size: int | None) -> Blocks | None:
    """Cut the symbols that are forecast and present into blocks; a size of None gives one."""
    position = {symbol: i for i, symbol in enumerate(day.symbols)}
    in_state = np.flatnonzero([symbol in position for symbol in state.symbols])
    if not in_state.size:
        return None
    small = size is not None
    size = min(size or len(in_state), len(in_state))
    # The last block overlaps the one before it, so that all have one size.
    firsts = np.minimum(np.arange(0, len(in_state), size), len(in_state) - size)
    rows = in_state[firsts[:, None] + np.arange(size)]
    if small:  # a symbol that repeats another spoils only its own block
        rows = rows[ranks(_stacked(state.S, rows)) == size]
    if not rows.size:
        return None
    in_day = np.array([position.get(symbol, -1) for symbol in state.symbols])[rows]
    if day.covariance is None:
        return Blocks(day, in_day, rows, day.returns[in_day].any(axis=1).astype(int))
    return Blocks(day, in_day, rows, ranks(_stacked(day.covariance, in_day)))


def _stacked(matrix: Floats, rows: Ints) -> Floats:
    return matrix[rows[:, :, None], rows[:, None, :]]


def _require_movement(state: State, burn_in: int) -> None:
    if still := [state.symbols[i] for i in np.flatnonzero(variances(state.S) == 0)]:
        raise DataError(
            f"the variance of {', '.join(still[:8])} is 0 on all of the first {burn_in} days"
        )
