"""From raw TAQ trades to forecasts of tomorrow's covariance matrix."""

__version__ = "0.1.0"
