"""The link from a forecast D R D of the measured matrix to one of the returns' covariance.

R = V diag(l) V'        H = V diag(l s)^1/2 V'        u = H^-1 D^-1 r
S = D H W H D           W = I + a_1 (diag G - I) + a_2 (G - diag G)

Prices seconds apart move together less than a day's returns do, and miss the night. So the leading
eigenvalue gets a scale s of its own, and the others s = c_1 + c_2 l + c_3 / l, which can spread
them or shrink them. What is left shows in G, the weighted mean of u u' with a mean diagonal of 1.
Its shares a_1 >= a_2 keep W positive definite. Scales and shares are learnt by regression.
"""

from dataclasses import dataclass

import numpy as np

from rkpipe.arrays import Floats
from rkpipe.models.day import CompletedDay
from rkpipe.models.matrices import NUMERICAL_ZERO, block, correlations, outer, variances
from rkpipe.models.night import DECAY, LARGEST_SURPRISE, settling_weight
from rkpipe.models.regression import Regression
from rkpipe.models.state import Correlations

PRIOR_SCALES = np.array([1.0, 1.0, 0.0, 0.0])  # the forecast as it is
PRIOR_STRENGTH = 10
LEAST_SCALE = 0.01
MEMORY = 0.996  # of the scales: about a year
PRIOR_SHARE, LARGEST_SHARE = 0.35, 0.9
PRIOR_SYMBOLS = 3  # a_2 starts at this over m, because the noise in G grows with m
WILD_DAY = 5  # a day with a larger mean of u^2 is scaled down to it


@dataclass(frozen=True)
class CalibrationState:
    scales: Regression
    G: Correlations
    shares: Regression
    days: int


def start(m: int) -> CalibrationState:
    return CalibrationState(Regression.start(len(PRIOR_SCALES)), np.eye(m), Regression.start(2), 0)


def update(state: CalibrationState, day: CompletedDay) -> CalibrationState:
    """Return the state after a day, learning only from the symbols that have a return."""
    known = ~np.isnan(day.r) & (variances(day.S) > 0)
    if not day.r[known].any():
        return state
    S = block(day.S, known)
    values, V = np.linalg.eigh(correlations(S))
    if values[0] < NUMERICAL_ZERO:
        return state
    terms, s = _scales(state, values)
    components = V.T @ (day.r[known] / np.sqrt(variances(S))) / np.sqrt(values * s)
    components /= max(1, np.mean(components**2) / WILD_DAY) ** 0.5
    u = V @ components
    weight = settling_weight(state.days + 1)
    surprises = np.minimum(components**2, LARGEST_SURPRISE)
    scales = state.scales.updated(weight**0.5 * terms / s, weight**0.5 * surprises, MEMORY)

    residual = outer(u) / np.mean(u**2) - np.eye(len(u))
    shares = state.shares.updated(
        block(_departures(state.G), known).reshape(2, -1), residual.ravel()
    )
    gain = (1 - DECAY) * weight * known
    padded_u = np.zeros(len(known))
    padded_u[known] = u
    G = state.G * outer(np.sqrt(1 - gain)) + outer(np.sqrt(gain) * padded_u)
    return CalibrationState(scales, G, shares, state.days + 1)


def forecast(state: CalibrationState, S: Floats) -> Floats:
    """Return the returns' covariance, given the forecast S of the measured matrix."""
    values, V = np.linalg.eigh(correlations(S))
    if values[0] < NUMERICAL_ZERO:
        return S
    DH = np.sqrt(variances(S))[:, None] * (V * np.sqrt(values * _scales(state, values)[1])) @ V.T
    prior = np.array([PRIOR_SHARE, min(PRIOR_SHARE, PRIOR_SYMBOLS / len(S))])
    a = np.minimum.accumulate(np.clip(state.shares.coefficients(prior, 1), 0, LARGEST_SHARE))
    result = DH @ (np.eye(len(S)) + np.einsum("a,aij", a, _departures(state.G))) @ DH.T
    return (result + result.T) / 2


def _scales(state: CalibrationState, values: Floats) -> tuple[Floats, Floats]:
    """Return the (4, m) terms of s for eigenvalues in rising order, and s."""
    terms = np.zeros((len(PRIOR_SCALES), len(values)))
    terms[0, -1] = 1
    if len(values) > 1:
        rest = values[:-1] / values[:-1].mean()
        terms[1:, :-1] = np.ones_like(rest), rest, 1 / rest
    coefficients = state.scales.nonnegative_coefficients(PRIOR_SCALES, PRIOR_STRENGTH)
    return terms, np.maximum(coefficients @ terms, LEAST_SCALE)


def _departures(G: Floats) -> Floats:
    """Return G less the identity, in two parts: on the diagonal, and off it."""
    G = G / variances(G).mean()
    return np.array([np.diag(variances(G) - 1), G - np.diag(variances(G))])
