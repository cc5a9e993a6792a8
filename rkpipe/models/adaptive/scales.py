"""Two scales: g for the market, which is the leading direction u of R, and k for all the rest.

b = R u        u' R u = 1        f = u' z        e = (z' R^-1 z - f^2) / (m - 1)

log g = gamma' (1, two weighted means of f / sqrt(g), two of f^2 - 1)
log k = kappa' (two weighted means of e - 1)

The signed means let risk and correlations rise after a fall, and k follows the spells in which
symbols part ways. gamma and kappa take one step of Fisher scoring a day.
"""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models.regression import Regression

MOVE_RATES = 1 - 0.5 ** (1 / np.array([3, 20]))
SQUARE_RATES = 1 - 0.5 ** (1 / np.array([5, 60]))
# The priors are 0, and count for 30 days of regressors of about their usual size.
MARKET_STRENGTH = 30 * np.concatenate([[1], MOVE_RATES / 2, SQUARE_RATES])
RESIDUAL_STRENGTH = 30 * SQUARE_RATES / 5
MEMORY = 0.999
LARGEST_LOG_SCALE = 1.5
LARGEST_MOVE = 4  # these four keep one wild day from ruling the years after it
LARGEST_SQUARE = 9
LARGEST_SURPRISE = 25
LARGEST_RESIDUAL = 4


@dataclass(frozen=True)
class MarketScale:
    moves: Floats
    squares: Floats
    regression: Regression

    @classmethod
    def start(cls) -> "MarketScale":
        return cls(np.zeros(2), np.zeros(2), Regression.start(len(MARKET_STRENGTH)))

    def forecast(self) -> float:
        """Return g for the next day."""
        return _scale(self.regression, self._regressors(), MARKET_STRENGTH)

    def updated(self, f: float, square: float) -> "MarketScale":
        """Return the scale after a day. `square` is f^2, or its mean if returns are missing."""
        g = self.forecast()
        move = np.clip(f / np.sqrt(g), -LARGEST_MOVE, LARGEST_MOVE)
        return MarketScale(
            self.moves + MOVE_RATES * (move - self.moves),
            self.squares + SQUARE_RATES * (min(square, LARGEST_SQUARE) - 1 - self.squares),
            _step(self.regression, self._regressors(), g, min(square / g, LARGEST_SURPRISE)),
        )

    def _regressors(self) -> Floats:
        return np.concatenate([[1], self.moves, self.squares])


@dataclass(frozen=True)
class ResidualScale:
    squares: Floats
    regression: Regression

    @classmethod
    def start(cls) -> "ResidualScale":
        return cls(np.zeros(2), Regression.start(len(RESIDUAL_STRENGTH)))

    def forecast(self) -> float:
        """Return k for the next day."""
        return _scale(self.regression, self.squares, RESIDUAL_STRENGTH)

    def updated(self, surprise: float) -> "ResidualScale":
        """Return the scale after a day on which e / k was `surprise`."""
        k = self.forecast()
        return ResidualScale(
            self.squares + SQUARE_RATES * (min(k * surprise, LARGEST_RESIDUAL) - 1 - self.squares),
            _step(self.regression, self.squares, k, min(surprise, LARGEST_RESIDUAL)),
        )


def leading_direction(R: Floats) -> Floats:
    """Return u, by two steps of the power method from equal weights."""
    u = R @ R.sum(axis=1)
    return u / np.sqrt(u @ R @ u)


def _scale(regression: Regression, x: Floats, strength: Floats) -> float:
    log_scale = float(regression.coefficients(np.zeros(len(x)), strength) @ x)
    return float(np.exp(min(max(log_scale, -LARGEST_LOG_SCALE), LARGEST_LOG_SCALE)))


def _step(regression: Regression, x: Floats, scale: float, surprise: float) -> Regression:
    return regression.updated(x[:, None], np.array([np.log(scale) + surprise - 1]), MEMORY)
