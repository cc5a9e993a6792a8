"""Efficient prices with factor stochastic volatility, and the noisy trades that show them.

A day's covariance is B diag(v_f) B' + diag(v_e), for a market and a sector factor. Each log
variance is the sum of a slow AR(1), a shock common to all symbols, and a one-day surprise. Within
the day, variance follows a U shape and prices are Brownian on a grid of seconds. The night before
has a share of each variance, the market's above all, so stocks gap together as real ones do.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats, Ints

VENUES = {"N": 0.42, "D": 0.2, "T": 0.14, "P": 0.12, "Z": 0.07, "B": 0.05}
PERSISTENCE, INNOVATION, SURPRISE = 0.97, 0.13, 0.2  # of log variances
NOISE = 1e-4  # standard deviation of a trade's log price around the efficient one
NIGHT_FACTORS = (0.7, 0.3)  # the night's variance of each factor, as a share of the day's
NIGHT_SPECIFIC = (0.1, 0.5)  # the range of that share for a symbol's specific variance
DIRTY_SHARE = 0.005  # of each kind
DIRTY_KINDS = ("hours", "price", "correction", "condition")


@dataclass(frozen=True)
class SimulatedDay:
    """The true state of the market on one day, from which its trades are drawn."""

    exposure: Floats  # (m, 2)
    specific_variance: Floats
    opening: Floats  # log prices
    factor_moves: Floats  # (2,), from open to close, standardised
    specific_moves: Floats
    activity: Floats  # trades, relative to the average symbol
    night_share: Floats  # (2 + m,), of the factors' variances and then of the specific ones

    @property
    def covariance(self) -> Floats:
        return self.exposure @ self.exposure.T + np.diag(self.specific_variance)

    @property
    def close_to_close(self) -> Floats:
        """Return the covariance of the day and the night before it."""
        factors, specific = np.split(1 + self.night_share, [2])
        return self.exposure * factors @ self.exposure.T + np.diag(
            specific * self.specific_variance
        )


@dataclass(frozen=True)
class Tape:
    """One symbol's trades on one day, in order."""

    seconds: Floats  # from the open
    price: Floats
    venue: Ints  # positions in VENUES
    dirt: Ints  # a position in DIRTY_KINDS, or beyond them for a good trade

    def until(self, second: float) -> "Tape":
        return Tape(*(column[self.seconds < second] for column in vars(self).values()))


def draw_days(m: int, count: int, rng: np.random.Generator) -> Iterator[SimulatedDay]:
    """Yield `count` consecutive days of a market of m symbols."""
    loadings = np.column_stack([rng.uniform(0.6, 1.4, m), rng.normal(0, 1, m)])
    level = np.log(np.concatenate([[0.009, 0.004], rng.uniform(0.008, 0.016, m)]) ** 2)
    activity = rng.lognormal(0, 0.35, m)
    activity /= activity.mean()
    anchor = log_price = np.log(rng.uniform(30, 120, m))
    slow = rng.normal(0, INNOVATION / np.sqrt(1 - PERSISTENCE**2), m + 2)
    (nightly,) = rng.spawn(1)  # a stream of its own, so that the days depend on the seed alone
    share = np.concatenate([NIGHT_FACTORS, nightly.uniform(*NIGHT_SPECIFIC, m)])
    for _ in range(count):
        slow = PERSISTENCE * slow + rng.normal(0, INNOVATION, m + 2)
        shared = np.concatenate([slow[:2], 0.6 * (slow[2:] + slow[0])])
        variance = np.exp(level + shared + rng.normal(0, SURPRISE, m + 2))
        exposure = loadings * np.sqrt(variance[:2])
        night = exposure @ (np.sqrt(share[:2]) * nightly.standard_normal(2))
        night += np.sqrt(share[2:] * variance[2:]) * rng.standard_normal(m)
        # The pull at night keeps prices well above the tick size in long samples.
        opening = log_price + 0.01 * (anchor - log_price) + night
        factor_moves, specific_moves = rng.standard_normal(2), rng.standard_normal(m)
        yield SimulatedDay(
            exposure, variance[2:], opening, factor_moves, specific_moves, activity, share
        )
        log_price = opening + exposure @ factor_moves + np.sqrt(variance[2:]) * specific_moves


def draw_tapes(
    day: SimulatedDay, length: int, trades: Floats, rng: np.random.Generator
) -> Iterator[Tape]:
    """Yield each symbol's tape over `length` seconds, with `trades` expected of each."""
    intensity = 1 + 4 * (np.linspace(0, 1, length) - 0.55) ** 2
    clock = np.concatenate([[0], np.cumsum(intensity / intensity.sum())])
    factors = np.array([_bridge(clock, move, rng) for move in day.factor_moves])
    for i, expected in enumerate(trades):
        count = max(1, rng.poisson(expected))
        seconds = np.interp(np.sort(rng.random(count)), clock, np.arange(length + 1))
        second = seconds.astype(int)
        specific = _bridge(np.append(clock[second], 1), day.specific_moves[i], rng)[:-1]
        efficient = (
            day.exposure[i] @ factors[:, second] + np.sqrt(day.specific_variance[i]) * specific
        )
        price = np.exp(day.opening[i] + efficient + rng.normal(0, NOISE, count))

        # Dirty prices are far off, so that a rule that failed to remove them would show.
        dirt = (rng.random(count) / DIRTY_SHARE).astype(int)
        dirty = np.flatnonzero(dirt < len(DIRTY_KINDS))
        price[dirty] *= rng.choice([0.9, 1.1], len(dirty))
        price[dirt == DIRTY_KINDS.index("price")] = 0
        late = np.flatnonzero(dirt == DIRTY_KINDS.index("hours"))
        away = rng.uniform(2, 3600, len(late))
        seconds[late] = np.where(rng.random(len(late)) < 0.5, -away, length + away)
        venue = rng.choice(len(VENUES), count, p=list(VENUES.values()))
        order = np.argsort(seconds, kind="stable")
        yield Tape(seconds[order], price[order].round(2), venue[order], dirt[order])


def _bridge(clock: Floats, end: float, rng: np.random.Generator) -> Floats:
    """Draw Brownian motion at these times, given that it is `end` at the last, which is 1."""
    path = np.cumsum(np.sqrt(np.diff(clock, prepend=0)) * rng.standard_normal(len(clock)))
    return path + clock * (end - path[-1])
