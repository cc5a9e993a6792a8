"""Which estimator suits which spacing of prices, against the simulator's true covariances.

python -m benchmarks.estimators
"""

import numpy as np

from rkpipe.realized.bandwidths import bandwidth, day_bandwidth
from rkpipe.realized.kernels import realized_kernel
from rkpipe.realized.sampling import previous_tick, refresh_times
from rkpipe.simulate.market import DIRTY_KINDS, draw_days, draw_tapes

SYMBOLS, DAYS, SESSION = 5, 200, 23_400
SPACINGS = [  # trades a day, and seconds a bar (0 for ticks)
    *((trades, 0) for trades in (100, 400, 2000, 10_000)),
    *((10_000, step) for step in (5, 15, 30, 60, 300, 900, 1800)),
    *((400, step) for step in (60, 300)),
]


def observed(tape, step):
    """Seconds and log prices: each second's last trade, or the first open and each bar's close."""
    good = tape.dirt >= len(DIRTY_KINDS)
    seconds, prices = tape.seconds[good], np.log(tape.price[good])
    ends = (seconds // step + 1) * step if step else seconds // 1
    last = np.append(np.diff(ends) > 0, True)
    if not step:
        return ends[last], prices[last]
    return np.append(ends[0] - step, ends[last]), np.append(prices[0], prices[last])


def estimates(series):
    clock = refresh_times([seconds for seconds, _ in series])
    prices = np.column_stack([previous_tick(*pair, clock) for pair in series])
    lags = day_bandwidth(np.array([bandwidth(*pair).h for pair in series]), len(clock) - 1)
    return {
        "parzen, jitter 2": realized_kernel(prices, lags, jitter=2),
        "parzen, jitter 1": realized_kernel(prices, lags, jitter=1),
        "rcov": realized_kernel(prices, 1, jitter=1),
    }


def summary(errors):
    return f"{1 + errors.diagonal(axis1=1, axis2=2).mean():.2f} {np.sqrt(np.mean(errors**2)):.3f}"


def main():
    print(
        "Simulated. Mean ratio of the variances to the truth, and RMS relative error of the matrix."
    )
    for trades, step in SPACINGS:
        rng, errors = np.random.default_rng(1), {}
        for day in draw_days(SYMBOLS, DAYS, rng):
            tapes = draw_tapes(day, SESSION, trades * day.activity, rng)
            truth = day.covariance
            scale = np.sqrt(np.outer(np.diag(truth), np.diag(truth)))
            for name, matrix in estimates([observed(tape, step) for tape in tapes]).items():
                errors.setdefault(name, []).append((matrix - truth) / scale)
        cells = (f"{name}: {summary(np.array(days))}" for name, days in errors.items())
        print(f"{trades:6} trades, {f'{step} s bars' if step else 'ticks':12}", *cells, sep="   ")


if __name__ == "__main__":
    main()
