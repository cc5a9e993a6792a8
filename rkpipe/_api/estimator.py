"""The models as a covariance estimator of skfolio, which is optional."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rkpipe.errors import DataError
from rkpipe.models import MODELS, Settings
from rkpipe.models.day import Day, days_of
from rkpipe.models.forecaster import Forecaster, State
from rkpipe.models.likelihood import Likelihood, maximum
from rkpipe.models.matrices import is_positive_definite

try:
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    _CAUSE = error  # Python forgets `error` after this block

    class BaseCovariance:  # type: ignore[no-redef]
        """A stand-in, so that the name can be imported and read about without skfolio."""

        def __init__(self, **options: bool) -> None:
            raise ImportError(
                "ForecastCovariance needs skfolio, which is rkpipe's extra `skfolio`. "
                "Install it with: pip install -U skfolio"
            ) from _CAUSE


TRAINING_DAYS = 100  # as `fit.train_end` by default


class ForecastCovariance(BaseCovariance):  # type: ignore[misc]
    """A skfolio covariance estimator that forecasts the days after the returns it is given.

    It needs the extra `skfolio`: ``pip install -U skfolio``.

    Parameters
    ----------
    model : str, default "adaptive"
        Any model but fsv1 and fsv2. Those that need a fit take it from the first 100 days.
    horizon : int, default 1
        The number of days whose summed returns are forecast.

    Attributes
    ----------
    covariance_ : ndarray of shape (m, m)
        The forecast, in the square of the returns' unit and not annualised. An asset that has had
        no return in the last five days has NaN in its row and column, so skfolio does not hold it.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.optimization import MeanRisk
    >>> from skfolio.prior import EmpiricalPrior
    >>> X = np.random.default_rng(0).normal(0, 0.01, (300, 4))
    >>> prior = EmpiricalPrior(covariance_estimator=rkpipe.ForecastCovariance())
    >>> MeanRisk(prior_estimator=prior).fit(X).weights_.shape
    (4,)
    """

    _forecaster: Forecaster
    _state: State | None
    _training: list[Day]

    def __init__(self, model: str = "adaptive", horizon: int = 1) -> None:
        super().__init__(assume_centered=True, nearest=False)
        self.model = model
        self.horizon = horizon

    def fit(self, X: ArrayLike, y: object = None) -> "ForecastCovariance":
        """Forecast from these returns alone.

        Parameters
        ----------
        X : array or DataFrame of shape (T, m)
            Daily returns, the oldest first. NaN marks an absent asset, as before its listing.
        y : ignored

        Returns
        -------
        self
        """
        self.__dict__.pop("_forecaster", None)
        return self.partial_fit(X)

    def partial_fit(self, X: ArrayLike, y: object = None) -> "ForecastCovariance":
        """Take in the days that follow, with the result of `fit` on all the days so far.

        Parameters
        ----------
        X : array or DataFrame of shape (T, m)
            The new days' returns, with the same columns as before.
        y : ignored

        Returns
        -------
        self
        """
        is_first = not hasattr(self, "_forecaster")
        returns = validate_data(self, X, reset=is_first, dtype=float, ensure_all_finite="allow-nan")
        if is_first:
            self._start()
        returns = returns[~np.isnan(returns).all(axis=1)]  # as on a holiday
        self._update(days_of(None, returns) if len(returns) else [])

        m = returns.shape[1]
        self.location_ = np.zeros(m)
        self.covariance_ = np.full((m, m), np.nan)
        if self._state:
            forecast = self._forecaster.forecast(self._state, self.horizon)
            if not is_positive_definite(forecast.matrix):
                raise DataError(f"{self.model}'s forecast is singular. Use more days, or adaptive.")
            columns = [int(symbol.removeprefix("symbol ")) for symbol in forecast.symbols]
            self.covariance_[np.ix_(columns, columns)] = forecast.matrix
        return self

    def _start(self) -> None:
        models = [name for name, model in MODELS.items() if model.has_state]
        if self.model not in models:
            raise DataError(f"model must be one of {', '.join(models)}; got {self.model!r}.")
        if not isinstance(self.horizon, Integral) or self.horizon < 1:
            raise DataError(f"horizon must be a whole number from 1; got {self.horizon!r}.")
        self._forecaster = Forecaster(self.model, Settings())
        self._state = None
        self._training = []

    def _update(self, days: list[Day]) -> None:
        """Take in the days. While the training days still grow, fit again and start over."""
        if MODELS[self.model].needs_fit and len(self._training) < TRAINING_DAYS:
            days = self._training + days
            self._training = days[:TRAINING_DAYS]
            likelihood = Likelihood(self._training, len(self._training) // 2, constrained=True)
            settings = Settings(maximum(likelihood).parameters, likelihood.m)
            self._forecaster = Forecaster(self.model, settings)
            self._state = None
        for day in days:
            self._state = self._forecaster.update(self._state, day)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
