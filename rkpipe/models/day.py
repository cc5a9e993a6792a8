"""What a model learns from."""

from dataclasses import dataclass

from rkpipe.arrays import Floats


@dataclass(frozen=True)
class Day:
    """One usable day, with only the p symbols that were present on it."""

    symbols: tuple[str, ...]
    covariance: Floats | None  # (p, p) as measured; None in a study of returns alone
    returns: Floats  # (p,) over the forecast's span, NaN where there is none
