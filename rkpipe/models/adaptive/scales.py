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
PRIOR_DAYS = 30  # what coefficients of 0 count for
MEMORY = 0.999
LARGEST_LOG_SCALE = 1.5
LARGEST_MOVE = 4  # these four keep one wild day from ruling the years after it
LARGEST_SQUARE = 9
LARGEST_SURPRISE = 25
LARGEST_RESIDUAL = 4


@dataclass(frozen=True)
class Scale:
    """The exponential of a regression on weighted means x. A rate of 0 makes a constant."""

    x: Floats
    rates: Floats
    sizes: Floats  # the usual x^2
    regression: Regression

    def forecast(self) -> float:
        log_scale = self.regression.coefficients(0 * self.x, PRIOR_DAYS * self.sizes) @ self.x
        return float(np.exp(np.clip(log_scale, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE)))

    def updated(self, news: Floats, surprise: float) -> "Scale":
        """Return the scale after a day whose square was `surprise` times the forecast."""
        y = np.array([np.log(self.forecast()) + surprise - 1])
        regression = self.regression.updated(self.x[:, None], y, MEMORY)
        return Scale(self.x + self.rates * (news - self.x), self.rates, self.sizes, regression)


def start_market() -> Scale:
    rates, sizes = np.r_[0, MOVE_RATES, SQUARE_RATES], np.r_[1, MOVE_RATES / 2, SQUARE_RATES]
    return Scale(np.array([1.0, 0, 0, 0, 0]), rates, sizes, Regression.start(5))


def start_residual() -> Scale:
    return Scale(np.zeros(2), SQUARE_RATES, SQUARE_RATES / 5, Regression.start(2))


def update_market(scale: Scale, f: float, square: float) -> Scale:
    """Return the market's scale after a day. `square` is f^2, or its mean if some are absent."""
    g = scale.forecast()
    move = np.clip(f / np.sqrt(g), -LARGEST_MOVE, LARGEST_MOVE)
    excess = min(square, LARGEST_SQUARE) - 1
    news = np.array([1, move, move, excess, excess])
    return scale.updated(news, min(square / g, LARGEST_SURPRISE))


def update_residual(scale: Scale, surprise: float) -> Scale:
    """Return the scale of the rest after a day on which e / k was `surprise`."""
    excess = min(scale.forecast() * surprise, LARGEST_RESIDUAL) - 1
    return scale.updated(np.full(2, excess), min(surprise, LARGEST_RESIDUAL))


def leading_direction(R: Floats) -> Floats:
    """Return u, by two steps of the power method from equal weights."""
    u = R @ R.sum(axis=1)
    return u / np.sqrt(u @ R @ u)
