"""The formulas as plain loops, to check the fast versions against."""

import numpy as np


def refresh_times(times):
    found = [max(own[0] for own in times)]
    while all(own[-1] > found[-1] for own in times):
        found.append(max(min(t for t in own if t > found[-1]) for own in times))
    return found


def last_price(times, prices, at):
    return [prices[0], *(p for t, p in zip(times, prices, strict=True) if t <= at)][-1]


def parzen(x):
    return 0 if x > 1 else 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3


def kernel(x, H, jitter):
    x = np.array([x[:jitter].mean(axis=0), *x[jitter : len(x) - jitter], x[-jitter:].mean(axis=0)])
    r = np.diff(x, axis=0)
    pairs = ((i, j) for i in range(len(r)) for j in range(len(r)))
    return sum(parzen(abs(i - j) / H) * np.outer(r[i], r[j]) for i, j in pairs)


def noise_variance(x, nonzero=False):
    q, estimates = max(1, len(x) // 195), []
    for offset in range(q):
        r = np.diff(x[offset::q])
        estimates.append((r**2).sum() / (2 * (np.count_nonzero(r) if nonzero else len(r))))
    return np.mean(estimates)


def sparse_variance(seconds, x, length, shift=0):
    grid = [0, *range(shift, length, 1200), length]
    return np.sum(np.diff([last_price(seconds, x, at) for at in grid]) ** 2)
