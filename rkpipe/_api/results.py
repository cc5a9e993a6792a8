"""A study from Python: running it, and reading its results as pandas objects."""

import datetime as dt
import os
import shlex
from pathlib import Path

import pandas as pd

from rkpipe.config.file import load_config
from rkpipe.config.keys import STAGES
from rkpipe.console import Console, display_path
from rkpipe.errors import DataError
from rkpipe.pipeline.age import require_recent_data
from rkpipe.pipeline.run import run_stages
from rkpipe.pipeline.status import skipped_days
from rkpipe.report.stored import StoredResults, as_matrix, read_rows
from rkpipe.report.summary import summary
from rkpipe.stages.checks.findings import Finding, stored_findings
from rkpipe.study.study import Study


def run(
    config: str | os.PathLike[str],
    *,
    until: str | None = None,
    jobs: int | None = None,
    quiet: bool = True,
) -> "Results":
    """Bring a study up to date, as `rkpipe run` does.

    Parameters
    ----------
    config : str or path
        The study's config file.
    until : str, default None
        The last stage to run, such as "kernel". By default it is `run.until`, or "forecast".
    jobs : int, default None
        The most cores to use. By default it is `run.jobs`, or all.
    quiet : bool, default True
        Print only new warnings. Otherwise also print the progress and the tables.

    Returns
    -------
    Results

    Raises
    ------
    Exception
        Wherever the command would exit with an error, and with the same message. For bad or
        outdated data it is a `DataError`.

    Examples
    --------
    After ``rkpipe simulate demo``:

    >>> rkpipe.run("demo/config.yaml").covariance().shape
    (10, 10)
    """
    options = {"run.until": until, "run.jobs": jobs}
    study = _study(config, [f"{key}={v}" for key, v in options.items() if v is not None])
    last = study.config.run.until or STAGES[-1]
    run_stages(study, STAGES[: STAGES.index(last) + 1], Console(quiet))
    require_recent_data(study)
    if not quiet:
        print(summary(study, last))
    return Results(config)


class Results:
    """A study's stored results, as pandas objects.

    Nothing is computed: each access reads what the last run stored, and raises a `DataError` if
    that run did not make it. Figures are for one day and are not annualised. They are fractions,
    so 0.01 is 1%, except that a portfolio of shares or money has amounts.

    Parameters
    ----------
    config : str or path
        The study's config file.

    Examples
    --------
    After ``rkpipe simulate demo``:

    >>> _ = rkpipe.run("demo/config.yaml")
    >>> results = rkpipe.Results("demo/config.yaml")
    >>> results.covariance("ue", date="2007-10-12").columns[:2].tolist()
    ['S01', 'S02']
    >>> results.returns.shape
    (160, 10)
    """

    def __init__(self, config: str | os.PathLike[str]) -> None:
        self._study = _study(config, [])

    def __repr__(self) -> str:
        return f"rkpipe.Results({display_path(self._study.path)!r})"

    def covariance(
        self, model: str | None = None, date: str | dt.date | None = None
    ) -> pd.DataFrame:
        """Return a forecast of the covariance matrix of one day's returns.

        Parameters
        ----------
        model : str, default None
            One of the study's `forecast.models`. By default it is the one that the report leads
            with, which is `adaptive` if the study has it.
        date : str or date, default None
            The day that was forecast. By default it is the trading day after the data.

        Returns
        -------
        DataFrame of shape (m, m)
            With the symbols on both axes. Multiply by the trading days of a year to annualise it.
        """
        stored = StoredResults(self._study)
        if not stored.scored:
            raise self._not_made("forecasts")
        if model is not None and model not in stored.models:
            raise DataError(f"model must be one of {', '.join(stored.models)}; got {model!r}.")
        next_day = _as_date(stored.scored.next_day)
        day = next_day if date is None else _as_date(date)
        name = "next" if day == next_day else "covariances"
        if (rows := stored.forecast(name, model=model or stored.model, date=day)) is None:
            raise DataError(
                f"no forecast for {day} is stored. The last is for {next_day}. Earlier ones are "
                "for the usable days after fit.train_end, as far as forecast.keep_days keeps them."
            )
        return as_matrix(rows)

    def kernel(self, date: str | dt.date) -> pd.DataFrame:
        """Return the covariance matrix that was measured on a day, from open to close.

        Parameters
        ----------
        date : str or date

        Returns
        -------
        DataFrame of shape (m, m)
            With the symbols that were present that day on both axes.
        """
        day = str(_as_date(date))
        if reason := skipped_days(self._study).get(day):
            raise DataError(f"{day} was skipped: {reason}")
        if self._study.config.input.trades:
            if (rows := read_rows(self._study.folder("kernel") / f"{day}.parquet")) is not None:
                return as_matrix(rows)
        elif not self._study.config.input.covariances:
            raise DataError("a study of daily returns or prices has no measured matrices.")
        elif (history := StoredResults(self._study).history) and day in history.days:
            position = history.days.index(day)
            (given,) = history.read(position, position + 1)
            return pd.DataFrame(given.covariance, list(given.symbols), list(given.symbols))
        raise self._not_made(f"matrix of {day}", "If the input has that day, run")

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that the models saw, with a row a day and a column a symbol.

        They are log returns where rkpipe made them from prices, and NaN where there is none.
        """
        if not (history := StoredResults(self._study).history):
            raise self._not_made("returns")
        dates = pd.DatetimeIndex(history.days, name="date")
        return pd.DataFrame(history.returns(), dates, history.symbols)

    @property
    def scores(self) -> pd.DataFrame:
        """Each model's scores, as in forecast/scores.parquet."""
        return self._table("scores")

    @property
    def weights(self) -> pd.DataFrame:
        """The minimum-variance weights by model, date and symbol, the next day's included."""
        return self._table("weights")

    @property
    def risk(self) -> pd.DataFrame:
        """`volatility`, `var`, `es` and `return` by model, portfolio, date and level."""
        return self._table("risk", needs_portfolios=True)

    @property
    def backtest(self) -> pd.DataFrame:
        """How value at risk and expected shortfall have fared, by model, portfolio and level."""
        return self._table("backtest", needs_portfolios=True)

    @property
    def findings(self) -> pd.DataFrame:
        """The data that the checks found suspect, a row each, with the remedy."""
        if not StoredResults(self._study).has("findings"):
            raise self._not_made("findings")
        columns = list(Finding.__dataclass_fields__)
        table = pd.DataFrame(stored_findings(self._study), columns=columns)
        return table.astype({"date": "datetime64[ns]"})

    def _table(self, name: str, needs_portfolios: bool = False) -> pd.DataFrame:
        if (table := StoredResults(self._study).forecast(name)) is not None:
            return table
        if needs_portfolios and not self._study.config.forecast.portfolios:
            raise self._not_made(name, "Set forecast.portfolios, such as {all: equal}, and run")
        raise self._not_made(name)

    def _not_made(self, what: str, remedy: str = "Run") -> DataError:
        return DataError(f"the study has no {what}. {remedy} `rkpipe run {self._study.arguments}`.")


def _study(config: str | os.PathLike[str], overrides: list[str]) -> Study:
    path = Path(config).expanduser()
    return Study(load_config(path, overrides), path.absolute(), shlex.quote(str(path)))


def _as_date(value: str | dt.date) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value)[:10])
    except ValueError:
        raise DataError(f"date must be a day such as '2024-06-28'; got {value!r}.") from None
