"""The market's scale g: how much more than usual the leading direction u of R will move.

b = R u        u' R u = 1        f = u' z
log g = gamma' (1, two weighted means of f / sqrt(g), two of f^2 - 1)

The signed means let risk and correlations rise after a fall. gamma takes one step of Fisher
scoring a day.
"""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models.adaptive.shock import Shock
from rkpipe.models.regression import Regression

RATES = 1 - 0.5 ** (1 / np.array([3, 20, 5, 60]))
STRENGTH = 30 * np.append(1, RATES * [0.5, 0.5, 1, 1])  # 30 days of each regressor's variance
MEMORY = 0.999
LARGEST_LOG_SCALE = 1.5
LARGEST_MOVE, LARGEST_SQUARE, LARGEST_SURPRISE = 4, 9, 25


@dataclass(frozen=True)
class MarketScale:
    means: Floats  # of the signed moves, then of the squared ones
    regression: Regression

    @classmethod
    def start(cls) -> "MarketScale":
        return cls(np.zeros(len(RATES)), Regression.start(len(STRENGTH)))

    def updated(self, u: Floats, shock: Shock) -> "MarketScale":
        (g,) = self.path(1)
        square = float(u @ shock.product @ u)
        y = np.log(g) + min(square / g, LARGEST_SURPRISE) - 1
        regression = self.regression.updated(
            np.append(1, self.means)[:, None], np.array([y]), MEMORY
        )
        move = np.clip(u @ shock.z / np.sqrt(g), -LARGEST_MOVE, LARGEST_MOVE)
        news = np.repeat([move, min(square, LARGEST_SQUARE) - 1], 2)
        return MarketScale(self.means + RATES * (news - self.means), regression)

    def path(self, horizon: int) -> Floats:
        """Return g for each of the next days."""
        gamma = self.regression.coefficients(np.zeros(len(STRENGTH)), STRENGTH)
        means = self.means * (1 - RATES) ** np.arange(horizon)[:, None]
        return np.exp(np.clip(gamma[0] + means @ gamma[1:], -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))


def leading_direction(R: Floats) -> Floats:
    """Return u, by two steps of the power method from equal weights."""
    u = R @ R.sum(axis=1)
    return u / np.sqrt(u @ R @ u)
