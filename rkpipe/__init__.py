"""From trades, quotes or bars to forecasts of tomorrow's covariance matrix and risk.

The names in `__all__` are the Python API, which docs/api.md describes. All else is private.
"""

# ruff: noqa: F403, F405

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = [
    "Bandwidth",
    "Covariances",
    "DataError",
    "Filtered",
    "Fit",
    "ForecastCovariance",
    "Parameters",
    "Posterior",
    "Results",
    "Scores",
    "backward_sample",
    "bandwidth",
    "fit",
    "forecast",
    "forward_filter",
    "load_covariances",
    "predictive_mean",
    "predictive_sample",
    "previous_tick",
    "realized_kernel",
    "refresh_times",
    "run",
    "sample_posterior",
    "score",
]

if TYPE_CHECKING:
    from rkpipe._api import *
    from rkpipe._api.estimator import ForecastCovariance
    from rkpipe._api.results import Results, run
else:
    # These import pandas or skfolio, which the functions on arrays can do without.
    _SUBMODULES = {"ForecastCovariance": ".estimator", "Results": ".results", "run": ".results"}

    def __getattr__(name: str) -> object:
        """Load numpy and the rest on first use, so that the command line starts at once."""
        if name not in __all__:
            raise AttributeError(f"module 'rkpipe' has no attribute {name!r}")
        return getattr(import_module("rkpipe._api" + _SUBMODULES.get(name, "")), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
