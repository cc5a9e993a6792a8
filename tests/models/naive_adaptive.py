"""Model `adaptive` on whole data, from its equations: sums over the past, and no state."""

import numpy as np
from scipy.optimize import minimize

HALF_LIVES = (1, 4, 16, 64, 256)


def weights(days, half_life):
    """Return each day's weight in an exponential mean that starts at 0."""
    decay = 0.5 ** (1 / half_life)
    return (1 - decay) * decay ** np.arange(days)[::-1]


def fading(values, half_life):
    return weights(len(values), half_life) @ np.array(values)


def ridge(rows, prior, strength, memory):
    """Return the normal equations of past days' (x, y), with a normal prior."""
    xx, xy = np.diag(strength), strength * prior
    for age, (x, y) in enumerate(reversed(rows)):
        xx, xy = xx + memory**age * x @ x.T, xy + memory**age * x @ y
    return xx, xy


def scale(rows, strength, x):
    return np.exp(np.clip(np.linalg.solve(*ridge(rows, 0, strength, 0.999)) @ x, -1.5, 1.5))


def correlation(matrices, half_life, m):
    mean = 0.02 * 0.5 ** (len(matrices) / half_life) * np.eye(m)
    mean += sum(w * X for w, X in zip(weights(len(matrices), half_life), matrices, strict=True))
    return mean / np.sqrt(np.outer(np.diag(mean), np.diag(mean)))


def on_simplex(xx, xy):
    size, count = np.trace(xx), len(xy)
    return minimize(
        lambda w: (w @ xx @ w / 2 - xy @ w) / size,
        np.full(count, 1 / count),
        jac=lambda w: (xx @ w - xy) / size,
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    ).x


def naive_forecasts(r, Y):
    """Return the forecasts from day 10 on."""
    m = r.shape[1]
    v = r**2 if Y is None else np.diagonal(Y, axis1=1, axis2=2)
    rates = 1 - 0.5 ** (1 / np.array([3, 20, 5, 60]))
    moves, squares, residuals, products, measures, result = [], [], [], [], [], []
    beta_rows, gamma_rows, kappa_rows, w_rows = [], [], [], []
    for t in range(10, len(r) + 1):
        M = np.array([np.average(v[:t], 0, weights(t, h)) for h in HALF_LIVES])
        q = np.log(np.average(r[:t] ** 2, 0, weights(t, 256)) / M[-1])
        gaps = np.log(M[:-1] / M[-1])
        x = np.vstack([np.ones(m), gaps, np.outer(gaps.mean(axis=1), np.ones(m)), q])
        prior, strength = np.r_[0, [0.2] * 4, [0] * 5], np.r_[1, [100 * (m / 10) ** 0.5] * 9]
        eta = np.linalg.solve(*ridge(beta_rows, prior, strength, 0.999)) @ x
        d = np.sqrt(M[-1] * np.exp(eta))

        P = [correlation(products, h, m) for h in (30, 120, 500)]
        P += [] if Y is None else [correlation(measures, h, m) for h in (2, 10, 60)]
        A = P[-1]
        factor = np.outer(A.sum(axis=1), A.sum(axis=1)) / A.sum()
        E = A - factor
        P += [A * A, factor + E * E / np.sqrt(np.outer(np.diag(E), np.diag(E)))]
        w = on_simplex(*ridge(w_rows, 1 / len(P), np.full(len(P), m), 0.997)) + 1e-4
        R = np.tensordot(w, P, 1)

        u = R @ R @ np.ones(m)
        u /= np.sqrt(u @ R @ u)
        b = R @ u
        x_g = np.r_[1, [fading(moves, h) for h in (3, 20)], [fading(squares, h) for h in (5, 60)]]
        strength = 30 * np.r_[1, rates[:2] / 2, rates[2:]]
        g = scale(gamma_rows, strength, x_g)
        x_k = np.array([fading(residuals, h) for h in (5, 60)])
        k = scale(kappa_rows, 6 * rates[2:], x_k)
        C = k * (R - np.outer(b, b)) + g * np.outer(b, b)
        result.append(C * np.outer(d, d))
        if t == len(r):
            break

        z = r[t] / d
        f = u @ z
        e = (z @ np.linalg.solve(R, z) - f**2) / (m - 1)
        target = 0.3 * r[t] ** 2 + 0.7 * v[t] * np.exp(q)
        expected = d**2 * (np.diag(R) + (g - 1) * b**2)
        beta_rows.append((x, eta + np.minimum(target / expected, 25) - 1))
        gamma_rows.append((x_g[:, None], [np.log(g) + min(f**2 / g, 25) - 1]))
        kappa_rows.append((x_k[:, None], [np.log(k) + min(e / k, 4) - 1]))
        moves.append(np.clip(f / np.sqrt(g), -4, 4))
        squares.append(min(f**2, 9) - 1)
        residuals.append(min(e, 4) - 1)
        y = np.linalg.solve(C, z)
        weight = (10 + m) / (8 + z @ y)
        if t > 30:
            s = np.array([weight * y @ X @ y - np.trace(np.linalg.solve(C, X)) for X in P]) / 2
            w_rows.append((s[:, None], [s @ w + 1]))
        products.append(np.sqrt(weight) * np.outer(z, z))
        if Y is not None:
            W = Y[t] / np.outer(d, d)
            measures.append(W / np.sqrt(np.trace(np.linalg.solve(C, W)) / m))
    return np.array(result)
