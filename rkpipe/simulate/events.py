"""Events of single symbols: listings, halts, exits and splits."""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Mask
from rkpipe.errors import ConfigError

SPLIT_RATIOS = (2, 3, 4)
HALT_TIMES = (0.05, 0.5)  # as shares of the session


@dataclass(frozen=True)
class Events:
    """Each symbol's state on each day, in arrays with a row a day and a column a symbol."""

    listed: Mask
    trades_for: Floats  # the share of the session until a halt, which lasts to the close
    shares: Floats  # into how many one share of the first day has been split

    def rows(self) -> list[tuple[int, int, str]]:
        """Return each event's day, symbol and kind. An exit's day is the first without it."""

        def change(values: Floats | Mask) -> Floats:
            return np.diff(values.astype(float), axis=0, prepend=values[:1])

        kinds = {
            "listing": change(self.listed) > 0,
            "exit": change(self.listed) < 0,
            "halt": self.trades_for < 1,
            "split": change(self.shares) > 0,
        }
        return sorted((t, i, kind) for kind, at in kinds.items() for t, i in np.argwhere(at))


def draw_events(
    m: int, days: int, listings: int, halts: int, exits: int, splits: int, rng: np.random.Generator
) -> Events:
    """Place so many events of each kind at random, among m symbols."""
    if listings + exits >= m or (days < 2 and listings + exits):
        raise ConfigError(
            f"--listings and --exits need two days, and together must be below the {m} symbols."
        )
    listed = np.ones((days, m), bool)
    for number, i in enumerate(rng.choice(m, listings + exits, replace=False)):
        day = 1 + int(rng.uniform(0.1, 0.9) * (days - 1))
        listed[slice(day) if number < listings else slice(day, None), i] = False

    def choose(count: int, where: Mask, option: str) -> Mask:
        if count > where.sum():
            raise ConfigError(f"{option} must be at most {where.sum()} in a market of this size.")
        chosen = np.zeros(where.shape, bool)
        chosen.flat[rng.choice(np.flatnonzero(where), count, replace=False)] = True
        return chosen

    def on_two_days(mask: Mask) -> Mask:
        return mask & np.vstack([np.zeros(m, bool), mask[:-1]])

    halted = choose(halts, on_two_days(listed), "--halts")
    split = choose(splits, on_two_days(listed & ~halted), "--splits")
    return Events(
        listed,
        np.where(halted, rng.uniform(*HALT_TIMES, listed.shape), 1),
        np.where(split, rng.choice(SPLIT_RATIOS, listed.shape), 1.0).cumprod(axis=0),
    )
