"""What a model learns from, and what it gives."""

from dataclasses import dataclass

from rkpipe.arrays import Floats, Mask


@dataclass(frozen=True)
class Day:
    """One usable day, with only the p symbols that were present on it."""

    symbols: tuple[str, ...]
    covariance: Floats | None  # (p, p) as measured; None in a study of returns alone
    returns: Floats  # (p,) over the forecast's span, NaN where there is none


@dataclass(frozen=True)
class Completed:
    """A day for all m symbols of a state. Only the present block of Y may be a target."""

    Y: Floats  # (m, m), with the expected values for the absent symbols
    present: Mask
    r: Floats  # (m,), NaN where there is none
    S: Floats  # (m, m), the model's own forecast of Y


@dataclass(frozen=True)
class Forecast:
    """For the symbols that have been present and have not left, in order of arrival."""

    symbols: tuple[str, ...]
    present: Mask  # on the last day
    matrix: Floats
